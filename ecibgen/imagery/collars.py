"""Find the fill round a scene that does not declare it.

Snow, shadow and water may have the fill's very value. Fill is told from them by its place and its edge:
it reaches the raster's border, and it either meets the imagery in straight lines or is black and meets it abruptly.
"""

import math
from collections.abc import Callable

import cv2
import numpy as np
import scipy
import shapely

from ecibgen.arc.shapes import Shape, merged, overlap, polygons
from ecibgen.imagery.extent import any_in_cells
from ecibgen.imagery.masks import grown, near, outline_of, shrunk, traced
from ecibgen.imagery.raster import Collar, Mask, Raster, Window
from ecibgen.imagery.reader import RasterReader

NCDRD_FILLS = (0x7E, 0x7E7E)

_PROBE = 4
_BLOCK_NOISE = 20  # pixels into the fill that the ringing of a lossy block may reach
_LOSSY_TOLERANCE = 0.15
_FLAT_TOLERANCE = 2  # grey levels
_STRAIGHT_RUN = 24  # cells
_LEAST_SHARE = 2e-4


def find_collar(raster: Raster, *, commercial: bool) -> Collar | None:
    if raster.palette:
        return None
    with RasterReader(raster) as reader:
        value = _border_fill(reader, commercial)
        if value is None:
            return None

        def cells_near(tolerance: float) -> tuple[Mask, tuple[float, float]]:
            other, scale = any_in_cells(
                raster, lambda window, level: ~near(reader.stored(window, level)[0], value, tolerance)
            )
            return ~other, scale

        flat, scale = cells_near(_FLAT_TOLERANCE * (raster.dtype == "uint8"))
        reached = _from_border(flat)
        if reached.mean() < _LEAST_SHARE or reached.all():
            return None
        lossy = _darkness(reader, grown(reached, 1) & ~reached, scale, value)[0] > 0.3
        tolerance = _LOSSY_TOLERANCE * _full_scale(raster) * lossy
        if value == raster.nodata and not lossy:
            return None
        if lossy:
            loose, noise = cells_near(tolerance)[0], math.ceil(_BLOCK_NOISE / scale[0])
            reached = _from_border(loose & (grown(reached, noise) | ~grown(shrunk(loose, noise), noise + 1)))
        fill = _fill_cells(reached, lambda edge: value <= 2 and _darkness(reader, edge, scale, value)[1] < 0.2)
    if fill.mean() < _LEAST_SHARE:
        return None
    outside = outline_of(fill, scale).buffer(_BLOCK_NOISE * lossy + 3, join_style="mitre", mitre_limit=2)
    whole = shapely.box(0, 0, raster.width, raster.height)
    core = whole.buffer(8, join_style="mitre").difference(outside)
    return Collar(value, tolerance, core, overlap(outline_of(~fill, scale), whole))


def collar_from_shape(raster: Raster, shape: Shape, slack: float, *, lossy: bool) -> Collar | None:
    """From a vendor's outline, in the scene's pixels, which may be `slack` pixels out."""
    whole = shapely.box(0, 0, raster.width, raster.height)
    with RasterReader(raster) as reader:
        value = _border_fill(reader, commercial=True)
    if value is None and shape.buffer(slack + 2).covers(whole):
        return None
    core = shape.buffer(-slack - 4 - 8 * lossy, join_style="mitre")
    outer = overlap(shape.buffer(slack + 1, join_style="mitre", mitre_limit=2), whole)
    return Collar(NCDRD_FILLS[0] if value is None else value, 3 * lossy, core, outer)


def _full_scale(raster: Raster) -> float:
    return float(2 ** min(raster.bits or 8, 11) - 1)


def _border_fill(reader: RasterReader, commercial: bool) -> float | None:
    """The value, if it could be fill, of the commonest flat patch among the corners and the middles of the edges."""
    raster, found = reader.raster, []
    level = raster.levels[min(2, len(raster.levels) - 1)] if raster.levels[-1].wavelet else raster.levels[0]
    white = 2 ** (raster.bits or 8) - 1
    for x, y in ((x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1) if (x, y) != (0.5, 0.5)):
        probe = Window(int(x * (level.width - _PROBE)), int(y * (level.height - _PROBE)), _PROBE, _PROBE)
        samples, valid = reader.stored(probe.within(level.window) or level.window, level)
        value = float(np.median(samples))
        if valid is not None and not valid.any() and value != raster.nodata:
            continue
        flat = samples.max() - samples.min() <= 2 * (raster.dtype == "uint8")
        if flat and (
            value in (0, 1, white) or value in (2, 253, 254) * (white == 255) or value in NCDRD_FILLS * commercial
        ):
            found.append(value)
    return max(sorted(found), key=found.count) if found else None


def _from_border(cells: Mask) -> Mask:
    labels, _ = scipy.ndimage.label(np.pad(cells, 1, constant_values=True))
    reached: Mask = (labels == labels[0, 0])[1:-1, 1:-1]
    return reached


def _fill_cells(reached: Mask, is_abrupt: Callable[[Mask], bool]) -> Mask:
    solid = grown(shrunk(~reached, 1), 1)
    if not solid.any():
        return np.zeros_like(reached)
    # What lies beyond the hull of the imagery is judged apart from bays in it, which may be lakes or snow.
    hull = np.zeros(reached.shape, np.uint8)
    cv2.fillConvexPoly(hull, cv2.convexHull(cv2.findNonZero(solid.view(np.uint8))), (1,))
    near_imagery, fill = grown(solid, 3), np.zeros_like(reached)
    for region, beyond in ((shrunk(reached & hull.view(bool), 2), False), (~hull.view(bool), True)):
        near_imagery |= grown(fill, 3)
        parts, _ = scipy.ndimage.label(region)
        for index, box in enumerate(scipy.ndimage.find_objects(parts), 1):
            if (parts[box] == index).sum() < 32:
                continue
            part = parts == index if beyond else grown(parts == index, 2) & reached
            edge = grown(part, 1) & ~part
            straight = near_imagery[edge].mean() > 0.6 if beyond else _is_polygonal(part)
            if straight or is_abrupt(edge & solid):
                fill |= part
    # Between a ragged edge and its hull lie slivers too thin to judge.
    slivers = reached & (grown(fill, 4) | ~grown(shrunk(reached, 3), 3))
    return np.asarray(scipy.ndimage.binary_propagation(fill, np.ones((3, 3)), fill | slivers))


def _is_polygonal(bay: Mask) -> bool:
    """Whether a bay was cut with a ruler, as the edge of an order is."""
    outline = max(polygons(merged(traced(bay))), key=lambda part: part.area).exterior.simplify(2)
    runs = np.hypot(*np.diff(shapely.get_coordinates(outline), axis=0).T)
    return bool(runs[runs > max(_STRAIGHT_RUN, 0.05 * max(bay.shape))].sum() > 0.9 * runs.sum())


def _darkness(reader: RasterReader, edge: Mask, scale: tuple[float, float], value: float) -> tuple[float, float]:
    """At full resolution along an edge: the share of pixels that are nearly the fill, just off it and further in."""
    level, tolerance = reader.raster.levels[0], 0.06 * _full_scale(reader.raster)
    rows, columns = np.nonzero(edge)
    counts = np.zeros((2, 2))
    for index in np.linspace(0, len(rows) - 1, min(len(rows), 12)).astype(int):
        centre = Window(int((columns[index] + 0.5) * scale[0]), int((rows[index] + 0.5) * scale[1]), 1, 1)
        if window := centre.grown(_BLOCK_NOISE + 16 + int(max(scale))).within(level.window):
            samples, _ = reader.stored(window, level)
            exact = near(samples, value, 0)
            fill, faint = grown(shrunk(exact, 2), 3) & exact, near(samples, value, tolerance)
            rings = grown(fill, 1) & ~fill, grown(fill, _BLOCK_NOISE + 4) & ~grown(fill, _BLOCK_NOISE - 4)
            counts += [(faint[ring].sum(), ring.sum()) for ring in rings]
    beside, within = counts[:, 0] / np.maximum(counts[:, 1], 1)
    return float(beside), float(within) if counts[1, 1] else 1.0
