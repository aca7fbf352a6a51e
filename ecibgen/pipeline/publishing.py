"""Put a volume together under a temporary name, and give it its own only when it is complete."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass

from ecibgen.arc.grid import Frame
from ecibgen.arc.names import FrameName
from ecibgen.job.media import Medium
from ecibgen.pipeline.files import link_or_copy, write_file
from ecibgen.pipeline.frame_store import FrameRecord
from ecibgen.pipeline.output import Output
from ecibgen.pipeline.planning import Plan, source_entry
from ecibgen.volume.contents import Contents, FrameEntry
from ecibgen.volume.packing import VolumePlan
from ecibgen.volume.shapefiles import shapefiles
from ecibgen.volume.toc import table_of_contents


@dataclass(frozen=True)
class VolumeTask:
    contents: Contents
    checksums: Mapping[int, str]
    """Of each frame, by its number."""
    medium: Medium
    output: Output
    job: str


def contents_of(volume: VolumePlan, plan: Plan, records: Mapping[Frame, FrameRecord]) -> Contents:
    """Less the places that proved to have no imagery."""
    directories = {}
    for cell, numbers in volume.directories.items():
        pairs = [(frame, records[frame]) for frame in map(volume.zone.frame, numbers)]
        if entries := [FrameEntry(f, FrameName.parse(r.name), r.produced, r.sources) for f, r in pairs if r.name]:
            directories[cell] = tuple(entries)
    used = {name for entries in directories.values() for entry in entries for name in entry.sources}
    sources = {name: source_entry(placed) for placed in plan.scenes if (name := placed.scene.metadata.name) in used}
    job = plan.job
    return Contents(volume.id, volume.zone, job.product, job.security, plan.settings.produced, directories, sources)


def publish(task: VolumeTask) -> int:
    """Returns the volume's size."""
    contents, output, name = task.contents, task.output, str(task.contents.id)
    stage = output.staging / name
    shutil.rmtree(stage, ignore_errors=True)
    described = {"TOC.xml": table_of_contents(contents)} | {f"SHAPEFILE/{n}": data for n, data in shapefiles(contents)}
    files = {f"{name}/EPF/{path}": write_file(stage / name / "EPF" / path, [data]) for path, data in described.items()}
    for cell, entries in contents.directories.items():
        for entry in entries:
            path = f"{name}/EPF/{cell}/{entry.name}"
            link_or_copy(output.frames.path(entry.frame), stage / path)
            files[path] = task.checksums[entry.frame.number]
    size = sum((stage / path).stat().st_size for path in files)
    output.withdraw(name)
    output.claim(name, task.job, files)
    for staged in sorted(stage.iterdir(), reverse=True):
        staged.rename(output.directory / staged.name)
    return size
