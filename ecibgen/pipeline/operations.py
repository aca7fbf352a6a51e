"""`plan` and `build`, from a job file to a summary."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from ecibgen.errors import BuildError
from ecibgen.job.loader import LoadedJob
from ecibgen.job.media import Medium
from ecibgen.pipeline.building import build_volumes
from ecibgen.pipeline.cluster import connect
from ecibgen.pipeline.gaps import describe_gaps
from ecibgen.pipeline.mosaicking import Workspace
from ecibgen.pipeline.output import Output
from ecibgen.pipeline.planning import Plan, make_plan
from ecibgen.pipeline.preflight import check_space, check_workers, disk_bytes
from ecibgen.pipeline.reporting import write_report
from ecibgen.pipeline.run_log import RunLog
from ecibgen.pipeline.runner import Progress, Runner, failure_to_write
from ecibgen.pipeline.versions import versions
from ecibgen.results import BuildSummary, PlanSummary, VolumeSummary
from ecibgen.sources.datasets import quietly
from ecibgen.volume.packing import VolumePlan

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("ecibgen")

_MOST_SHOWN = 30


@contextmanager
def _working(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None
) -> Iterator[Runner]:
    with connect(workers, scheduler, progress) as runner, quietly():
        try:
            if scheduler is not None and runner.client:
                check_workers(runner.client, loaded.job)
            yield runner
        except OSError as error:
            raise failure_to_write(error) from None


def plan_job(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None, preview: bool
) -> PlanSummary:
    output = Output(loaded.job.output)
    with _working(loaded, workers, scheduler, progress) as runner, ExitStack() as stack:

        @cache
        def workspace() -> Path:
            # Only the output is sure to be seen by the workers of another cluster.
            parent = None if scheduler is None else output.directory
            return Path(stack.enter_context(TemporaryDirectory(prefix=".ecibgen-", dir=parent)))

        plan = _plan(loaded, output.production_time(loaded.job.product), workspace, runner)
        return _summary(plan, write_report(loaded, plan, None, workspace, runner) if preview else None)


def build_job(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None
) -> BuildSummary:
    started, output, run_log = time.monotonic(), Output(loaded.job.output), RunLog()
    begun = output.begun()
    with run_log.recording(), ExitStack() as stack:

        @cache
        def workspace() -> Path:
            """A job that is refused leaves nothing behind, so a new output is not begun until it is needed."""
            stack.enter_context(output.locked(begun))
            run_log.begin(output.logs)
            return output.thumbnails

        run_log.note(f"Building {loaded.identity} with {', '.join(map(' '.join, versions().items()))}")
        if output.private.exists():
            workspace()
        with _working(loaded, workers, scheduler, progress) as runner:
            plan = _plan(loaded, output.production_time(loaded.job.product, begun), workspace, runner)
            workspace()
            check_space(plan, output)
            built = build_volumes(plan, output, loaded.identity, runner)
            try:
                report = write_report(loaded, plan, built, workspace, runner)
            finally:
                # What stopped the build, such as a full disk, may stop its report too, and is the news.
                if built.failures:
                    written = f"{len(built.volumes)} of {len(plan.volumes)} volumes were written"
                    raise BuildError("\n".join([*built.failures, written]))
        volumes = tuple(
            _volume(volume, plan.job.media, done.frames, done.size)
            for volume in plan.volumes
            if (done := built.volumes.get(volume.id))
        )
        summary = replace(_summary(plan, report), volumes=volumes, frames=built.frames_built + built.frames_reused)
        seconds = round(time.monotonic() - started, 1)
        run_log.note(f"Done in {seconds} s: {built.frames_built} frames built, {built.frames_reused} reused")
    return BuildSummary(
        **vars(summary),
        frames_built=built.frames_built,
        frames_reused=built.frames_reused,
        seconds=seconds,
        log=str(run_log.path),
    )


def _plan(loaded: LoadedJob, produced: str, workspace: Workspace, runner: Runner) -> Plan:
    plan = make_plan(loaded, produced, workspace, runner)
    for count, warning in enumerate(plan.warnings):
        log.log(logging.WARNING if count < _MOST_SHOWN else logging.DEBUG, "%s", warning)
    if len(plan.warnings) > _MOST_SHOWN:
        log.warning("and %d more, which --json and the report list", len(plan.warnings) - _MOST_SHOWN)
    return plan


def _volume(volume: VolumePlan, medium: Medium, frames: int, size: int) -> VolumeSummary:
    cells = tuple(map(str, volume.cells))
    return VolumeSummary(
        id=str(volume.id), zone=volume.zone.code, cells=cells, frames=frames, bytes=size, fill=medium.fill(size)
    )


def _summary(plan: Plan, report: Path | None) -> PlanSummary:
    medium = plan.job.media
    return PlanSummary(
        output=str(plan.job.output),
        media=medium.name,
        scenes=tuple(placed.scene.metadata.name for placed in plan.scenes),
        volumes=tuple(_volume(volume, medium, len(volume.frames), volume.most_bytes) for volume in plan.volumes),
        frames=sum(len(zone_plan.frames) for zone_plan in plan.zones.values()),
        disk_bytes=disk_bytes(plan),
        passed_over=tuple(plan.passed_over),
        gaps=describe_gaps(plan.gaps),
        alignment=tuple(plan.alignment),
        seams=tuple(plan.seams),
        warnings=tuple(plan.warnings),
        report=None if report is None else str(report),
    )
