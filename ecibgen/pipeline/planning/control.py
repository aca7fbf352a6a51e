"""Give each scene its control points, as a link to the ground."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from ecibgen.alignment.accuracy import rms
from ecibgen.alignment.adjustment import adjust, residuals
from ecibgen.alignment.links import Link, control_link
from ecibgen.errors import InputError, Problem
from ecibgen.job.points import ControlPoint, read_points
from ecibgen.ortho.placement import PlacedScene

_POOR_FIT = 3.0  # pixels


def control_links(scenes: list[PlacedScene]) -> tuple[list[Link], list[str]]:
    """The links, less those whose points disagree among themselves, and warnings."""
    links, warnings = [], []
    for index, (file, points) in _points_by_scene(scenes).items():
        link, blunders = control_link(index, scenes[index], points, file)
        warnings += [f"{file}:{p.line}: point {p.id} disagrees with the others, and is left out" for p in blunders]
        scatter = rms(residuals(link, adjust({index: scenes[index]}, [link], {}))) / scenes[index].gsd
        if scatter <= _POOR_FIT:
            links.append(link)
        else:
            warnings.append(f"{file}: its points disagree by {scatter:.1f} pixels, so they are not used; check them")
    return links, warnings


def _points_by_scene(scenes: list[PlacedScene]) -> dict[int, tuple[Path, list[ControlPoint]]]:
    users = defaultdict[Path, dict[int, PlacedScene]](dict)
    for index, placed in enumerate(scenes):
        if placed.scene.control:
            users[placed.scene.control][index] = placed
    return {i: (file, points) for file, own in users.items() for i, points in points_for(file, own)[0].items()}


def points_for(
    file: Path, scenes: Mapping[int, PlacedScene]
) -> tuple[dict[int, list[ControlPoint]], list[ControlPoint]]:
    """A file's points by their scenes, and those that are for none of these."""
    titles = {index: placed.name.lower() for index, placed in scenes.items()}
    names = {name: i for i, title in titles.items() for name in (title, Path(title).name, Path(title).stem)}
    points, first = read_points(file), next(iter(scenes))
    if len(scenes) > 1 and not all(point.scene for point in points):
        raise InputError(
            Problem(f"it is for {len(scenes)} scenes; add a column `scene` with each point's file name", file)
        )
    found, strays = defaultdict[int, list[ControlPoint]](list), list[ControlPoint]()
    for point in points:
        owner = names.get(point.scene.lower()) if point.scene else first
        (strays if owner is None else found[owner]).append(point)
    if not found:
        raise InputError(Problem(f"none of its points is for {scenes[first].name}; check `scene`", file))
    return found, strays
