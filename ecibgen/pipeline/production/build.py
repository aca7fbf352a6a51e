"""From a plan to published volumes."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ecibgen.arc.grid import Frame
from ecibgen.arc.names import VolumeId
from ecibgen.arc.shapes import Shape
from ecibgen.errors import EcibError, InputError, Problem
from ecibgen.mosaic.claims import by_scene_json
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.files import read_json
from ecibgen.pipeline.output.frame_store import FrameRecord
from ecibgen.pipeline.planning.plan import Plan
from ecibgen.pipeline.production.publishing import Published, VolumeTask, contents_of, publish
from ecibgen.pipeline.production.rendering import Outcome, render_frames

log = logging.getLogger("ecibgen")

_MOST_NAMED = 20


@dataclass(frozen=True)
class Built:
    volumes: Mapping[VolumeId, Published]
    records: Mapping[Frame, FrameRecord]
    failures: list[str]
    frames_built: int
    frames_reused: int


def build_volumes(plan: Plan, output: Output, job: str, runner: Runner) -> Built:
    """`job` tells this job's volumes from those of others that share the output."""
    _refuse_to_overwrite(plan, output)
    outcomes = render_frames(plan, output.frames, runner)
    done = {frame: outcome for frame, outcome in outcomes.items() if isinstance(outcome, Outcome)}
    records = {frame: outcome.record for frame, outcome in done.items()}
    failures = _frame_failures(plan, outcomes)
    volumes = {}
    tasks = list(_volume_tasks(plan, records, output, job))
    for task, result in runner.map("Writing volumes", publish, tasks, len(tasks)):
        if isinstance(result, EcibError):
            failures.append(f"{task.contents.id}: {result}")
        else:
            volumes[task.contents.id] = result
    if not failures:
        if not volumes:
            raise InputError(Problem("no source has a valid pixel in the area; check `area` and `nodata`"))
        _write_editable(plan, output)
        _remove_unwanted(output, job, set(volumes), plan.job.product.edition)
        output.frames.keep_only(done)
        for path in set(output.thumbnails.glob("*")) - {t.path for t in plan.thumbnails.values()} - plan.sky.files:
            path.unlink()
    made = [outcome for outcome in done.values() if outcome.record.name]
    reused = sum(outcome.reused for outcome in made)
    return Built(volumes, records, failures, len(made) - reused, reused)


def _write_editable(plan: Plan, output: Output) -> None:
    """The seamlines and the cloud that was found, unless the job reads them from just there."""

    def write(name: str, shapes: Mapping[str, Shape], given: Path | None) -> None:
        if not (given and given.resolve() == (output.directory / name).resolve()):
            output.write_beside(name, by_scene_json(shapes, plan.job.security.classification))

    claims = dict(zip((placed.name for placed in plan.scenes), plan.shares.claims, strict=True))
    write("seamlines.geojson", claims, plan.job.seams.file)
    if plan.sky.found or (output.directory / "clouds.geojson").exists():
        write("clouds.geojson", plan.sky.found, plan.job.seams.cloud_file)


def _refuse_to_overwrite(plan: Plan, output: Output) -> None:
    foreign = [path for volume in plan.volumes for path in output.foreign_files(str(volume.id))]
    if foreign:
        message = "ecibgen did not write this here, and will not replace it; move it away, or choose another output"
        raise InputError(*(Problem(message, path) for path in foreign[:_MOST_NAMED]))


def _frame_failures(plan: Plan, outcomes: Mapping[Frame, Outcome | EcibError]) -> list[str]:
    failed = {str(plan.settings.name_of(frame)): e for frame, e in outcomes.items() if isinstance(e, EcibError)}
    lines = [f"frame {name}: {error}" for name, error in sorted(failed.items())]
    for line in lines[_MOST_NAMED:]:
        log.debug(line)
    return lines if len(lines) <= _MOST_NAMED else [*lines[:_MOST_NAMED], f"and {len(lines) - _MOST_NAMED} more frames"]


def _volume_tasks(plan: Plan, records: Mapping[Frame, FrameRecord], output: Output, job: str) -> Iterator[VolumeTask]:
    """The volumes whose frames are all there."""
    composite = plan.settings if plan.job.composite else None
    for volume in plan.volumes:
        if all(volume.zone.frame(number) in records for number in volume.frames):
            contents = contents_of(volume, plan, records)
            if checksums := {entry.frame.number: records[entry.frame].sha256 for entry in contents.frames}:
                yield VolumeTask(contents, volume.cells, checksums, plan.job.media, composite, output, job)


def _remove_unwanted(output: Output, job: str, wanted: set[VolumeId], edition: int) -> None:
    """Volumes that this job made for this edition and no longer asks for. Other editions and jobs keep theirs."""
    for name in set(output.published()) - set(map(str, wanted)):
        if read_json(output.manifest_path(name)).get("job") != job or not name.endswith(f"{edition:03}"):
            continue
        if foreign := output.foreign_files(name):
            log.warning("%s is no longer part of the job, and stays because it holds %s", name, foreign[0])
            continue
        output.withdraw(name)
        output.manifest_path(name).unlink()
        log.warning("%s is no longer part of the job, and was removed", name)
