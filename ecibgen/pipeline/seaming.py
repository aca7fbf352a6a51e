"""Search for seamlines on the cluster, and say how well the scenes meet along them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely

from ecibgen.arc.grid import METRES_PER_DEGREE, Floats
from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.job.schema import Job
from ecibgen.mosaic.balance import balanced_blocks
from ecibgen.mosaic.seams import MOST_CELLS, strip_to_yield
from ecibgen.mosaic.stretch import Linear
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.mosaic.tone import Tone
from ecibgen.ortho.ground import Patch
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.plane import LocalPlane
from ecibgen.ortho.regions import inside
from ecibgen.ortho.tiles import TileCache
from ecibgen.ortho.views import View, over
from ecibgen.pipeline.aligning import Alignment
from ecibgen.pipeline.references import Reference
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.pipeline.toning import Toning, reference_viewer
from ecibgen.results import Seam


@dataclass(frozen=True)
class Toned:
    """A scene as the product will show it, in small."""

    thumbnail: Thumbnail
    balance: Linear
    tone: Tone
    ground: Shape

    @classmethod
    def of(cls, index: int, thumbnail: Thumbnail, toning: Toning, ground: Shape) -> "Toned":
        bands = len(thumbnail.stretch.gain)
        return cls(
            thumbnail, toning.balance.get(index, Linear((1.0,) * bands, (0.0,) * bands)), toning.tones[index], ground
        )

    def view(self, patch: Patch, plane: LocalPlane, cache: TileCache) -> View:
        levels, valid = self.thumbnail.view(patch, cache, (self.balance, self.tone))
        return levels, valid & inside(plane.project(self.ground), patch)


def _yielded(gsd: float, feather: int, task: tuple[Toned, list[Toned], Sequence[PlacedScene]]) -> Shape:
    top, lower, inherited = task
    plane, cache = LocalPlane.over(top.ground), TileCache()
    left, upper, right, bottom = plane.project(top.ground).bounds
    plane = plane.at(max(top.thumbnail.gsd, max(right - left, bottom - upper) / MOST_CELLS))
    margin = math.ceil((feather + 1) * gsd / plane.gsd)
    own = plane.project(top.ground)
    patch = Patch.around(plane, own.envelope.buffer(2 * margin + 4, join_style="mitre").bounds)
    view, below = top.view(patch, plane, cache), None
    for scene in lower:
        below = over(below, scene.view(patch, plane, cache))
    if inherited:
        with reference_viewer(inherited, view[0].shape[2], finished=True) as viewer:
            below = over(below, viewer.view(plane, patch.window))
    if below is None:
        return shapely.MultiPolygon()
    return plane.unproject(strip_to_yield(view, below, inside(own, patch), patch, margin))


def trim(toned: dict[int, Toned], fixed: set[int], job: Job, previous: Reference, runner: Runner) -> dict[int, Shape]:
    """Each scene's ground, less the strips that it leaves to worse scenes. Those in `fixed` are not searched."""
    indices = list(toned)
    tree = shapely.STRtree([scene.ground for scene in toned.values()])
    tasks = {}
    for position, (index, top) in enumerate(toned.items()):
        lower, covered = [], list[Shape]()
        for other in (toned[indices[hit]] for hit in sorted(tree.query(top.ground, "intersects")) if hit > position):
            shared = overlap(other.ground, top.ground)
            # Of a deep stack, only the scenes that would show below this one matter.
            if shared.difference(merged(covered)).area > 0.02 * shared.area:
                lower.append(other)
                covered.append(shared)
        inherited = previous.under(top.ground)[0]
        if index not in fixed and (lower or inherited):
            tasks[index] = (top, lower, inherited)
    search = partial(_yielded, float(job.product.gsd), job.seams.feather)
    strips = unwrapped(runner.all("Finding seamlines", search, list(tasks.values())))
    return {index: toned[index].ground.difference(strip) for index, strip in zip(tasks, strips, strict=True)}


def describe_seams(
    scenes: list[PlacedScene], claims: list[Shape], alignment: Alignment, toning: Toning, gsd: float
) -> list[Seam]:
    comparisons = {(c.first, c.second): c for c in toning.comparisons}
    local = {index: tone.local for index, tone in enumerate(toning.tones) if tone.local}
    touch = 0.01 * gsd / METRES_PER_DEGREE
    seams = []
    for i, j in sorted(shapely.STRtree(claims).query(np.array(claims), "dwithin", touch).T.tolist()):
        if i >= j:
            continue
        line = shapely.line_merge(
            shapely.MultiLineString(
                _lines(claims[i].boundary.intersection(claims[j].buffer(touch, join_style="mitre")))
            )
        )
        if line.is_empty:
            continue
        plane = LocalPlane(*scenes[i].centre).at(gsd)
        line = shapely.transform(line, plane.to_pixel, interleaved=False)
        if line.length < 10:
            continue

        def nearest(ground: Floats, line: Shape = line, plane: LocalPlane = plane) -> Floats:
            """The half of some points that lie nearest the seam."""
            distances = shapely.distance(line, shapely.points(*plane.to_pixel(*ground.T)))
            return np.asarray(distances <= np.median(distances))

        shear = before = after = None
        if (i, j) in alignment.ties:
            ground, metres = alignment.ties[i, j]
            shear = round(float(np.median(metres[nearest(ground).astype(bool)])) / gsd, 3)
        if (c := comparisons.get((i, j))) and len(c.ground):
            near = nearest(c.ground).astype(bool)
            steps = (
                np.abs(levels[0] - levels[1])[near].mean()
                for levels in (c.blocks, balanced_blocks(c, toning.balance, local))
            )
            before, after = (round(float(step), 2) for step in steps)
        names = scenes[i].scene.metadata.name, scenes[j].scene.metadata.name
        seams.append(Seam(scenes=names, length=round(line.length), shear=shear, step_before=before, step_after=after))
    return seams


def _lines(shape: Shape) -> list[Shape]:
    return [part for part in shapely.get_parts(shape) if isinstance(part, shapely.LineString) and not part.is_empty]
