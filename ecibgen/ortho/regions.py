"""Shapes in zone pixels, as masks."""

from ecibgen.arc.shapes import Shape
from ecibgen.ortho.ground import Patch
from ecibgen.sources.masks import shape_mask
from ecibgen.sources.raster import Mask


def inside(region: Shape, patch: Patch) -> Mask:
    """Which of a patch's pixel centres a region holds."""
    return shape_mask(region, patch.window, (patch.pixel, patch.pixel))
