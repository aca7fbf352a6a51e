"""`plan` and `build`, from a job file to a summary."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ecibgen.errors import BuildError
from ecibgen.imagery.datasets import quietly
from ecibgen.job.loader import LoadedJob
from ecibgen.pipeline.cluster.connection import connect
from ecibgen.pipeline.cluster.runner import Progress, Runner, failure_to_write
from ecibgen.pipeline.cluster.versions import versions
from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.run_log import RunLog
from ecibgen.pipeline.output.workspace import output_workspace, temporary_workspace
from ecibgen.pipeline.planning.plan import Plan, make_plan
from ecibgen.pipeline.production.build import Built, build_volumes
from ecibgen.pipeline.production.preflight import check_space, check_workers
from ecibgen.pipeline.production.report import write_report
from ecibgen.pipeline.production.summaries import build_summary, plan_summary
from ecibgen.results import BuildSummary, PlanSummary

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("ecibgen")

_MOST_SHOWN = 30


def plan_job(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None, preview: bool
) -> PlanSummary:
    job, output = loaded.job, Output(loaded.job.output)
    # Only the output is sure to be seen by the workers of another cluster.
    shared = None if scheduler is None else output.directory
    with _working(loaded, workers, scheduler, progress) as runner, temporary_workspace(shared) as workspace:
        plan = make_plan(job, loaded.notes, output.production_time(job.product), workspace, runner)
        _log_warnings(plan.warnings)
        report = write_report(loaded.document, plan, None, workspace, runner) if preview else None
    return plan_summary(plan, report)


def build_job(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None
) -> BuildSummary:
    job, output, run_log = loaded.job, Output(loaded.job.output), RunLog()
    started, begun = time.monotonic(), output.begun()
    run_log.note(f"Building {loaded.identity} with {', '.join(map(' '.join, versions().items()))}")
    with run_log.recording(), output_workspace(output, begun, run_log) as workspace:
        with _working(loaded, workers, scheduler, progress) as runner:
            plan = make_plan(job, loaded.notes, output.production_time(job.product, begun), workspace, runner)
            _log_warnings(plan.warnings)
            workspace()  # the job is sound, so its output is begun
            check_space(plan, output)
            built = build_volumes(plan, output, loaded.identity, runner)
            with _failing_as(built, plan):
                report = write_report(loaded.document, plan, built, workspace, runner)
        seconds = round(time.monotonic() - started, 1)
        run_log.note(f"Done in {seconds} s: {built.frames_built} frames built, {built.frames_reused} reused")
    return build_summary(plan, built, report, seconds, run_log.path)


@contextmanager
def _working(
    loaded: LoadedJob, workers: int | None, scheduler: "str | Client | None", progress: Progress | None
) -> Iterator[Runner]:
    with connect(workers, scheduler, progress) as runner, quietly(), loaded.naming_lines():
        try:
            if scheduler is not None and runner.client:
                check_workers(runner.client, loaded.job)
            yield runner
        except OSError as error:
            raise failure_to_write(error) from None


@contextmanager
def _failing_as(built: Built, plan: Plan) -> Iterator[None]:
    """What stopped the build, such as a full disk, may stop its report too, and is the news."""
    try:
        yield
    finally:
        if built.failures:
            written = f"{len(built.volumes)} of {len(plan.volumes)} volumes were written"
            raise BuildError("\n".join([*built.failures, written]))


def _log_warnings(warnings: list[str]) -> None:
    for count, warning in enumerate(warnings):
        log.log(logging.WARNING if count < _MOST_SHOWN else logging.DEBUG, "%s", warning)
    if len(warnings) > _MOST_SHOWN:
        log.warning("and %d more, which --json and the report list", len(warnings) - _MOST_SHOWN)
