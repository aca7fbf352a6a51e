"""From a plan to published volumes."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ecibgen._version import VERSION
from ecibgen.arc.grid import Frame
from ecibgen.arc.shapes import Shape
from ecibgen.errors import EcibError, InputError, Problem
from ecibgen.mosaic.claims import by_scene_json
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.frame_store import FrameRecord
from ecibgen.pipeline.output.ledger import Ledger, VolumeRecord
from ecibgen.pipeline.output.owners import Owner
from ecibgen.pipeline.planning.plan import Plan
from ecibgen.pipeline.production.changes import Changes
from ecibgen.pipeline.production.outline import Intended, Outline
from ecibgen.pipeline.production.publishing import Published, VolumeTask, contents_of, publish
from ecibgen.pipeline.production.rendering import Outcome, render_frames
from ecibgen.volume.packing import VolumePlan

log = logging.getLogger("ecibgen")

_MOST_NAMED = 20


@dataclass(frozen=True)
class Built:
    volumes: Mapping[str, Published] = field(default_factory=dict)
    records: Mapping[Frame, FrameRecord] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    frames_built: int = 0


def refuse_to_overwrite(changes: Changes, ledger: Ledger) -> None:
    message = "ecibgen did not write this here, and will not replace it; move it away, or choose another output"
    foreign = [Problem(message, path) for name in sorted(changes.to_write) for path in ledger.foreign_files(name)]
    if problems := [*changes.refusals, *foreign]:
        raise InputError(*problems[:_MOST_NAMED])


def build_volumes(plan: Plan, outline: Outline, changes: Changes, owner: Owner, runner: Runner) -> Built:
    output = Output(plan.job.output)
    ledger, store = Ledger(output), output.frames_of(owner.key)
    wanted = [pair for pair in zip(plan.volumes, outline.volumes, strict=True) if str(pair[0].id) in changes.to_write]
    frames = {volume.zone.frame(number) for volume, _ in wanted for number in volume.frames}
    staying = (r for r in ledger.records().values() if r.id not in changes.to_write and r.id not in changes.removed)
    standing = {name: digest for record in staying for name, digest in record.frames.items()}
    outcomes = render_frames(plan, frames, standing, store, runner)
    done = {frame: outcome for frame, outcome in outcomes.items() if isinstance(outcome, Outcome)}
    records = {frame: outcome.record for frame, outcome in done.items()}
    failures, volumes = _frame_failures(plan, outcomes), {}
    tasks = list(filter(None, (_task(plan, *pair, changes, records, owner) for pair in wanted)))
    for task, result in runner.map("Writing volumes", publish, tasks, len(tasks)):
        if isinstance(result, EcibError):
            failures.append(f"{task.record.id}: {result}")
        else:
            volumes[task.record.id] = result
    if not failures:
        if not volumes and len(wanted) == len(plan.volumes):
            raise InputError(Problem("no source has a valid pixel in the area; check `area` and `nodata`"))
        for name in changes.removed:
            ledger.announce(name, owner, "removed", "the job no longer asks for it")
            ledger.remove(name)
        _write_editable(plan, output)
        store.keep_only(zone.frame(number) for zone, own in plan.zones.items() for number in own.frames)
        for path in set(output.thumbnails.glob("*")) - plan.thumbnails if plan.thumbnails else ():
            path.unlink()
    return Built(volumes, records, failures, sum(bool(o.record.name) and not o.reused for o in done.values()))


def _task(
    plan: Plan,
    volume: VolumePlan,
    intended: Intended,
    changes: Changes,
    records: Mapping[Frame, FrameRecord],
    owner: Owner,
) -> VolumeTask | None:
    """None unless its frames are all there, and one has imagery."""
    if not all(volume.zone.frame(number) in records for number in volume.frames):
        return None
    contents, name = contents_of(volume, plan, records), str(volume.id)
    checksums = {entry.frame.number: records[entry.frame].sha256 for entry in contents.frames}
    record = VolumeRecord(
        id=name,
        owner=owner,
        files={},
        release=VERSION,
        recipe=intended.recipe,
        scenes=intended.scenes,
        cells=list(intended.summary.cells),
    )
    composite, output, reason = (
        plan.settings if plan.job.composite else None,
        Output(plan.job.output),
        changes.volumes[name].reason,
    )
    task = VolumeTask(contents, volume.cells, checksums, plan.job.media, composite, output, record, reason)
    return task if checksums else None


def _write_editable(plan: Plan, output: Output) -> None:
    """The seamlines and the cloud that was found, unless the job reads them from just there."""

    def write(name: str, shapes: Mapping[str, Shape], given: Path | None) -> None:
        if not (given and given.resolve() == (output.directory / name).resolve()):
            output.write_beside(name, by_scene_json(shapes, plan.job.security.classification))

    claims = dict(zip((placed.name for placed in plan.scenes), plan.shares.claims, strict=True))
    write("seamlines.geojson", claims, plan.job.seams.file)
    if plan.sky.found or (output.directory / "clouds.geojson").exists():
        write("clouds.geojson", plan.sky.found, plan.job.seams.cloud_file)


def _frame_failures(plan: Plan, outcomes: Mapping[Frame, Outcome | EcibError]) -> list[str]:
    failed = {str(plan.settings.name_of(frame)): e for frame, e in outcomes.items() if isinstance(e, EcibError)}
    lines = [f"frame {name}: {error}" for name, error in sorted(failed.items())]
    for line in lines[_MOST_NAMED:]:
        log.debug(line)
    return lines if len(lines) <= _MOST_NAMED else [*lines[:_MOST_NAMED], f"and {len(lines) - _MOST_NAMED} more frames"]
