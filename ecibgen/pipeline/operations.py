"""The operations on a job or an output, from its file to a summary."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ecibgen.errors import BuildError, EcibError, InputError, Problem
from ecibgen.imagery.datasets import quietly
from ecibgen.job.loader import LoadedJob
from ecibgen.pipeline.cluster.connection import connect
from ecibgen.pipeline.cluster.runner import Progress, Runner, failure_to_write
from ecibgen.pipeline.cluster.versions import versions
from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.ledger import Ledger
from ecibgen.pipeline.output.run_log import RunLog
from ecibgen.pipeline.output.workspace import Workspace, output_workspace, temporary_workspace
from ecibgen.pipeline.planning.plan import NothingNew
from ecibgen.pipeline.production.build import Built, build_volumes, refuse_to_overwrite
from ecibgen.pipeline.production.changes import Changes, Options, upgrade_notice
from ecibgen.pipeline.production.engine import compile_once
from ecibgen.pipeline.production.outline import Outline
from ecibgen.pipeline.production.overview import write_overview
from ecibgen.pipeline.production.preflight import check_space, check_workers
from ecibgen.pipeline.production.report import run_facts, write_preview, write_volume_reports
from ecibgen.pipeline.production.run import Run
from ecibgen.pipeline.production.status import set_seals, status_of
from ecibgen.pipeline.production.summaries import nothing_new
from ecibgen.results import BuildSummary, PlanSummary, Status

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("ecibgen")

_MOST_SHOWN = 30
_NOTHING_NEW = "The previous edition has all of the job's scenes already, so there is nothing to make"


@dataclass(frozen=True)
class Cluster:
    workers: int | None
    scheduler: "str | Client | None"
    progress: Progress | None


def plan_job(loaded: LoadedJob, cluster: Cluster, options: Options, *, preview: bool) -> PlanSummary:
    with _as_failure():
        run = Run(loaded, None, options)
        if not preview and (outline := run.saved_outline()):
            return _told(run, outline, run.changes(outline))
        # Only the output is sure to be seen by the workers of another cluster.
        shared = None if cluster.scheduler is None else run.output.directory
        with _working(loaded, cluster) as runner, temporary_workspace(shared) as workspace:
            try:
                plan, outline = run.plan(workspace, runner)
            except NothingNew:
                log.info(_NOTHING_NEW)
                return nothing_new(loaded.job)
            summary = _told(run, outline, run.changes(outline))
            report = write_preview(plan, run_facts(loaded, summary, runner), workspace, runner) if preview else None
    return replace(summary, report=report)


def build_job(loaded: LoadedJob, cluster: Cluster, options: Options) -> BuildSummary:
    output, edition, run_log, started = (
        Output(loaded.job.output),
        loaded.job.product.edition,
        RunLog(),
        time.monotonic(),
    )
    with (
        _as_failure(),
        run_log.recording(),
        output_workspace(output, edition, begun := output.begun(edition), run_log) as workspace,
    ):
        run = Run(loaded, begun, options)
        run_log.note(f"Building {run.owner} with {', '.join(map(' '.join, versions().items()))}")
        with _reporting_failure(loaded, output, run_log):
            summary, built, runner = _build(run, cluster, workspace)
        if summary.volumes or summary.removed:
            with _failing_as(built, summary):
                report = write_overview(output, run_facts(loaded, summary, runner) | {"errors": built.failures})
            summary = replace(summary, report=str(report))
            run.ledger.clear_news(run.owner)
        for volume in summary.volumes:
            run_log.note(
                " ".join([volume.id, f"is {volume.change}", *filter(None, [volume.reason and f"({volume.reason})"])])
            )
        for name in summary.removed:
            log.warning("%s is no longer part of the job, and was removed", name)
        seconds, reused = round(time.monotonic() - started, 1), max(0, summary.frames - built.frames_built)
        run_log.note(f"Done in {seconds} s: {built.frames_built} frames built, {reused} reused")
    return BuildSummary(
        **vars(summary),
        frames_built=built.frames_built,
        frames_reused=reused,
        seconds=seconds,
        log=str(run_log.path or ""),
    )


def _build(run: Run, cluster: Cluster, workspace: Workspace) -> tuple[PlanSummary, Built, Runner | None]:
    loaded, output, store = run.loaded, run.output, run.output.frames_of(run.owner.key)
    if outline := run.saved_outline():
        changes = run.changes(outline)
        if not (changes.to_write or changes.removed or changes.refusals):
            _told(run, outline, changes)
            run.tend(changes)
            return run.result(outline, changes, Built()), Built(), None
    if loaded.job.encoder == "fast" and cluster.scheduler is None:
        compile_once()
    with _working(loaded, cluster) as runner:
        try:
            plan, outline = run.plan(workspace, runner)
        except NothingNew:
            log.info(_NOTHING_NEW)
            return nothing_new(loaded.job), Built(), runner
        changes = run.changes(outline)
        refuse_to_overwrite(changes, run.ledger)
        facts = run_facts(loaded, _told(run, outline, changes))
        workspace()  # the job is sound, so its output is begun
        run.save(plan, outline)
        run.tend(changes)
        check_space(plan, changes.to_write, output, store)
        if run.ledger.ids() and (changes.to_write or changes.removed):
            write_overview(output, facts | {"unfinished": True, "changes": {}, "removed": ()})
        built = build_volumes(plan, outline, changes, run.owner, runner)
        lesser_news = (EcibError, OSError) if built.failures else ()  # than what stopped the build
        with suppress(*lesser_news):
            write_volume_reports(plan, built, store, facts, runner)
    return run.result(outline, changes, built), built, runner


def status(directory: Path) -> Status:
    with _as_failure():
        return status_of(_ledger_in(directory))


def seal(directory: Path, volumes: Sequence[str], *, undo: bool) -> Status:
    with _as_failure(), (ledger := _ledger_in(directory)).output.locked():
        set_seals(ledger, volumes, undo=undo)
        write_overview(ledger.output, None)
        return status_of(ledger)


def _ledger_in(directory: Path) -> Ledger:
    output = Output(directory.absolute())
    if not output.private.is_dir():
        raise InputError(Problem("no job has built here; give a job's `output`", directory))
    output.check_format()
    return Ledger(output)


def _told(run: Run, outline: Outline, changes: Changes) -> PlanSummary:
    summary = run.summary(outline, changes)
    _log_warnings(summary.warnings)
    for line in upgrade_notice(changes, run.ours):
        log.info(line)
    return summary


@contextmanager
def _working(loaded: LoadedJob, cluster: Cluster) -> Iterator[Runner]:
    with connect(cluster.workers, cluster.scheduler, cluster.progress) as runner, quietly(), loaded.naming_lines():
        if cluster.scheduler is not None and runner.client:
            check_workers(runner.client, loaded.job)
        yield runner


@contextmanager
def _as_failure() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise failure_to_write(error) from None


@contextmanager
def _reporting_failure(loaded: LoadedJob, output: Output, run_log: RunLog) -> Iterator[None]:
    """An output that has volumes must not go on showing the last run's verdict."""
    try:
        yield
    except EcibError as error:
        if run_log.path and Ledger(output).ids():
            with suppress(OSError):
                write_overview(output, run_facts(loaded, None) | {"errors": str(error).splitlines()})
        raise


@contextmanager
def _failing_as(built: Built, summary: PlanSummary) -> Iterator[None]:
    """What stopped the build, such as a full disk, may stop its report too, and is the news."""
    try:
        yield
    finally:
        if built.failures:
            written = f"{len(built.volumes)} of {len(summary.volumes)} volumes were written"
            raise BuildError("\n".join([*built.failures, written]))


def _log_warnings(warnings: Sequence[str]) -> None:
    for count, warning in enumerate(warnings):
        log.log(logging.WARNING if count < _MOST_SHOWN else logging.DEBUG, "%s", warning)
    if len(warnings) > _MOST_SHOWN:
        log.warning("and %d more, which --json and the report list", len(warnings) - _MOST_SHOWN)
