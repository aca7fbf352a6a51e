"""Decide each scene's tone and its share of the ground."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.job.schema import Job
from ecibgen.mosaic.claims import clear_ground, share_out
from ecibgen.mosaic.stretch import first_stretch
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.editions import Previous
from ecibgen.pipeline.files import write_file
from ecibgen.pipeline.fingerprint import fingerprint
from ecibgen.pipeline.references import Reference
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.pipeline.seaming import Toned, trim
from ecibgen.pipeline.toning import Toning, decide_tones

Workspace = Callable[[], Path]
"""Gives a directory for thumbnails that every worker can see. It is not called unless one is needed."""


@dataclass(frozen=True)
class Mosaic:
    toning: Toning
    claims: list[Shape]
    inherited: Shape
    """The ground that keeps the previous edition's imagery."""
    thumbnails: dict[int, Thumbnail]


def _make(thumbnail: Thumbnail) -> None:
    if thumbnail.load() is None:
        write_file(thumbnail.path, [thumbnail.made()], durable=False)


def make_thumbnails(
    scenes: dict[int, PlacedScene], job: Job, workspace: Workspace, runner: Runner
) -> dict[int, Thumbnail]:
    thumbnails = {}
    for index, placed in scenes.items():
        stretch = first_stretch(placed.scene.raster, placed.census, job.product.bands, job.radiometry.stretch)
        sampling = Thumbnail.sampling_for(placed, float(job.product.gsd))
        path = workspace() / f"{fingerprint([placed.scene.raster, stretch, sampling])}.npz"
        thumbnails[index] = Thumbnail(placed, stretch, sampling, path)
    unwrapped(runner.all("Reading overviews", _make, list(thumbnails.values())))
    return thumbnails


def decide_mosaic(
    scenes: list[PlacedScene],
    job: Job,
    drawn: dict[str, Shape],
    reference: Reference,
    previous: Previous,
    workspace: Workspace,
    runner: Runner,
) -> Mosaic:
    """`scenes` come best first. `drawn` has the seamlines that the user gave."""
    gsd, seams = float(job.product.gsd), job.seams
    footprints = [placed.footprint for placed in scenes]
    clear = [clear_ground(placed, gsd, seams.feather) for placed in scenes]
    first, second = shapely.STRtree(footprints).query(np.array(footprints), "intersects")
    compared = set(first[first != second].tolist()) if job.radiometry.balance or seams.search else set()
    compared |= {
        i for i, shape in enumerate(footprints) if reference.under(shape)[0] or previous.reference.under(shape)[0]
    }
    thumbnails = make_thumbnails({index: scenes[index] for index in sorted(compared)}, job, workspace, runner)
    toning = decide_tones(scenes, clear, thumbnails, job, reference, runner)
    wanted = [
        previous.open_to(placed, ground)
        for placed, ground in zip(scenes, clear if seams.fill_clouds else footprints, strict=True)
    ]
    by_hand = {
        i: overlap(drawn[name], p.footprint) for i, p in enumerate(scenes) if (name := p.scene.metadata.name) in drawn
    }
    trimmed = {}
    if seams.search:
        toned = {
            i: Toned.of(i, thumbnail, toning, wanted[i])
            for i, thumbnail in thumbnails.items()
            if not wanted[i].is_empty
        }
        trimmed = trim(toned, set(by_hand), job, previous.reference, runner)
    # The previous edition bids as one more scene: after the new scenes' clear ground, and before their cloud.
    count = len(scenes)
    bids = [
        *by_hand.items(),
        *((index, trimmed.get(index, ground)) for index, ground in enumerate(wanted) if index not in by_hand),
        (count, previous.coverage),
        *((index, wanted[index]) for index in sorted({*trimmed, *by_hand})),
        *((index, shape) for index, shape in enumerate(footprints) if shape is not wanted[index]),
    ]
    *claims, inherited = share_out([(index, merged([shape])) for index, shape in bids], count + 1)
    return Mosaic(toning, claims, inherited, thumbnails)
