"""Every decision that spans frames, made once. A frame's bytes follow from the plan and its place alone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import shapely

from ecibgen.arc.grid import Zone, zones
from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.errors import InputError, Problem
from ecibgen.frame.profile import LONGEST_TEXT
from ecibgen.frame.writing import FrameSettings, license_text
from ecibgen.job.areas import area_shape
from ecibgen.job.loader import LoadedJob
from ecibgen.job.schema import Job
from ecibgen.mosaic.layers import Layer, layer_in
from ecibgen.mosaic.order import best_first
from ecibgen.mosaic.stretch import choose_stretch
from ecibgen.mosaic.tone import Tone
from ecibgen.ortho.coverage import check_terrain
from ecibgen.ortho.models import RpcModel
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.gaps import find_gaps, square_kilometres
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.pipeline.scenes import survey_scenes
from ecibgen.results import Gap
from ecibgen.volume.contents import SourceEntry
from ecibgen.volume.packing import CellImagery, Packer, VolumePlan
from ecibgen.volume.sizes import SizeBounds
from ecibgen.volume.survey import cells_of, frame_boxes, frame_numbers, layers_by_frame

MOST_FRAMES = 5_000_000

_NOTABLY_COARSER = 1.1


@dataclass(frozen=True)
class ZonePlan:
    zone: Zone
    layers: list[Layer]
    """Best first."""
    frames: Mapping[int, tuple[int, ...]]
    """For each frame's number, the indices of the layers that touch it."""


@dataclass(frozen=True)
class Plan:
    job: Job
    settings: FrameSettings
    scenes: list[PlacedScene]
    zones: Mapping[Zone, ZonePlan]
    volumes: list[VolumePlan]
    gaps: list[Gap]
    warnings: list[str]


def source_entry(placed: PlacedScene) -> SourceEntry:
    return SourceEntry(placed.scene.metadata, placed.gsd, placed.footprint)


def make_plan(loaded: LoadedJob, produced: str, runner: Runner) -> Plan:
    job, warnings = loaded.job, list(loaded.notes)
    gsd, settings = job.product.gsd, FrameSettings.of(job, produced)
    area = area_shape(job.area) if job.area else None
    scenes = best_first(survey_scenes(loaded, runner, warnings), float(gsd))
    tones = [Tone(choose_stretch(s.scene.raster, s.census, job.radiometry.stretch), job.product.bands) for s in scenes]
    coverage = merged(placed.footprint for placed in scenes)
    wanted = coverage if area is None else overlap(coverage, area)
    _check_size(wanted, loaded)
    zone_plans, volumes, problems = {}, list[VolumePlan](), list[Problem]()
    for zone in zones(gsd):
        cells = {cell: CellImagery(part, frame_numbers(part, zone)) for cell, part in cells_of(wanted, zone)}
        if not (cells := {cell: imagery for cell, imagery in cells.items() if imagery.frames}):
            continue
        layers = [layer for pair in zip(scenes, tones, strict=True) if (layer := layer_in(zone, *pair))]
        numbers = sorted({number for imagery in cells.values() for number in imagery.frames})
        frames = layers_by_frame([layer.region for layer in layers], numbers, zone)
        zone_plans[zone] = ZonePlan(zone, layers, frames)
        sizes = SizeBounds(zone, settings, job.product, [source_entry(layer.placed) for layer in layers], frames)
        packer = Packer(job, zone, cells, sizes)
        volumes += (packed := packer.pack())
        if too_large := [volume for volume in packed if packer.overflow(volume)]:
            largest = max(too_large, key=lambda volume: volume.most_bytes)
            others = f" ({len(too_large) - 1} more do not fit either)" * (len(too_large) > 1)
            problems.append(loaded.place("media").problem(f"{packer.overflow(largest)}{others}"))
    if not volumes:
        west, south, east, north = coverage.bounds
        message = (
            f"no source has imagery in the area; they lie within [{west:.4f}, {south:.4f}, {east:.4f}, {north:.4f}]"
        )
        raise InputError(loaded.place("area").problem(f"{message} (west, south, east, north)"))
    problems += _license_problems(zone_plans.values(), loaded)
    try:
        warnings += _check_terrain(zone_plans.values(), runner)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)
    warnings += _scene_warnings(scenes, zone_plans.values(), float(gsd))
    if job.product.standard_date is None:
        warnings.append("TOC.xml's standard_date is 0001-01-01; set product.standard_date from MIL-PRF-32466A's cover")
    volumes.sort(key=lambda volume: str(volume.id))
    gaps = find_gaps(coverage, area, float(gsd))
    return Plan(job, settings, scenes, zone_plans, volumes, gaps, list(dict.fromkeys(warnings)))


def _check_size(wanted: Shape, loaded: LoadedJob) -> None:
    frames = square_kilometres(wanted) / (2.304 * float(loaded.job.product.gsd)) ** 2
    if frames > MOST_FRAMES:
        message = f"this would make about {frames:,.0f} frames, over the limit of {MOST_FRAMES:,}"
        raise InputError(
            loaded.place("product", "gsd").problem(f"{message}; check the GSD, or split the job by `area`")
        )


def _license_problems(zone_plans: Iterable[ZonePlan], loaded: LoadedJob) -> list[Problem]:
    for plan in zone_plans:
        for indices in set(plan.frames.values()):
            metadata = [plan.layers[index].placed.scene.metadata for index in indices]
            if (size := len(license_text(item.license for item in metadata))) > LONGEST_TEXT:
                names = ", ".join(item.name for item in metadata if item.license)
                message = f"the licences of {names} come to {size:,} bytes, and a frame holds {LONGEST_TEXT:,}"
                return [loaded.place("sources").problem(f"{message}; give shorter texts with `license`")]
    return []


def _check_terrain(zone_plans: Iterable[ZonePlan], runner: Runner) -> list[str]:
    """Frames are rendered whole, so the terrain must cover all of a scene that falls in any of them."""
    tasks = []
    for plan in zone_plans:
        numbers: dict[int, list[int]] = {}
        for number, indices in plan.frames.items():
            for index in indices:
                numbers.setdefault(index, []).append(number)
        tasks += [
            (layer, plan.zone, numbers[index])
            for index, layer in enumerate(plan.layers)
            if index in numbers and isinstance(layer.placed.model, RpcModel)
        ]
    return [note for notes in unwrapped(runner.all("Checking terrain", _check_layer, tasks)) for note in notes]


def _check_layer(task: tuple[Layer, Zone, list[int]]) -> list[str]:
    layer, zone, numbers = task
    frames = shapely.coverage_union_all(frame_boxes([zone.frame(number) for number in numbers]))
    notes = check_terrain(layer.placed, zone, overlap(layer.region, frames))
    return [f"{layer.placed.scene.path}: {note}" for note in notes]


def _scene_warnings(scenes: list[PlacedScene], zone_plans: Iterable[ZonePlan], gsd: float) -> list[str]:
    used = {
        plan.layers[index].placed.scene.metadata.name
        for plan in zone_plans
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
    return warnings
