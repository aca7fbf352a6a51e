"""Where a raster's valid pixels are."""

from collections.abc import Callable

import cv2
import numpy as np
import shapely

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.imagery.masks import outline_of
from ecibgen.imagery.raster import Level, Mask, Raster, Window, any_in_boxes
from ecibgen.imagery.reader import RasterReader

_MASK_SIDE = 2048
_BLOCK = (2048, 512)


def valid_extent(reader: RasterReader) -> tuple[Shape, bool]:
    """An outline round the valid pixels, and whether it has holes too small for that to show."""
    raster = reader.raster
    boxes = [
        shapely.box(left, top, left + width, top + height)
        for left, top, width, height in {p.place for p in raster.parts}
    ]
    outline = merged(boxes).simplify(0).normalize()
    porous = False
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
    return outline, porous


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
