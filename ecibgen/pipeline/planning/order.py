"""Decide which scenes may show, and which lies on top of which."""

from dataclasses import dataclass

from ecibgen.arc.shapes import Shape
from ecibgen.job.picture import Seams
from ecibgen.mosaic.claims import clear_ground, hidden, read_seamlines
from ecibgen.mosaic.order import best_first
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.planning.editions import Previous


@dataclass(frozen=True)
class Stack:
    scenes: list[PlacedScene]
    """Best first."""
    previous: Previous
    """Opened where these scenes touch it."""
    drawn: dict[str, Shape]
    """The seamlines that the user gave, by their scenes' names."""
    passed_over: list[str]


def stack_scenes(scenes: list[PlacedScene], previous: Previous, settings: Seams, gsd: float, runner: Runner) -> Stack:
    drawn = read_seamlines(settings.file, [placed.name for placed in scenes]) if settings.file else {}
    ranked = best_first(scenes, gsd)
    passed_over = [
        f"{placed.scene.path}: the previous edition has it already" for placed in ranked if previous.has(placed)
    ]
    new = [placed for placed in ranked if not previous.has(placed)]
    clear = [clear_ground(p, gsd, settings.feather) if settings.fill_clouds else p.footprint for p in new]
    # A hidden scene stays if it has control points, which may hold the others, or seamlines of its own.
    unseen = {i for i in hidden(new, clear, gsd) if not new[i].scene.control and new[i].name not in drawn}
    passed_over += [f"{new[index].scene.path}: better scenes hide all of it" for index in sorted(unseen)]
    shown = [placed for index, placed in enumerate(new) if index not in unseen]
    return Stack(shown, previous.opened_under(ranked, runner), drawn, passed_over)
