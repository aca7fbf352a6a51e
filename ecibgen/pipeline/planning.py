"""Every decision that spans frames, made once. A frame's bytes follow from the plan and its place alone."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import shapely

from ecibgen.arc.grid import Zone
from ecibgen.arc.shapes import Shape, merged, overlap, to_zone
from ecibgen.frame.writing import FrameSettings
from ecibgen.job.areas import area_shape
from ecibgen.job.loader import LoadedJob
from ecibgen.job.schema import Job
from ecibgen.mosaic.claims import clear_ground, hidden, is_sliver, read_seamlines
from ecibgen.mosaic.order import best_first
from ecibgen.ortho.accuracy import with_accuracy
from ecibgen.ortho.coverage import check_terrain
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.aligning import align
from ecibgen.pipeline.editions import Previous, open_previous
from ecibgen.pipeline.gaps import find_gaps
from ecibgen.pipeline.layout import Cells, ZonePlan, numbers_in, pack, plan_zone, wanted_cells
from ecibgen.pipeline.mosaicking import Mosaic, Workspace, decide_mosaic
from ecibgen.pipeline.references import Reference, open_reference
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.pipeline.scenes import survey_scenes
from ecibgen.pipeline.seam_facts import describe_seams
from ecibgen.results import SceneAlignment, Seam
from ecibgen.volume.contents import SourceEntry
from ecibgen.volume.packing import VolumePlan
from ecibgen.volume.survey import frame_boxes, layers_by_frame

_NOTABLY_COARSER = 1.1


@dataclass(frozen=True)
class Plan:
    job: Job
    settings: FrameSettings
    scenes: list[PlacedScene]
    """Best first."""
    mosaic: Mosaic
    previous: Previous
    zones: Mapping[Zone, ZonePlan]
    volumes: list[VolumePlan]
    gaps: list[Shape]
    alignment: list[SceneAlignment]
    seams: list[Seam]
    warnings: list[str]
    passed_over: list[str]

    @cached_property
    def inherited_sources(self) -> tuple[SourceEntry, ...]:
        """The previous edition's sources that still show."""
        kept, gsd = self.mosaic.inherited, float(self.job.product.gsd)
        return tuple(source for source in self.previous.sources if not is_sliver(overlap(source.footprint, kept), gsd))


def make_plan(loaded: LoadedJob, produced: str, workspace: Workspace, runner: Runner) -> Plan:
    job, warnings = loaded.job, list(loaded.notes)
    gsd, settings = float(job.product.gsd), FrameSettings.of(job, produced)
    area = area_shape(job.area) if job.area else None
    previous = open_previous(loaded, runner)
    survey = survey_scenes(loaded, runner, warnings)
    drawn = read_seamlines(job.seams.file, [s.scene.metadata.name for s in survey.scenes]) if job.seams.file else {}
    scenes = previous.new_scenes(best_first(survey.scenes, gsd), runner, survey.passed_over)
    scenes = _less_hidden(scenes, set(drawn), job, survey.passed_over)
    ground = merged(placed.footprint for placed in scenes)

    # Without a reference of the job's own, a new edition is fitted to the last.
    control = tones = Reference()
    if job.alignment.reference:
        control = open_reference(job.alignment.reference, job, ground, runner, job.alignment.reference_accuracy)
    if job.radiometry.reference:
        tones = open_reference(job.radiometry.reference, job, ground, runner)
    control = previous.reference if job.alignment.tie_points and not job.alignment.reference else control
    tones = previous.reference if job.radiometry.balance and not job.radiometry.reference else tones

    alignment = align(scenes, job, control, runner, warnings)
    cells = wanted_cells(alignment.scenes, area, previous, loaded)
    scenes = _over_terrain(alignment.scenes, cells, job, runner, warnings)
    mosaic = decide_mosaic(scenes, job, drawn, tones, previous, workspace, runner)
    zone_plans = {
        zone: plan_zone(zone, numbers_in(own), scenes, mosaic, previous, settings.bands) for zone, own in cells.items()
    }
    volumes = [
        volume for zone, own in cells.items() for volume in pack(zone_plans[zone], own, settings, previous, loaded)
    ]
    warnings += _warnings(scenes, zone_plans, job)
    return Plan(
        job,
        settings,
        scenes,
        mosaic,
        previous,
        zone_plans,
        sorted(volumes, key=lambda volume: str(volume.id)),
        find_gaps(merged([previous.coverage, *(placed.footprint for placed in scenes)]), area, gsd),
        alignment.report,
        describe_seams(scenes, mosaic.claims, alignment, mosaic.toning, gsd),
        _rarest_first(warnings),
        survey.passed_over,
    )


def _less_hidden(scenes: list[PlacedScene], drawn: set[str], job: Job, passed_over: list[str]) -> list[PlacedScene]:
    """A hidden scene stays if it has control points, which may hold the others, or seamlines of its own."""
    gsd = float(job.product.gsd)
    clear = [clear_ground(p, gsd, job.seams.feather) if job.seams.fill_clouds else p.footprint for p in scenes]
    unseen = {
        i
        for i in hidden(scenes, clear, gsd)
        if not scenes[i].scene.control and scenes[i].scene.metadata.name not in drawn
    }
    passed_over += (f"{scenes[index].scene.path}: better scenes hide all of it" for index in sorted(unseen))
    return [placed for index, placed in enumerate(scenes) if index not in unseen]


def _over_terrain(
    scenes: list[PlacedScene], cells: Cells, job: Job, runner: Runner, warnings: list[str]
) -> list[PlacedScene]:
    """With the terrain's error in their accuracy. Frames are whole, so it must cover all of a scene that is in one."""
    raw = [index for index, placed in enumerate(scenes) if placed.scene.needs_terrain]
    tasks = []
    for zone, own in cells.items():
        regions, numbers = [to_zone(scenes[index].footprint, zone) for index in raw], dict[int, list[int]]()
        for number, touching in layers_by_frame(regions, numbers_in(own) if raw else [], zone).items():
            for position in touching:
                numbers.setdefault(position, []).append(number)
        tasks += [(raw[at], scenes[raw[at]], zone, regions[at], numbers[at]) for at in sorted(numbers)]
    errors = dict.fromkeys(raw, 0.0)
    check = partial(_check_terrain, job.elevation.accuracy if job.elevation else None)
    for (index, placed, *_), (error, notes) in zip(
        tasks, unwrapped(runner.all("Checking terrain", check, tasks)), strict=True
    ):
        errors[index] = max(errors[index], error)
        warnings += (f"{placed.scene.path}: {note}" for note in notes)
    return [
        with_accuracy(p, p.scene.metadata.absolute_accuracy, errors[i]) if i in errors else p
        for i, p in enumerate(scenes)
    ]


def _check_terrain(
    accuracy: float | None, task: tuple[int, PlacedScene, Zone, Shape, list[int]]
) -> tuple[float, list[str]]:
    _, placed, zone, region, numbers = task
    frames = shapely.coverage_union_all(frame_boxes([zone.frame(number) for number in numbers]))
    return check_terrain(placed, zone, overlap(region, frames), accuracy)


def _rarest_first(warnings: list[str]) -> list[str]:
    """What is said of a thousand files alike must not bury what is said of one."""
    causes = {warning: re.sub(r"[0-9.]+", "", warning.split(": ", 1)[-1]) for warning in warnings}
    counts = Counter(causes.values())
    return sorted(causes, key=lambda warning: counts[causes[warning]])


def _warnings(scenes: list[PlacedScene], zone_plans: Mapping[Zone, ZonePlan], job: Job) -> list[str]:
    gsd = float(job.product.gsd)
    used = {
        plan.layers[index].placed.scene.metadata.name
        for plan in zone_plans.values()
        for indices in set(plan.frames.values())
        for index in indices
    }
    warnings = []
    for placed in scenes:
        if placed.scene.metadata.name not in used:
            warnings.append(f"{placed.scene.path}: it lies outside the area, and is not used")
        elif placed.gsd > _NOTABLY_COARSER * gsd:
            warnings.append(
                f"{placed.scene.path}: its {placed.gsd:.3g} m pixels are coarser than the product's {gsd:g} m"
            )
    if vague := [s for s in scenes if s.scene.metadata.relative_accuracy is None and s.scene.metadata.name in used]:
        warnings.append(
            f"{vague[0].scene.path}{f' and {len(vague) - 1} more' * (len(vague) > 1)}: ACCHZB will give no relative "
            "accuracy, which conforms, but which GDAL misreads; set `accuracy.relative` if you know it"
        )
    if job.product.standard_date is None:
        warnings.append("TOC.xml's standard_date is 0001-01-01; set product.standard_date from MIL-PRF-32466A's cover")
    return warnings
