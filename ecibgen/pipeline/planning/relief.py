"""Check the terrain under the scenes that need it, and count its error in their accuracy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import shapely

from ecibgen.arc.grid import Zone
from ecibgen.arc.shapes import Shape, overlap, to_zone
from ecibgen.imagery.budget import lean
from ecibgen.imagery.scene import budget_of, with_budget
from ecibgen.job.schema import Elevation
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.terrain_cover import check_terrain
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.planning.cells import Cells, numbers_in
from ecibgen.volume.coverage import frame_boxes, layers_by_frame


@dataclass(frozen=True)
class _Task:
    index: int
    placed: PlacedScene
    zone: Zone
    region: Shape
    """The scene's footprint, in zone pixels."""
    frames: list[int]


def over_terrain(
    scenes: list[PlacedScene], cells: Cells, settings: Elevation | None, runner: Runner
) -> tuple[list[PlacedScene], list[str]]:
    """The scenes, and warnings. Frames are whole, so the terrain must cover all of a scene that is in one."""
    raw = [index for index, placed in enumerate(scenes) if placed.scene.needs_terrain]
    tasks = list(_tasks(scenes, raw, cells)) if raw else []
    results = unwrapped(runner.all("Checking terrain", partial(_check, settings.accuracy if settings else None), tasks))
    errors, warnings = dict.fromkeys(raw, 0.0), []
    for task, (error, notes) in zip(tasks, results, strict=True):
        errors[task.index] = max(errors[task.index], error)
        warnings += notes
    leans = {scenes[index].name: lean(error, scenes[index].incidence or 0) for index, error in errors.items()}
    return [_leaning(placed, leans) for placed in scenes], warnings


def _leaning(placed: PlacedScene, leans: Mapping[str, float]) -> PlacedScene:
    budget = budget_of(placed.scene)
    terrain = max(leans.get(name, 0) for name in (placed.name, *budget.through))
    return replace(placed, scene=with_budget(placed.scene, replace(budget, terrain=terrain))) if terrain else placed


def _tasks(scenes: list[PlacedScene], raw: list[int], cells: Cells) -> Iterator[_Task]:
    for zone, own in cells.items():
        regions, frames = [to_zone(scenes[index].footprint, zone) for index in raw], defaultdict(list)
        for number, touching in layers_by_frame(regions, numbers_in(own), zone).items():
            for position in touching:
                frames[position].append(number)
        yield from (_Task(raw[at], scenes[raw[at]], zone, regions[at], frames[at]) for at in sorted(frames))


def _check(accuracy: float | None, task: _Task) -> tuple[float, list[str]]:
    frames = shapely.coverage_union_all(frame_boxes([task.zone.frame(number) for number in task.frames]))
    return check_terrain(task.placed, task.zone, overlap(task.region, frames), accuracy)
