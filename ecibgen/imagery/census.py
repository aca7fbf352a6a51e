"""One look over a whole scene: where its valid pixels are, and what values they have."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ecibgen.arc.shapes import Shape
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.extent import valid_extent
from ecibgen.imagery.masks import shape_mask
from ecibgen.imagery.raster import Raster, Window
from ecibgen.imagery.reader import RasterReader

PERCENTILES = (0, 0.1, 0.5, 2, 10, 25, 50, 75, 90, 98, 99.5, 99.9, 100)

_CHIP = 256
_CHIPS_IN_ALL = 48


@dataclass(frozen=True)
class Census:
    outline: Shape
    """Round the valid pixels, in the scene's columns and rows. It errs outwards."""
    percentiles: tuple[tuple[float, ...], ...]
    """For each band, its values at PERCENTILES."""
    porous: bool = False
    """Whether it has holes too small for the outline to show."""


def take_census(raster: Raster, clouds: Shape | None = None) -> Census:
    """`clouds`, in the scene's pixels, are left out of its values."""
    with RasterReader(raster) as reader:
        outline, porous = valid_extent(reader)
        clear = outline if clouds is None else outline.difference(clouds)
        samples = _sample(reader, clear if clear.area > 0.05 * outline.area else outline)
    if not len(samples):
        raise InputError(Problem("it has no valid pixels; remove it, or correct `nodata`", raster.path))
    percentiles = np.percentile(samples, PERCENTILES, axis=0).T
    return Census(outline, tuple(map(tuple, percentiles.tolist())), porous)


def _sample(reader: RasterReader, outline: Shape) -> NDArray[np.float32]:
    """Valid pixels from chips spread over the outline. JPEG 2000 is slow, so a large one is read reduced."""
    levels = reader.raster.levels
    level = [level for level in levels[:3] if level is levels[0] or (level.wavelet and level.width > 1000)][-1]
    left, top = np.mgrid[0 : level.width : _CHIP, 0 : level.height : _CHIP].reshape(2, -1)
    shapely.prepare(outline)
    boxes = shapely.box(*np.multiply(np.column_stack([left, top, left + _CHIP, top + _CHIP]), level.scale * 2).T)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(shapely.intersects(outline, boxes)))[:_CHIPS_IN_ALL]
    pieces = []
    for index in sorted(chosen, key=lambda i: (top[i], left[i])):
        window = Window(int(left[index]), int(top[index]), _CHIP, _CHIP).within(level.window)
        assert window
        samples, valid = reader.read(window, level)
        if not outline.covers(boxes[index]):
            within = shape_mask(outline, window, level.scale)
            valid = within if valid is None else valid & within
        pieces.append(samples[::2, ::2].reshape(-1, samples.shape[2]) if valid is None else samples[valid][::4])
    return np.concatenate(pieces, dtype=np.float32) if pieces else np.empty((0, 1), np.float32)
