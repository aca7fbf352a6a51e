"""What `plan` and `build` return."""

from dataclasses import replace
from pathlib import Path

from ecibgen.pipeline.planning.gaps import describe_gaps
from ecibgen.pipeline.planning.plan import Plan
from ecibgen.pipeline.production.build import Built
from ecibgen.pipeline.production.preflight import disk_bytes
from ecibgen.pipeline.production.source_facts import describe_source
from ecibgen.results import BuildSummary, PlanSummary, VolumeSummary
from ecibgen.udf.media import Medium
from ecibgen.volume.packing import VolumePlan


def plan_summary(plan: Plan, report: Path | None) -> PlanSummary:
    medium = plan.job.media
    return PlanSummary(
        output=str(plan.job.output),
        media=medium.name,
        scenes=tuple(placed.name for placed in plan.scenes),
        volumes=tuple(_volume(volume, medium, len(volume.frames), volume.most_bytes) for volume in plan.volumes),
        frames=sum(len(zone_plan.frames) for zone_plan in plan.zones.values()),
        disk_bytes=disk_bytes(plan),
        passed_over=tuple(plan.passed_over),
        gaps=describe_gaps(plan.gaps),
        alignment=tuple(plan.alignment),
        seams=tuple(plan.seams),
        warnings=tuple(plan.warnings),
        sources=tuple(map(describe_source, plan.scenes)),
        report=None if report is None else str(report),
    )


def _volume(volume: VolumePlan, medium: Medium, frames: int, size: int) -> VolumeSummary:
    cells = tuple(map(str, volume.cells))
    return VolumeSummary(
        id=str(volume.id), zone=volume.zone.code, cells=cells, frames=frames, bytes=size, fill=medium.fill(size)
    )


def build_summary(plan: Plan, built: Built, report: Path, seconds: float, log: Path | None) -> BuildSummary:
    published = [(volume, built.volumes[volume.id]) for volume in plan.volumes if volume.id in built.volumes]
    volumes = tuple(_volume(volume, plan.job.media, done.frames, done.size) for volume, done in published)
    summary = replace(plan_summary(plan, report), volumes=volumes, frames=built.frames_built + built.frames_reused)
    return BuildSummary(
        **vars(summary),
        frames_built=built.frames_built,
        frames_reused=built.frames_reused,
        seconds=seconds,
        log=str(log),
    )
