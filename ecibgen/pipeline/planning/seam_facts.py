"""How well the scenes meet along each seamline."""

import numpy as np
import shapely

from ecibgen.arc.grid import METRES_PER_DEGREE, Floats
from ecibgen.arc.shapes import Shape
from ecibgen.imagery.raster import Mask
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.plane import LocalPlane
from ecibgen.pipeline.planning.alignment import Aligned
from ecibgen.pipeline.planning.tones import Toning
from ecibgen.results import Seam
from ecibgen.tone.balance import balanced_blocks


def describe_seams(
    scenes: list[PlacedScene], claims: list[Shape], alignment: Aligned, toning: Toning, gsd: float
) -> list[Seam]:
    comparisons = {(c.first, c.second): c for c in toning.comparisons}
    local = {index: tone.local for index, tone in enumerate(toning.tones) if tone.local}
    touch = 0.01 * gsd / METRES_PER_DEGREE
    seams = []
    for i, j in sorted(shapely.STRtree(claims).query(np.array(claims), "dwithin", touch).T.tolist()):
        if i >= j:
            continue
        line = _joined(claims[i].boundary.intersection(claims[j].buffer(touch, join_style="mitre")))
        if line.is_empty:
            continue
        plane = LocalPlane(*scenes[i].centre).at(gsd)
        line = shapely.transform(line, plane.to_pixel, interleaved=False)
        if line.length < 10:
            continue

        shear = before = after = None
        if (i, j) in alignment.ties:
            ground, metres = alignment.ties[i, j]
            shear = round(float(np.median(metres[_nearest(ground, line, plane)])) / gsd, 3)
        if (c := comparisons.get((i, j))) and len(c.ground):
            near = _nearest(c.ground, line, plane)
            steps = (
                np.abs(levels[0] - levels[1])[near].mean()
                for levels in (c.blocks, balanced_blocks(c, toning.balance, local))
            )
            before, after = (round(float(step), 2) for step in steps)
        names = scenes[i].name, scenes[j].name
        seams.append(Seam(scenes=names, length=round(line.length), shear=shear, step_before=before, step_after=after))
    return seams


def _joined(shape: Shape) -> Shape:
    """The lines among a shape's parts."""
    lines = [part for part in shapely.get_parts(shape) if isinstance(part, shapely.LineString) and not part.is_empty]
    return shapely.line_merge(shapely.MultiLineString(lines))


def _nearest(ground: Floats, line: Shape, plane: LocalPlane) -> Mask:
    """The half of some points that lie nearest a seam."""
    distances = shapely.distance(line, shapely.points(*plane.to_pixel(*ground.T)))
    return np.asarray(distances <= np.median(distances))
