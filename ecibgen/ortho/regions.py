"""Shapes in zone pixels, as masks."""

import numpy as np
import shapely
from rasterio import Affine, features

from ecibgen.arc.shapes import Shape, polygons
from ecibgen.ortho.ground import Patch
from ecibgen.sources.raster import Mask


def inside(region: Shape, patch: Patch) -> Mask:
    """Which of a patch's pixel centres a region holds."""
    left, top, *_ = patch.box
    shape = (patch.window.height, patch.window.width)
    parts = polygons(shapely.clip_by_rect(region, *patch.box))
    if not parts:
        return np.zeros(shape, bool)
    transform = Affine(patch.pixel, 0, left, 0, patch.pixel, top)
    mask: Mask = features.rasterize(parts, shape, transform=transform, dtype=np.uint8).view(bool)
    return mask
