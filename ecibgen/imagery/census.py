"""One look over a whole scene: where its valid pixels are, and what values they have."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from numpy.typing import NDArray

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.masks import outline_of, shape_mask
from ecibgen.imagery.raster import Level, Mask, Raster, Window, any_in_boxes
from ecibgen.imagery.reader import RasterReader

PERCENTILES = (0, 0.1, 0.5, 2, 10, 25, 50, 75, 90, 98, 99.5, 99.9, 100)

_MASK_SIDE = 2048
_BLOCK = (2048, 512)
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
    boxes = [
        shapely.box(left, top, left + width, top + height)
        for left, top, width, height in {p.place for p in raster.parts}
    ]
    outline = merged(boxes).simplify(0).normalize()
    porous = False
    with RasterReader(raster) as reader:
        for part in raster.parts:
            # The last pixel is the first to go from a file that is cut short. JPEG 2000 shows that cheaply.
            level = raster.levels[-1 if raster.levels[-1].wavelet else 0]
            right, bottom = np.divide(np.add(part.place[:2], part.place[2:]), level.scale).astype(int).tolist()
            reader.stored(Window(min(right, level.width) - 1, min(bottom, level.height) - 1, 1, 1), level)
        if raster.collar:
            outline = overlap(outline, raster.collar.outer)
        if raster.may_have_gaps:
            valid, porous = _valid_area(reader)
            outline = overlap(outline, valid)
        clear = outline if clouds is None else outline.difference(clouds)
        samples = _sample(reader, clear if clear.area > 0.05 * outline.area else outline)
    if not len(samples):
        raise InputError(Problem("it has no valid pixels; remove it, or correct `nodata`", raster.path))
    percentiles = np.percentile(samples, PERCENTILES, axis=0).T
    return Census(outline, tuple(map(tuple, percentiles.tolist())), porous)


def _valid_area(reader: RasterReader) -> tuple[Shape, bool]:
    enclosed: list[Window] = []

    def is_valid(window: Window, level: Level) -> Mask | None:
        valid = reader.stored(window, level)[1]
        if valid is not None and not enclosed and not valid.all():
            # The margin is one region of invalid pixels, and the valid ones are another. Any more are holes.
            regions = cv2.connectedComponents(np.pad(~valid, 1, constant_values=True).view(np.uint8))[0]
            if regions > 2:
                enclosed.append(window)
        return valid

    return outline_of(*any_in_cells(reader.raster, is_valid)), bool(enclosed)


def any_in_cells(raster: Raster, test: Callable[[Window, Level], Mask | None]) -> tuple[Mask, tuple[float, float]]:
    """A coarse grid of whether any pixel passes a test (None means all do), and the size of its cells."""
    usable = [level for level in raster.levels if max(level.width, level.height) >= _MASK_SIDE]
    level = usable[-1] if usable else raster.levels[0]
    cell = -(-max(level.width, level.height) // _MASK_SIDE)
    cells = np.zeros((-(-level.height // cell), -(-level.width // cell)), bool)
    across, down = (cell * max(1, side // cell) for side in _BLOCK)
    for top in range(0, level.height, down):
        for left in range(0, level.width, across):
            passed = test(Window(left, top, min(across, level.width - left), min(down, level.height - top)), level)
            target = cells[top // cell : (top + down) // cell, left // cell : (left + across) // cell]
            target[:] = True if passed is None else any_in_boxes(passed, cell)
    return cells, (cell * level.scale[0], cell * level.scale[1])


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
