"""One look over a whole scene: where its valid pixels are, and what values they have."""

from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio import features
from shapely import affinity
from shapely.geometry import shape as shape_from_mapping

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.errors import InputError, Problem
from ecibgen.sources.raster import Mask, Raster, RasterReader, Window

PERCENTILES = (0, 0.1, 0.5, 2, 10, 25, 50, 75, 90, 98, 99.5, 99.9, 100)

_MASK_SIDE = 2048
_BLOCK = 2048
_CHIP = 256
_CHIPS_ACROSS = 7


@dataclass(frozen=True)
class Census:
    outline: Shape
    """Round the valid pixels, in the scene's columns and rows. It errs outwards."""
    percentiles: tuple[tuple[float, ...], ...]
    """For each band, its values at PERCENTILES."""


def take_census(raster: Raster) -> Census:
    whole = shapely.box(0, 0, raster.width, raster.height)
    with RasterReader(raster) as reader:
        # The last pixel is the first to go from a file that is cut short.
        reader.read(Window(raster.width - 1, raster.height - 1, 1, 1), raster.levels[0])
        outline = overlap(_valid_area(reader), whole) if raster.may_have_gaps else whole
        samples = _sample(reader, outline)
    if not len(samples):
        raise InputError(Problem("it has no valid pixels; remove it, or correct `nodata`", raster.path))
    percentiles = np.percentile(samples, PERCENTILES, axis=0).T
    return Census(outline, tuple(map(tuple, percentiles.tolist())))


def _valid_area(reader: RasterReader) -> Shape:
    levels = reader.raster.levels
    # A wavelet's reduced resolutions do not keep a nodata value.
    usable = [level for level in levels if max(level.width, level.height) >= _MASK_SIDE and not level.wavelet]
    level = usable[-1] if usable else levels[0]
    cell = -(-max(level.width, level.height) // _MASK_SIDE)
    cells = np.zeros((-(-level.height // cell), -(-level.width // cell)), bool)
    across = cell * max(1, _BLOCK // cell)
    down = cell * max(1, _BLOCK // 4 // cell)
    for top in range(0, level.height, down):
        for left in range(0, level.width, across):
            window = Window(left, top, min(across, level.width - left), min(down, level.height - top))
            _, valid = reader.read(window, level)
            target = cells[top // cell : (top + down) // cell, left // cell : (left + across) // cell]
            target[:] = True if valid is None else any_in_boxes(valid, cell)
    return affinity.scale(outline_of(cells), cell * level.scale[0], cell * level.scale[1], origin=(0, 0))


def any_in_boxes(mask: Mask, size: int) -> Mask:
    """Whether each box of size x size holds a true value."""
    if size == 1:
        return mask
    grown = cv2.dilate(mask.view(np.uint8), np.ones((size, size), np.uint8), anchor=(0, 0))
    return np.ascontiguousarray(grown[::size, ::size]).view(bool)


def outline_of(cells: Mask) -> Shape:
    """A shape of few points that holds all the true cells, and at most two cells more on any side."""
    grown = cv2.dilate(np.pad(cells, 1).view(np.uint8), np.ones((3, 3), np.uint8))
    traced = (shape_from_mapping(part) for part, _ in features.shapes(grown, grown.view(bool)))
    return affinity.translate(merged(part.simplify(0.95) for part in traced), -1, -1)


def _sample(reader: RasterReader, outline: Shape) -> NDArray[np.float32]:
    """Valid pixels at full resolution, from chips spread over the outline."""
    level = reader.raster.levels[0]
    left, top = np.mgrid[0 : level.width : _CHIP, 0 : level.height : _CHIP].reshape(2, -1)
    shapely.prepare(outline)
    inside = np.flatnonzero(shapely.intersects(outline, shapely.box(left, top, left + _CHIP, top + _CHIP)))
    chosen = np.random.default_rng(0).permutation(inside)[: _CHIPS_ACROSS**2]
    pieces = []
    for index in sorted(chosen, key=lambda i: (top[i], left[i])):
        window = Window(int(left[index]), int(top[index]), _CHIP, _CHIP).within(level.window)
        assert window
        samples, valid = reader.read(window, level)
        pieces.append(samples[::2, ::2].reshape(-1, samples.shape[2]) if valid is None else samples[valid][::4])
    return np.concatenate(pieces, dtype=np.float32) if pieces else np.empty((0, 1), np.float32)
