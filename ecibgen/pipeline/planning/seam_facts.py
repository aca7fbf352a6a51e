"""How well the scenes meet along each seamline, in tone and in position."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import shapely

from ecibgen.alignment.matching import match
from ecibgen.arc.grid import Floats
from ecibgen.arc.shapes import Shape, overlap
from ecibgen.mosaic.claims import clear_ground
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.plane import LocalPlane
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.planning.blending import shown_along
from ecibgen.pipeline.planning.meetings import Meeting, in_plane
from ecibgen.results import Seam
from ecibgen.tone.mapping import Tone

Ties = tuple[Floats, Floats]
"""Longitudes and latitudes, and the metres between two scenes' views of each."""

_MOST_SHEAR = 2  # pixels, of the product or of the coarser scene
_CHIPS = 8
_CORRIDOR = 64  # pixels on each side of a seam
_STRETCH = 120  # pixels of seam over which a step is averaged


def describe_seams(
    scenes: list[PlacedScene],
    lines: Mapping[tuple[int, int | None], Shape],
    meetings: Sequence[Meeting],
    thumbnails: Mapping[int, Thumbnail],
    tones: Sequence[Tone],
    ties: Mapping[tuple[int, int], Ties],
    gsd: float,
    runner: Runner,
) -> tuple[list[Seam], list[str]]:
    """With a warning for each seam at which the scenes disagree in position."""
    between = {(i, j): line for (i, j), line in lines.items() if j is not None}
    met = {(meeting.first, meeting.second): meeting for meeting in meetings}
    tied_to = defaultdict[int, set[int]](set)
    for i, j in ties:
        tied_to[i] |= {i, j}
        tied_to[j] |= {i, j}
    # Alignment may be off, or may have passed a pair by. Two that are tied to a third need no look of their own.
    untied = {(i, j): (scenes[i], scenes[j], line) for (i, j), line in between.items() if not tied_to[i] & tied_to[j]}
    matched = unwrapped(runner.all("Checking seams", partial(_matched, gsd), list(untied.values())))
    all_ties = {**ties, **dict(zip(untied, matched, strict=True))}
    seams, warnings = [], []
    for (i, j), line in between.items():
        plane = LocalPlane(*scenes[i].centre).at(gsd)
        line, shear, before, after = in_plane(line, plane), None, None, None
        if own := all_ties.get((i, j)):
            distances = shapely.distance(line, shapely.points(*plane.to_pixel(*own[0].T)))
            shear = round(float(np.median(own[1][distances <= np.median(distances)])) / gsd, 3)
            if shear * gsd > _MOST_SHEAR * max(gsd, scenes[i].gsd, scenes[j].gsd):
                warnings.append(
                    f"{scenes[i].scene.path}: it and {scenes[j].name} disagree by {shear:.1f} pixels "
                    f"({shear * gsd:.1f} m) at their seam; check `alignment`, the terrain and their georeferencing"
                )
        if meeting := met.get((i, j)):
            before = _step(meeting.levels.clip(0, 255), meeting.spacing / gsd)
            after = _step(shown_along(meeting, thumbnails, tones), meeting.spacing / gsd)
        names = scenes[i].name, scenes[j].name
        seams.append(Seam(scenes=names, length=round(line.length), shear=shear, step_before=before, step_after=after))
    return seams, warnings


def _step(levels: Floats, spacing: float) -> float:
    stretches = np.array_split(levels[0] - levels[1], math.ceil(levels.shape[1] / max(_STRETCH / spacing, 1)))
    return round(float(np.mean([np.abs(stretch.mean(axis=0)) for stretch in stretches])), 2)


def _matched(gsd: float, task: tuple[PlacedScene, PlacedScene, Shape]) -> Ties | None:
    first, second, line = task
    plane = LocalPlane(*first.centre).at(max(gsd, first.gsd, second.gsd))
    corridor = plane.unproject(in_plane(line, plane).simplify(8).buffer(_CORRIDOR, quad_segs=2))
    shared = overlap(overlap(clear_ground(first, gsd, 0), clear_ground(second, gsd, 0)), corridor)
    radius = 1.5 * math.hypot(*(placed.scene.metadata.absolute_accuracy for placed in (first, second)))
    if shared.is_empty or not (found := match(first, [second], shared, gsd, radius, _CHIPS)):
        return None
    return np.column_stack(found.plane.to_lonlat(*found.first.T)), np.hypot(*(found.first - found.second).T)
