"""What a plan would do to the volumes in its output: the operator's burn list."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from ecibgen._version import VERSION
from ecibgen.arc.names import FrameName
from ecibgen.errors import Problem
from ecibgen.pipeline.output.ledger import LABEL, Ledger, VolumeRecord
from ecibgen.pipeline.output.owners import Owner
from ecibgen.pipeline.production.outline import Intended, Outline
from ecibgen.pipeline.production.restoring import can_restore
from ecibgen.results import VolumeSummary

_NEXT_EDITION = "for the next edition, raise `product.edition` and set `previous` to this output"
_MOST_NAMED = 3


@dataclass(frozen=True)
class Options:
    replan: bool = False
    replace: bool = False


@dataclass
class Changes:
    volumes: dict[str, VolumeSummary] = field(default_factory=dict)
    to_write: set[str] = field(default_factory=set)
    to_restore: set[str] = field(default_factory=set)
    removed: list[str] = field(default_factory=list)
    refusals: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, volume: VolumeSummary, change: str, reason: str = "", *, write: bool = False) -> None:
        self.volumes[volume.id] = replace(volume, change=change, reason=reason)
        self.to_write |= {volume.id} if write else set()
        if change == "held":
            self.warnings.append(f"{volume.id} is held: {reason}")


def changes_by(
    outline: Outline, owner: Owner, ours: Mapping[str, VolumeRecord], ledger: Ledger, options: Options
) -> Changes:
    """`ours` are the records of this job and edition."""
    changes, planned = Changes(), {volume.summary.id: volume for volume in outline.volumes}
    stand_ins = {r.planned_as: r for r in ours.values() if r.planned_as in planned and r.id not in planned}
    stand_ins = {name: r for name, r in stand_ins.items() if r.recipe == planned[name].recipe and not options.replan}
    unwanted = [record for record in ours.values() if record.id not in planned and record not in stand_ins.values()]
    kept = {record.id: reason for record in unwanted if (reason := _reason_to_keep(record, outline, ledger, options))}
    for name, volume in planned.items():
        record = stand_ins.get(name) or ours.get(name) or ledger.read(name)
        if record and record.id not in ours and _is_anothers(record, volume, owner, ledger):
            _displace(record, volume, changes, ledger, options)
        elif rival := next((r for r in unwanted if r.id in kept and _share_ground(r, volume)), None):
            changes.note(volume.summary, "held", f"it would take the place of {rival.id}, which stays")
        else:
            _compare(record, volume, outline, changes, ledger, options)
    held = [planned[name] for name, volume in changes.volumes.items() if volume.change == "held" and name in planned]
    for record in unwanted:
        waiting = (f"it stays until {v.summary.id} can take its place" for v in held if _share_ground(record, v))
        if reason := kept.get(record.id) or next(waiting, ""):
            changes.note(as_published(record), "held", reason)
        else:
            changes.removed.append(record.id)
    for name in sorted(name for name in changes.to_write if changes.volumes[name].change != "unchanged"):
        if ledger.has_edited_label(name):
            changes.warnings.append(f"{name}{LABEL} was edited, and stays; check it, or delete it for a new one")
    return changes


def as_published(record: VolumeRecord, planned: VolumeSummary | None = None) -> VolumeSummary:
    zone = next(iter(record.frames), "?")[-1]
    known = planned or VolumeSummary(id=record.id, zone=zone, cells=tuple(record.cells), frames=0, bytes=0, fill=None)
    fill = known.fill and known.fill * record.size / known.bytes
    return replace(known, id=record.id, frames=len(record.frames), bytes=record.size, fill=fill)


def _compare(
    record: VolumeRecord | None, volume: Intended, outline: Outline, changes: Changes, ledger: Ledger, options: Options
) -> None:
    summary = replace(volume.summary, id=record.id if record else volume.summary.id)
    is_old = bool(record and record.release != VERSION)
    stands = bool(record and record.recipe == volume.recipe and not (options.replan and is_old and not record.seal))
    faults = ledger.faults(record) if record and (stands or record.seal) else []
    if record and record.seal:
        summary = replace(summary, shortfalls=())
        if faults:
            changes.warnings.append(f"{record.id} is sealed, and {faults[0]}; restore it, or `ecibgen seal --undo`")
        reason = f"it is sealed, and {_difference(record, volume)}; {_NEXT_EDITION}"
        changes.note(summary, *(("unchanged", "it is sealed") if stands else ("held", reason)))
    elif volume.absent:
        reason = f"{_some(volume.absent)} is gone or cannot be read; restore it, or `exclude` it to go on without"
        changes.note(summary, "held", reason)
    elif summary.shortfalls:
        changes.note(summary, "held", "; ".join(summary.shortfalls))
    elif record is None:
        changes.note(summary, "new", write=True)
    elif not stands and (reason := _misses(record, outline, options)):
        changes.note(summary, "held", reason)
    elif not stands:
        changes.note(summary, "changed", _difference(record, volume), write=True)
    elif faults and is_old and can_restore(record, ledger.faulty(record)):
        changes.note(summary, "unchanged", f"mended, since {faults[0]}")
        changes.to_restore.add(record.id)
    elif faults:
        changes.note(volume.summary, "changed" if is_old else "unchanged", f"mended, since {faults[0]}", write=True)
    else:
        changes.note(summary, "unchanged", f"as release {record.release} made it" if is_old else "")


def _difference(record: VolumeRecord, volume: Intended) -> str:
    before, now = record.scenes, volume.scenes
    kinds = {
        "new": now.keys() - before.keys(),
        "no longer in it": before.keys() - now.keys(),
        "changed or decided afresh": {name for name in now if before.get(name) not in (None, "", now[name])},
    }
    found = [f"{_some(names)} {'is' if len(names) == 1 else 'are'} {kind}" for kind, names in kinds.items() if names]
    if record.recipe == volume.recipe:
        return "it is decided afresh by this release"
    return "; ".join(found) or ("the job's settings have changed" if record.recipe else "its job or sources are newer")


def _some(names: "set[str] | tuple[str, ...]") -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(sorted(names)[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _misses(record: VolumeRecord, outline: Outline, options: Options) -> str:
    """With no saved plan to say why a scene has gone, it is not taken to have been given up."""
    unknown = {name for name in record.scenes if name not in outline.accounted}
    gone = {name for name in unknown if not any(name in line for line in outline.summary.passed_over)}
    return (
        f"{_some(gone)} is gone; restore it, or go on without it by --replace" if gone and not options.replace else ""
    )


def _reason_to_keep(record: VolumeRecord, outline: Outline, ledger: Ledger, options: Options) -> str:
    if record.seal:
        return "it is sealed, though the job no longer asks for it"
    if foreign := ledger.foreign_files(record.id):
        return f"the job no longer asks for it, but it holds {foreign[0]}"
    return _misses(record, outline, options)


def _share_ground(record: VolumeRecord, volume: Intended) -> bool:
    """A cell and one of its quadrants do."""
    pairs = ((ours, theirs) for ours in record.cells for theirs in volume.summary.cells if ours[:7] == theirs[:7])
    return record.id[12:14] == volume.summary.id[12:14] and any(a in b or b in a for a, b in pairs)


def _is_anothers(record: VolumeRecord, volume: Intended, owner: Owner, ledger: Ledger) -> bool:
    """One of the same job with other overrides is ours to replace, if nothing in it would be lost."""
    if record.recipe == volume.recipe:
        return False
    numbers = {FrameName.parse(name).number for name in record.frames}
    loses_nothing = numbers <= set(volume.numbers) and record.scenes.keys() <= volume.scenes.keys()
    return not (owner.is_kin_of(record.owner, ledger.output.directory) and loses_nothing)


def _displace(record: VolumeRecord, volume: Intended, changes: Changes, ledger: Ledger, options: Options) -> None:
    if record.seal:
        changes.note(volume.summary, "held", f"it is sealed, and was made by {record.owner}; {_NEXT_EDITION}")
    elif not options.replace:
        message = f"it was made by another job, {record.owner}; give both jobs' sources to one, or use --replace"
        changes.refusals.append(Problem(message, ledger.output.directory / record.id))
        changes.note(volume.summary, "held", message)
    elif volume.absent or volume.summary.shortfalls:
        changes.note(volume.summary, "held", "; ".join(volume.summary.shortfalls) or "a source is gone")
    else:
        changes.note(volume.summary, "changed", f"it replaces that of {record.owner}", write=True)


def upgrade_notice(changes: Changes, ours: Mapping[str, VolumeRecord]) -> Iterator[str]:
    old = [
        r for r in ours.values() if r.release != VERSION and r.id in changes.volumes and r.id not in changes.to_write
    ]
    if old := [record for record in old if not record.seal]:
        until = "until their sources or their job change, or --replan"
        yield f"{len(old)} volume(s) stay as release {old[0].release} made them, {until}"
