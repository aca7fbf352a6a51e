"""`plan` and `build`, from a job file to a summary."""

import logging
import os
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from ecibgen.job.loader import LoadedJob
from ecibgen.job.media import Medium
from ecibgen.pipeline.building import build_volumes
from ecibgen.pipeline.cluster import connect
from ecibgen.pipeline.mosaicking import Workspace
from ecibgen.pipeline.output import Output
from ecibgen.pipeline.planning import Plan, make_plan
from ecibgen.pipeline.runner import Progress, Runner, failure_to_write
from ecibgen.results import BuildSummary, PlanSummary, VolumeSummary
from ecibgen.sources.datasets import quietly
from ecibgen.udf.descriptors import SECTOR
from ecibgen.volume.packing import VolumePlan

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("ecibgen")


def plan_job(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None
) -> PlanSummary:
    output = Output(loaded.job.output)
    with connect(workers, scheduler, progress) as runner, quietly(), ExitStack() as stack:

        @cache
        def workspace() -> Path:
            # Only the output is sure to be seen by the workers of another cluster.
            if scheduler is not None:
                output.directory.mkdir(parents=True, exist_ok=True)
            parent = None if scheduler is None else output.directory
            return Path(stack.enter_context(TemporaryDirectory(prefix=".ecibgen-", dir=parent)))

        return _summary(_plan(loaded, output.production_time(loaded.job.product), workspace, runner))


def build_job(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None
) -> BuildSummary:
    started = time.monotonic()
    output = Output(loaded.job.output)
    begun = output.begun()
    with ExitStack() as stack:

        @cache
        def workspace() -> Path:
            """A job that is refused leaves nothing behind, so a new output is not begun until it is needed."""
            stack.enter_context(output.locked(begun))
            return output.thumbnails

        if output.private.exists():
            workspace()
        with connect(workers, scheduler, progress) as runner, quietly():
            try:
                plan = _plan(loaded, output.production_time(loaded.job.product, begun), workspace, runner)
                workspace()
                built = build_volumes(plan, output, _job_key(loaded), runner)
            except OSError as error:
                raise failure_to_write(error) from None
    volumes = tuple(
        _volume(volume, plan.job.media, done.frames, done.size)
        for volume in plan.volumes
        if (done := built.volumes.get(volume.id))
    )
    summary = replace(_summary(plan), volumes=volumes, frames=built.frames_built + built.frames_reused)
    seconds = round(time.monotonic() - started, 1)
    return BuildSummary(
        **vars(summary), frames_built=built.frames_built, frames_reused=built.frames_reused, seconds=seconds
    )


def _plan(loaded: LoadedJob, produced: str, workspace: Workspace, runner: Runner) -> Plan:
    plan = make_plan(loaded, produced, workspace, runner)
    for warning in plan.warnings:
        log.warning("%s", warning)
    return plan


def _job_key(loaded: LoadedJob) -> str:
    """The job file as seen from its output, which survives moving the two together."""
    file = loaded.document.place.file.absolute()
    same_drive = file.anchor == loaded.job.output.anchor
    return Path(os.path.relpath(file, loaded.job.output) if same_drive else file).as_posix()


def _volume(volume: VolumePlan, medium: Medium, frames: int, size: int) -> VolumeSummary:
    return VolumeSummary(
        id=str(volume.id),
        zone=volume.zone.code,
        cells=tuple(map(str, volume.cells)),
        frames=frames,
        bytes=size,
        fill=size / (medium.sectors * SECTOR) if medium.sectors else None,
    )


def _summary(plan: Plan) -> PlanSummary:
    medium = plan.job.media
    return PlanSummary(
        output=str(plan.job.output),
        media=medium.name,
        scenes=tuple(placed.scene.metadata.name for placed in plan.scenes),
        volumes=tuple(_volume(volume, medium, len(volume.frames), volume.most_bytes) for volume in plan.volumes),
        frames=sum(len(zone_plan.frames) for zone_plan in plan.zones.values()),
        disk_bytes=sum(volume.most_bytes for volume in plan.volumes) * (2 if medium.sectors else 1),
        passed_over=tuple(plan.passed_over),
        gaps=tuple(plan.gaps),
        alignment=tuple(plan.alignment),
        seams=tuple(plan.seams),
        warnings=tuple(plan.warnings),
    )
