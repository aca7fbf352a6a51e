"""Give each scene its control points, as a link to the ground."""

from collections import defaultdict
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
    users: dict[Path, list[int]] = defaultdict(list)
    for index, placed in enumerate(scenes):
        if placed.scene.control:
            users[placed.scene.control].append(index)
    found: dict[int, tuple[Path, list[ControlPoint]]] = {}
    for file, indices in users.items():
        titles = {index: scenes[index].name.lower() for index in indices}
        names = {name: i for i, title in titles.items() for name in (title, Path(title).name, Path(title).stem)}
        points = read_points(file)
        if len(indices) > 1 and not all(point.scene for point in points):
            raise InputError(
                Problem(f"it is for {len(indices)} scenes; add a column `scene` with each point's file name", file)
            )
        for point in points:
            if (owner := names.get(point.scene.lower()) if point.scene else indices[0]) is not None:
                found.setdefault(owner, (file, []))[1].append(point)
        if not set(indices) & set(found):
            raise InputError(Problem(f"none of its points is for {scenes[indices[0]].name}; check `scene`", file))
    return found
