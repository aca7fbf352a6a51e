"""Take over the volumes of format 1 as they stand. It kept no decisions, so times and names must serve."""

import json
from dataclasses import replace

from ecibgen.arc.names import FrameName
from ecibgen.archive.volumes import open_volumes
from ecibgen.errors import InputError
from ecibgen.job.loader import LoadedJob
from ecibgen.pipeline.output.files import read_json
from ecibgen.pipeline.output.ledger import Ledger, VolumeRecord
from ecibgen.pipeline.production.outline import Intended, Outline


def with_their_scenes(record: VolumeRecord, ledger: Ledger) -> VolumeRecord:
    """From its TOC."""
    try:
        (volume,) = open_volumes([ledger.output.directory / record.id])
    except (InputError, ValueError):
        return record
    return replace(record, scenes={name: "" for stored in volume.frames for name in stored.sources})


def adopted(record: VolumeRecord, outline: Outline, loaded: LoadedJob, ledger: Ledger) -> VolumeRecord:
    """With the recipe of the planned volume that it stands for, if neither its sources nor its job have changed."""
    places = {(name[-1], FrameName.parse(name).number) for name in record.frames}

    def shared(volume: Intended) -> tuple[bool, int]:
        common = sum((volume.summary.zone, number) in places for number in volume.numbers)
        return volume.summary.id == record.id, common

    volume = max(outline.volumes, key=shared)
    if not any(shared(volume)):
        return record
    written, report = _last_run(record, ledger), read_json(ledger.output.directory / "report.json")
    names = [scene["name"] for listed in report.get("volumes", ()) for scene in listed.get("scenes", ())]
    is_as_it_was = volume.newest <= written and _job_is_as_it_was(loaded, record, report.get("job"), written)
    # A scene may be new and keep an old time. It was not in the volume, nor among the last run's.
    if (
        not is_as_it_was
        or not outline.accounted >= record.scenes.keys()
        or volume.scenes.keys() - {*record.scenes, *names}
    ):
        return record
    cells = list(volume.summary.cells)
    return replace(record, recipe=volume.recipe, planned_as=volume.summary.id, scenes=volume.scenes, cells=cells)


def _last_run(record: VolumeRecord, ledger: Ledger) -> int:
    """A frame's record was written whenever one of its sources had a new time."""
    zones = {name[-1] for name in record.frames}
    frames = (path for zone in zones for path in ledger.output.private.glob(f"frames/{zone}/*/*.json"))
    return max([ledger.written(record.id), *(path.stat().st_mtime_ns for path in frames)])


def _job_is_as_it_was(loaded: LoadedJob, record: VolumeRecord, last_run: object, written: int) -> bool:
    """The report has the words of the job that was run last, and the record has its own job's overrides."""
    now = json.loads(json.dumps(loaded.document)) | {"output": ""}
    if isinstance(last_run, dict) and now == last_run | {"output": ""}:
        return True
    overrides = all(f"{key}={value}" in record.owner.words for key, value in loaded.overrides.items())
    return overrides and loaded.document.place.file.stat().st_mtime_ns <= written
