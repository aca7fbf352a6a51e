"""Lay scenes out on the grid: which frames there are, which layers each needs, and the volumes that hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ecibgen.arc.cells import Cell
from ecibgen.arc.grid import Zone, zones
from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.errors import InputError, Problem
from ecibgen.frame.profile import LONGEST_TEXT
from ecibgen.frame.writing import FrameSettings, license_text
from ecibgen.job.loader import LoadedJob
from ecibgen.mosaic.layers import Layer, layer_in
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.editions import Previous
from ecibgen.pipeline.gaps import square_kilometres
from ecibgen.pipeline.mosaicking import Mosaic
from ecibgen.pipeline.toning import tone_alone
from ecibgen.volume.contents import SourceEntry
from ecibgen.volume.packing import CellImagery, Packer, VolumePlan
from ecibgen.volume.sizes import SizeBounds
from ecibgen.volume.survey import cells_of, frame_numbers, layers_by_frame

MOST_FRAMES = 5_000_000

Cells = Mapping[Zone, Mapping[Cell, CellImagery]]


@dataclass(frozen=True)
class ZonePlan:
    zone: Zone
    layers: list[Layer]
    """Best first."""
    frames: Mapping[int, tuple[int, ...]]
    """For each frame's number, the indices of the layers that touch it."""


def source_entry(placed: PlacedScene) -> SourceEntry:
    return SourceEntry(placed.scene.metadata, placed.gsd, placed.footprint)


def numbers_in(cells: Mapping[Cell, CellImagery]) -> list[int]:
    return sorted({number for imagery in cells.values() for number in imagery.frames})


def wanted_cells(scenes: Sequence[PlacedScene], area: Shape | None, previous: Previous, loaded: LoadedJob) -> Cells:
    gsd = loaded.job.product.gsd
    coverage = merged(placed.footprint for placed in scenes)
    wanted = coverage if area is None else overlap(coverage, area)
    if (count := square_kilometres(wanted) / (2.304 * float(gsd)) ** 2) > MOST_FRAMES:
        message = f"this would make about {count:,.0f} frames, over the limit of {MOST_FRAMES:,}"
        raise InputError(
            loaded.place("product", "gsd").problem(f"{message}; check the GSD, or split the job by `area`")
        )
    by_zone = {}
    for zone in zones(gsd):
        cells = previous.cells_in(zone, area)
        for cell, part in cells_of(wanted, zone):
            old = cells.get(cell, CellImagery(part, frozenset()))
            if numbers := frame_numbers(part, zone) | old.frames:
                cells[cell] = CellImagery(part if old.shape is part else merged([part, old.shape]), numbers)
        if cells:
            by_zone[zone] = cells
    if not by_zone:
        edges = ", ".join(f"{edge:.4f}" for edge in coverage.bounds)
        message = f"no source has imagery in the area; they lie within [{edges}] (west, south, east, north)"
        raise InputError(loaded.place("area").problem(message))
    return by_zone


def plan_zone(
    zone: Zone, numbers: list[int], scenes: list[PlacedScene], mosaic: Mosaic, previous: Previous, bands: int
) -> ZonePlan:
    trios = zip(scenes, mosaic.toning.tones, mosaic.claims, strict=True)
    layers = [layer for trio in trios if (layer := layer_in(zone, *trio))]
    frames = layers_by_frame([layer.region for layer in layers], numbers, zone)
    for frame, parts in previous.parts.items():
        if frame.zone == zone and frames.get(frame.number):
            start = len(layers)
            for part in parts:
                tone = tone_alone(part, bands, "none")
                around = overlap(mosaic.inherited, part.footprint)
                layers += filter(None, [layer_in(zone, part, tone, around, inherited=True)])
            frames[frame.number] += tuple(range(start, len(layers)))
    return ZonePlan(zone, layers, frames)


def pack(
    plan: ZonePlan, cells: Mapping[Cell, CellImagery], settings: FrameSettings, previous: Previous, loaded: LoadedJob
) -> list[VolumePlan]:
    job, zone = loaded.job, plan.zone
    inherited = {frame.number: old.stored for frame, old in previous.frames.items() if frame.zone == zone}
    sources = [source_entry(layer.placed) for layer in plan.layers]
    packer = Packer(
        job, zone, cells, SizeBounds(zone, settings, job.product, sources, plan.frames, inherited, previous.sources)
    )
    volumes, problems = packer.pack(), list[Problem]()
    if too_large := [volume for volume in volumes if packer.overflow(volume)]:
        largest = max(too_large, key=lambda volume: volume.most_bytes)
        others = f" ({len(too_large) - 1} more do not fit either)" * (len(too_large) > 1)
        problems.append(loaded.place("media").problem(f"{packer.overflow(largest)}{others}"))
    for indices in set(plan.frames.values()):
        metadata = [sources[index].metadata for index in indices]
        if (size := len(license_text(item.license for item in metadata))) > LONGEST_TEXT:
            names = ", ".join(item.name for item in metadata if item.license)
            message = f"the licences of {names} come to {size:,} bytes, and a frame holds {LONGEST_TEXT:,}"
            problems.append(loaded.place("sources").problem(f"{message}; give shorter texts with `license`"))
            break
    if problems:
        raise InputError(*problems)
    return volumes
