"""Decide which scenes may show, and which lies on top of which."""

from dataclasses import dataclass, replace

from ecibgen.arc.shapes import Shape
from ecibgen.job.picture import Seams
from ecibgen.mosaic.claims import clear_ground, hidden, read_by_scene
from ecibgen.mosaic.order import best_first
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.planning.editions import Previous


@dataclass(frozen=True)
class Stack:
    scenes: list[PlacedScene]
    """Best first."""
    names: list[str]
    """Of all the job's scenes."""
    previous: Previous
    """Opened where these scenes touch it."""
    drawn: dict[str, Shape]
    """The seamlines that the user gave, by their scenes' names."""
    passed_over: list[str]


def stack_scenes(scenes: list[PlacedScene], previous: Previous, settings: Seams, gsd: float, runner: Runner) -> Stack:
    names, ranked = [placed.name for placed in scenes], best_first(scenes, gsd)
    drawn = read_by_scene(settings.file, names) if settings.file else {}
    passed_over = [
        f"{placed.scene.path}: the previous edition has it already" for placed in ranked if previous.has(placed)
    ]
    new = [placed for placed in ranked if not previous.has(placed)]
    return Stack(new, names, previous.opened_under(ranked, runner), drawn, passed_over)


def hidden_in(stack: Stack, settings: Seams, gsd: float) -> set[int]:
    scenes = stack.scenes
    clear = [clear_ground(p, gsd, settings.feather) if settings.fill_clouds else p.footprint for p in scenes]
    # A hidden scene stays if it has control points, which may hold the others, or seamlines of its own.
    return {i for i in hidden(scenes, clear, gsd) if not scenes[i].scene.control and scenes[i].name not in stack.drawn}


def without_hidden(stack: Stack, clouded: list[PlacedScene], settings: Seams, gsd: float) -> Stack:
    """`clouded` are the stack's scenes with all the cloud that is known."""
    unseen = hidden_in(replace(stack, scenes=clouded), settings, gsd)
    shown = [placed for index, placed in enumerate(stack.scenes) if index not in unseen]
    return replace(stack, scenes=shown)


def seams_for(settings: Seams, series: str) -> tuple[Seams, list[str]]:
    """A Z series may have areas painted out, and neither a patch nor a seamline may show what lies under them."""
    if series != "Z":
        return settings, []
    asked = settings.model_fields_set
    safe = settings.model_copy(update={"detect_clouds": False, "search": settings.search and "search" in asked})
    if settings.detect_clouds and "detect_clouds" in asked:
        return safe, ["`seams.detect_clouds` is ignored in a Z series, where a painted-out area must never be filled"]
    return safe, []
