"""Masks: from shapes and values, and back to shapes."""

import zlib

import cv2
import numpy as np
import shapely
from rasterio import Affine, features
from shapely import affinity
from shapely.geometry import shape as shape_from_mapping

from ecibgen.arc.shapes import Shape, merged, polygons
from ecibgen.imagery.raster import Mask, Samples, Window


def shape_mask(shape: Shape, window: Window, scale: tuple[float, float] = (1, 1)) -> Mask:
    """Which pixel centres of a window a shape holds. The shape's coordinates are the window's times `scale`."""
    left, top, width, height = window
    box = np.multiply([left, top, left + width, top + height], scale * 2)
    try:
        parts = polygons(shapely.clip_by_rect(shape, *box))
    except shapely.GEOSException:  # the quick way fails where a spike of no width crosses the edge
        parts = polygons(merged([shape]).intersection(shapely.box(*box)))
    if not parts:
        return np.zeros((height, width), bool)
    transform = Affine(scale[0], 0, box[0], 0, scale[1], box[1])
    mask: Mask = features.rasterize(parts, (height, width), transform=transform, dtype=np.uint8).view(bool)
    return mask


def traced(cells: Mask) -> list[Shape]:
    """The true cells exactly, a polygon for each connected part."""
    cells = np.ascontiguousarray(cells)
    return [shape_from_mapping(part) for part, _ in features.shapes(cells.view(np.uint8), cells)]


def near(samples: Samples, value: float, tolerance: float) -> Mask:
    bands = samples.shape[2]
    mask: Mask = cv2.inRange(samples, (value - tolerance,) * bands, (value + tolerance,) * bands) > 0
    return mask


def grown(mask: Mask, reach: int) -> Mask:
    return cv2.dilate(np.ascontiguousarray(mask).view(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8)).view(bool)


def shrunk(mask: Mask, reach: int) -> Mask:
    return cv2.erode(np.ascontiguousarray(mask).view(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8)).view(bool)


def outline_of(cells: Mask, scale: tuple[float, float]) -> Shape:
    """A shape of few points that holds all the true cells, and at most two cells more on any side."""
    shape = merged(part.simplify(0.95) for part in traced(grown(np.pad(cells, 1), 1)))
    return affinity.affine_transform(shape, [scale[0], 0, 0, scale[1], -scale[0], -scale[1]])


def packed(mask: Mask) -> bytes:
    return zlib.compress(np.packbits(mask).tobytes(), 1)


def unpacked(data: bytes, width: int) -> Mask:
    """`width` is a multiple of 8."""
    return np.unpackbits(np.frombuffer(zlib.decompress(data), np.uint8)).reshape(-1, width).view(bool)
