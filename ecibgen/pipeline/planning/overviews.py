"""Read the thumbnails that tone and seams are decided from."""

from collections.abc import Iterable

import numpy as np
import shapely

from ecibgen.arc.grid import METRES_PER_DEGREE
from ecibgen.arc.shapes import Shape
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.output.files import write_file
from ecibgen.pipeline.output.fingerprint import fingerprint
from ecibgen.pipeline.output.workspace import Workspace
from ecibgen.pipeline.planning.references import Reference
from ecibgen.tone.pictures import stretch_alone


def reach_of(placed: PlacedScene, ground: Shape) -> Shape:
    """A scene's ground and about a pixel more, so that it overlaps what it only touches."""
    return ground.buffer(placed.gsd / METRES_PER_DEGREE, join_style="mitre", mitre_limit=2)


def scenes_to_compare(scenes: list[PlacedScene], references: Iterable[Reference], with_each_other: bool) -> list[int]:
    footprints = [placed.footprint for placed in scenes]
    reaches = [reach_of(placed, placed.footprint) for placed in scenes]
    first, second = shapely.STRtree(reaches).query(np.array(reaches), "intersects")
    compared = set(first[first != second].tolist()) if with_each_other else set()
    for reference in references:
        compared |= {index for index, shape in enumerate(footprints) if reference.under(shape)[0]}
    return sorted(compared)


def make_thumbnails(
    stretch: str,
    bands: int,
    gsd: float,
    workspace: Workspace,
    runner: Runner,
    scenes: list[PlacedScene],
    wanted: Iterable[int],
) -> dict[int, Thumbnail]:
    thumbnails = {}
    for index in wanted:
        placed = scenes[index]
        linear = stretch_alone(placed, bands, stretch).line
        sampling = Thumbnail.sampling_for(placed, gsd)
        path = workspace() / f"{fingerprint([placed.scene.raster, linear, sampling])}.f16"
        thumbnails[index] = Thumbnail(placed, linear, sampling, path)
    unwrapped(runner.all("Reading overviews", _make, list(thumbnails.values())))
    return thumbnails


def _make(thumbnail: Thumbnail) -> None:
    if not thumbnail.is_sound():
        write_file(thumbnail.path, [thumbnail.made()], durable=False)
