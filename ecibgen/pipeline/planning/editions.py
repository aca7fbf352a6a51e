"""The edition that a job updates (3.7.1.c, 3.16). It is only ever read."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import shapely

from ecibgen.arc.cells import Cell
from ecibgen.arc.grid import METRES_PER_DEGREE, Frame, Zone
from ecibgen.arc.shapes import Shape, geographic_bounds, geographic_box, merged, overlap
from ecibgen.archive.inheritance import InheritedFrame, read_frame, scenes_in, source_rows
from ecibgen.archive.volumes import StoredVolume, open_volumes
from ecibgen.errors import InputError, Problem
from ecibgen.frame.stored import StoredFrame
from ecibgen.job.loader import SettingError
from ecibgen.job.schema import Product
from ecibgen.nitf.security import Marking, tidied
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.planning.references import Reference
from ecibgen.volume.contents import SourceEntry
from ecibgen.volume.coverage import cells_of
from ecibgen.volume.packing import CellImagery


@dataclass(frozen=True)
class Previous:
    """Empty for a first edition."""

    volumes: list[StoredVolume] = field(default_factory=list)
    frames: dict[Frame, InheritedFrame] = field(default_factory=dict)
    sources: list[SourceEntry] = field(default_factory=list)
    parts: dict[Frame, list[PlacedScene]] = field(default_factory=dict)
    """Each source's part of each frame that a new scene touches."""
    ranks: dict[str, int] = field(default_factory=dict)
    """The order of the job's scenes, with those that are in the edition already."""
    cloud: dict[str, Shape] = field(default_factory=dict)
    """The edition's, as each new scene shows it up."""

    @cached_property
    def reference(self) -> Reference:
        scenes = [self.frames[frame].whole for frame in self.parts]
        return Reference(scenes, max((s.scene.metadata.absolute_accuracy for s in scenes), default=None), finished=True)

    @cached_property
    def coverage(self) -> Shape:
        return merged(frame.whole.footprint for frame in self.frames.values())

    def has(self, placed: PlacedScene) -> bool:
        names, days = self._names_and_days
        return placed.name in names and placed.scene.metadata.acquired[:8] in days

    @cached_property
    def _names_and_days(self) -> tuple[set[str], set[str]]:
        names = {name for frame in self.frames.values() for name in frame.stored.sources}
        return names, {source.metadata.acquired[:8] for source in self.sources}

    def opened_under(self, scenes: list[PlacedScene], runner: Runner) -> "Previous":
        """With the parts of the frames that new scenes touch. `scenes` are all the job's, best first."""
        new = [placed for placed in scenes if not self.has(placed)]
        frames = list(self.frames.values())
        tree = shapely.STRtree([frame.whole.footprint for frame in frames])
        hits = (tree.query(p.footprint, "dwithin", margin_of(p)).tolist() for p in new)
        touched = [frames[index] for index in sorted({index for near in hits for index in near})]
        parts = unwrapped(runner.all("Opening frames", scenes_in, touched))
        return replace(
            self,
            parts={frame.stored.frame: own for frame, own in zip(touched, parts, strict=True)},
            ranks={placed.name: rank for rank, placed in enumerate(scenes)},
        )

    @cached_property
    def _all_parts(self) -> Reference:
        return Reference([part for parts in self.parts.values() for part in parts])

    def better_than(self, placed: PlacedScene) -> list[PlacedScene]:
        return [part for part in self._all_parts.under(placed.footprint)[0] if self._outranks(part, placed)]

    def open_to(self, placed: PlacedScene, ground: Shape) -> Shape:
        """A new scene's ground, less where the edition has better imagery that is clear."""
        if not (better := self.better_than(placed)):
            return ground
        kept = merged(part.footprint for part in better)
        return ground.difference(kept.difference(self.cloud[placed.name]) if placed.name in self.cloud else kept)

    def _outranks(self, old: PlacedScene, new: PlacedScene) -> bool:
        ours, theirs = old.scene.metadata, new.scene.metadata
        if ours.name in self.ranks and ours.name != theirs.name:
            return self.ranks[ours.name] < self.ranks[theirs.name]
        if new.scene.priority:
            return new.scene.priority < 0
        finer = new.gsd < 0.8 * max(ours.captured_gsd or (0,)) and max(ours.captured_gsd or (0,)) > 1.2 * old.gsd
        return ours.acquired[:8] > theirs.acquired[:8] and not finer

    def cells_in(self, zone: Zone, area: Shape | None) -> dict[Cell, CellImagery]:
        """The edition's cells and their frames. Frames spill beyond their volume, and that makes no new cell."""
        shapes, numbers = defaultdict(list), defaultdict(set)
        for volume in (volume for volume in self.volumes if volume.frames[0].frame.zone == zone):
            extent = _extent(volume) if area is None else overlap(_extent(volume), area)
            for stored in volume.frames:
                imagery = self.frames[stored.frame].whole.footprint
                # A frame is filed under the cell that holds most of it, which may hold none of its imagery.
                stray = imagery if area is None else overlap(imagery, area)
                for cell, part in cells_of(overlap(imagery, extent) or stray, zone):
                    shapes[cell].append(part)
                    numbers[cell].add(stored.frame.number)
        return {cell: CellImagery(merged(shapes[cell]), frozenset(numbers[cell])) for cell in shapes}


def margin_of(placed: PlacedScene) -> float:
    """The degrees by which alignment may yet move a scene."""
    metres = 3 * placed.scene.metadata.absolute_accuracy + 40 * placed.gsd
    return metres / METRES_PER_DEGREE / max(math.cos(math.radians(placed.centre[1])), 0.01)


def _extent(volume: StoredVolume) -> Shape:
    cells = merged(shapely.box(*cell.bounds) for cell in volume.directories)
    if volume.id.extent != "M":
        return cells
    # A cell has no directory if its frames lie mostly in others, so it may be any north and east of the corner.
    corner, zone = volume.id.corner, volume.frames[0].frame.zone
    east = 180 if zone.polar else (geographic_bounds(cells)[2] + 1 + 180) % 360 - 180
    return cells | geographic_box(-180 if zone.polar else corner.west, corner.south, east, 90)


def open_previous(paths: Sequence[Path], product: Product, marking: Marking, runner: Runner) -> Previous:
    if not paths:
        return Previous()
    volumes = _latest_before(product, open_volumes(paths))
    by_version = sorted((stored for volume in volumes for stored in volume.frames), key=lambda s: s.name.version)
    newest = {stored.frame: stored for stored in by_version}
    sums = {stored: digest for volume in volumes for stored, digest in volume.checksums().items()}
    frames = unwrapped(runner.all("Opening edition", _checked, [(s, sums.get(s)) for s in newest.values()]))
    for frame in frames:
        if differing := [name for name, value in marking.items() if tidied(frame.marking)[name] != value]:
            cause = f"{frame.stored.name} has FS{differing[0]} {frame.marking[differing[0]]!r}, and the job does not"
            raise SettingError(
                ("previous", f"{cause}; frames that stay keep their marking, so give `security` the same")
            )
    rows = (row for volume in volumes for cell in volume.directories for row in source_rows(volume, cell))
    sources = {(row.metadata, *(round(edge, 6) for edge in row.footprint.bounds)): row for row in rows}
    return Previous(volumes, dict(zip(newest, frames, strict=True)), list(sources.values()))


def _checked(task: tuple[StoredFrame, str | None]) -> InheritedFrame:
    stored, digest = task
    if digest and hashlib.sha256(stored.read()).hexdigest() != digest:
        message = f"{stored.name} does not match its volume's checksums; restore it from the disc or its image"
        raise InputError(Problem(message, stored.file))
    return read_frame(stored)


def _latest_before(product: Product, found: list[StoredVolume]) -> list[StoredVolume]:
    alike = [volume for volume in found if volume.id.data_series == product.data_series and volume.gsd == product.gsd]
    earlier = [volume for volume in alike if volume.id.edition < product.edition]
    if not earlier:
        cause = f"is edition {alike[0].id.edition}; raise `product.edition`" if alike else "has another GSD or mode"
        raise SettingError(("previous", f"{(alike or found)[0].id} {cause}"))
    # A directory may hold several editions of a cell, of which the last counts.
    latest = {cell.whole: v.id.edition for v in sorted(earlier, key=lambda v: v.id.edition) for cell in v.directories}
    return [v for v in earlier if any(latest[cell.whole] == v.id.edition for cell in v.directories)]
