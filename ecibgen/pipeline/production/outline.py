"""A plan in short: enough to say what it would change, without making it again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import shapely

from ecibgen._version import VERSION
from ecibgen.imagery import storage
from ecibgen.imagery.datasets import Stamp
from ecibgen.job.schema import Job
from ecibgen.mosaic.layers import Layer
from ecibgen.pipeline.output.fingerprint import fingerprint
from ecibgen.pipeline.planning.inputs import are_as_they_were, described
from ecibgen.pipeline.planning.plan import Past, Plan
from ecibgen.pipeline.production.requirements import shortfalls
from ecibgen.pipeline.production.summaries import plan_summary
from ecibgen.results import PlanSummary, VolumeSummary
from ecibgen.volume.coverage import frame_boxes
from ecibgen.volume.packing import VolumePlan


@dataclass(frozen=True, kw_only=True)
class Intended:
    summary: VolumeSummary
    numbers: tuple[int, ...]
    """Of its frames."""
    recipe: str
    """A digest of all that its bytes follow from but the release."""
    scenes: Mapping[str, str]
    """The digest of each scene that shows in it."""
    absent: tuple[str, ...]
    """The files that it needs and that cannot be read."""
    newest: int
    """When the last of its scenes' files was written."""


@dataclass(frozen=True, kw_only=True)
class Outline:
    summary: PlanSummary
    volumes: tuple[Intended, ...]
    accounted: frozenset[str]
    """The scenes that the job has, has given up or inherits."""
    asked: str
    watched: tuple[Stamp, ...] | None

    def stands(self, asked: str) -> bool:
        return self.asked == asked and self.watched is not None and are_as_they_were(self.watched)


def all_that_is_asked(job: Job, produced: str, past: Past) -> str:
    """A digest of the job, and of its folders as a listing shows them. A sidecar may come that no glob matches."""
    folders = sorted({file.parent for source in job.sources for file in source.path.files} - {job.output})
    editions = [
        sorted(path.name for path in folder.glob("ECIB*") if path.name[15:18] < f"{job.product.edition:03}")
        for folder in job.previous
    ]
    listings = [[file.name for file in storage.files_in(folder)] for folder in folders]
    sealed = sorted(map(sorted, past.sealed))
    return fingerprint([VERSION, described(job), job.previous, produced, listings, editions, sealed])


def outline_of(plan: Plan, asked: str) -> Outline:
    summary = plan_summary(plan)
    job = plan.job
    encoder = [] if job.encoder == "fast" else [job.encoder]
    common = fingerprint([plan.settings, described(plan.publication), job.media, job.composite, *encoder])
    inherited = {name for frame in plan.previous.frames.values() for name in frame.stored.sources}
    return Outline(
        summary=summary,
        volumes=tuple(_intended(plan, common, *pair) for pair in zip(plan.volumes, summary.volumes, strict=True)),
        accounted=(plan.memory.names | inherited) - plan.absent,
        asked=asked,
        watched=plan.watched,
    )


def _intended(plan: Plan, common: str, volume: VolumePlan, summary: VolumeSummary) -> Intended:
    own, frames = plan.zones[volume.zone], list(map(volume.zone.frame, volume.frames))
    touching = [own.layers[index] for index in sorted({i for number in volume.frames for i in own.frames[number]})]
    touching = [layer for layer in touching if not layer.inherited]
    shown = [layer.placed for layer in _showing(touching, frame_boxes(frames), plan.job.seams.feather)]
    scenes = {placed.name: plan.digests[placed.name] for placed in shown}
    old = [(str(one.stored.name), one.stored.size) for one in map(plan.previous.frames.get, frames) if one]
    layout: Any = [(str(cell), repr(numbers)) for cell, numbers in volume.directories.items()]
    return Intended(
        summary=replace(summary, shortfalls=tuple(shortfalls(plan, volume, shown))),
        numbers=tuple(volume.frames),
        recipe=fingerprint([common, summary.id, summary.cells, layout, scenes, old]),
        scenes=scenes,
        absent=tuple(str(layer.placed.scene.path) for layer in touching if layer.placed.name in plan.absent),
        newest=max((stamp.modified for placed in shown for stamp in placed.scene.raster.stamps), default=0),
    )


def _showing(layers: list[Layer], boxes: Any, feather: int) -> list[Layer]:
    """What lies under pinholes may show too."""
    if not layers or any(layer.placed.census.porous for layer in layers):
        return layers
    hits = shapely.STRtree(boxes).query([layer.claim for layer in layers], "dwithin", feather + 1)[0]
    return [layers[index] for index in sorted(set(hits.tolist()))]
