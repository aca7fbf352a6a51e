"""Gather control, reference and tie points on the cluster, and adjust the scenes' models to them."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ecibgen.arc.grid import Floats
from ecibgen.arc.shapes import Shape, overlap
from ecibgen.job.schema import Job
from ecibgen.mosaic.claims import clear_ground
from ecibgen.ortho.accuracy import block_accuracy, rms, with_accuracy
from ecibgen.ortho.adjustment import Corrections, adjust, corrected, residuals
from ecibgen.ortho.links import Link, link_of
from ecibgen.ortho.matching import match
from ecibgen.ortho.models import RpcModel
from ecibgen.ortho.neighbours import blocks, overlapping_pairs
from ecibgen.ortho.placement import PlacedScene, place
from ecibgen.ortho.terrain import Terrain
from ecibgen.pipeline.control import control_links
from ecibgen.pipeline.references import Reference
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.results import SceneAlignment

_TIE_CHIPS, _REFERENCE_CHIPS = 20, 48
_WORTH_MOVING = 0.1  # product pixels
_WORTH_A_SECOND_LOOK = 1.0


@dataclass
class Alignment:
    scenes: list[PlacedScene]
    report: list[SceneAlignment] = field(default_factory=list)
    ties: dict[tuple[int, int], tuple[Floats, Floats]] = field(default_factory=dict)
    """For two scenes, their tie points' longitudes and latitudes, and the metres left between their views."""


@dataclass(frozen=True)
class _Task:
    first: tuple[int, PlacedScene]
    second: tuple[int, PlacedScene] | None
    others: Sequence[PlacedScene]
    shared: Shape
    radius: float


def _match(gsd: float, task: _Task) -> Link | None:
    chips = _TIE_CHIPS if task.second else _REFERENCE_CHIPS
    matches = match(task.first[1], task.others, task.shared, gsd, task.radius, chips)
    return link_of(matches, task.first, task.second) if matches else None


def align(scenes: list[PlacedScene], job: Job, reference: Reference, runner: Runner, warnings: list[str]) -> Alignment:
    gsd = float(job.product.gsd)
    clear = [clear_ground(placed, gsd, 0) for placed in scenes]
    pairs: list[tuple[int, int | None]] = [*(overlapping_pairs(clear) if job.alignment.tie_points else ())]
    pairs += [(index, None) for index, ground in enumerate(clear) if reference.scenes and reference.under(ground)[0]]
    control = control_links(scenes, warnings)

    def gather(stage: str, current: list[PlacedScene], wanted: list[tuple[int, int | None]], wide: bool) -> list[Link]:
        tasks = []
        for i, j in wanted:
            others, shared = reference.under(clear[i]) if j is None else ([current[j]], overlap(clear[i], clear[j]))
            error = (reference.accuracy or 0) if j is None else scenes[j].scene.metadata.absolute_accuracy
            radius = 1.5 * math.hypot(scenes[i].scene.metadata.absolute_accuracy, error) * wide
            if not shared.is_empty:
                tasks.append(_Task((i, current[i]), None if j is None else (j, current[j]), others, shared, radius))
        return list(filter(None, unwrapped(runner.all(stage, partial(_match, gsd), tasks))))

    links = gather("Matching scenes", scenes, pairs, wide=True) + control
    warnings += _unsupported(scenes, pairs, links, bool(job.alignment.reference))
    result, before = Alignment(list(scenes)), _by_scene([(link, link.gaps) for link in links])
    made, left = _adjusted(scenes, links, {}, gsd)
    current = [corrected(placed, made[i]) if i in made else placed for i, placed in enumerate(scenes)]
    # A large correction is measured again from where it left things, which takes out the terrain's slope.
    far = {i for i, correction in made.items() if _size(correction, scenes[i]) > _WORTH_A_SECOND_LOOK * gsd}
    again = [_pair(link) for link in links if link.kind != "control" and far & set(_pair(link))]
    if fresh := {_pair(link): link for link in gather("Checking matches", current, again, wide=False)}:
        links = [replace(link, gaps=gaps) for link, gaps in left]
        links = [link if link.kind == "control" else fresh.get(_pair(link), link) for link in links]
        made, left = _adjusted(scenes, links, made, gsd)
    moved = [corrected(scenes[i], correction) for i, correction in made.items()]
    for i, placed in zip(made, unwrapped(runner.all("Moving scenes", partial(_placed_again, gsd), moved)), strict=True):
        result.scenes[i] = placed
    _conclude(result, scenes, made, left, before, job, reference, warnings)
    return result


def _pair(link: Link) -> tuple[int, int | None]:
    return link.first.scene, link.second.scene if link.second else None


def _size(correction: Floats, placed: PlacedScene) -> float:
    """The most metres by which it moves any pixel."""
    return float(np.hypot(*(np.abs(correction).sum(axis=1) * placed.pixel_size)))


def _by_block(count: int, links: Sequence[Link]) -> list[list[int]]:
    """The positions of the links of each block."""
    labels = blocks(count, [(link.first.scene, link.second.scene) for link in links if link.second])
    groups = defaultdict(list)
    for position, link in enumerate(links):
        groups[labels[link.first.scene]].append(position)
    return list(groups.values())


def _members(scenes: list[PlacedScene], links: Sequence[Link]) -> dict[int, PlacedScene]:
    return {index: scenes[index] for index in sorted({end.scene for link in links for end, _ in link.ends})}


def _adjusted(
    scenes: list[PlacedScene], links: list[Link], made: Corrections, gsd: float
) -> tuple[Corrections, list[tuple[Link, Floats]]]:
    """All the corrections so far, and what they leave of each link."""
    made, left = dict(made), [(link, link.gaps) for link in links]
    for positions in _by_block(len(scenes), links):
        block = [links[position] for position in positions]
        members = _members(scenes, block)
        corrections = adjust(members, block, {index: made[index] for index in members if index in made})
        # Scenes that already agree are left exactly as they are.
        if max(_size(correction, scenes[index]) for index, correction in corrections.items()) > _WORTH_MOVING * gsd:
            made |= {index: made.get(index, 0) + correction for index, correction in corrections.items()}
            for position in positions:
                left[position] = links[position], residuals(links[position], corrections)
    return made, left


def _placed_again(gsd: float, placed: PlacedScene) -> PlacedScene:
    terrain = placed.model.terrain if isinstance(placed.model, RpcModel) else Terrain((), None)
    return place(placed.scene, placed.census, terrain, gsd)


def _unsupported(
    scenes: list[PlacedScene], pairs: list[tuple[int, int | None]], links: list[Link], wanted: bool
) -> list[str]:
    tried = {index for pair in pairs for index in pair if index is not None}
    linked = {end.scene for link in links for end, _ in link.ends}
    notes = [
        f"{scenes[index].scene.path}: too few sound matches were found where it overlaps, so it is left where it is"
        for index in sorted(tried - linked)
    ]
    if wanted and not any(link.kind == "reference" for link in links):
        notes.append("no scene could be matched to `alignment.reference`; check that it shows the same ground")
    return notes


def _by_scene(left: list[tuple[Link, Floats]]) -> dict[int, Floats]:
    grouped = defaultdict(list)
    for link, misses in left:
        for end, _ in link.ends:
            grouped[end.scene].append(misses)
    return {index: np.concatenate(parts) for index, parts in grouped.items()}


def _conclude(
    result: Alignment,
    scenes: list[PlacedScene],
    made: Corrections,
    left: list[tuple[Link, Floats]],
    before: dict[int, Floats],
    job: Job,
    reference: Reference,
    warnings: list[str],
) -> None:
    """Give each scene the accuracy that the evidence allows, and report what was done."""
    gsd, links = float(job.product.gsd), [link for link, _ in left]
    shifts = defaultdict(float, {i: float(np.hypot(*(c[:, 0] * scenes[i].pixel_size))) for i, c in made.items()})
    of_control = {"tie": None, "control": job.alignment.gcp_accuracy or 0.0, "reference": reference.accuracy}
    for positions in _by_block(len(scenes), links):
        block = [(*left[position], of_control[links[position].kind]) for position in positions]
        for index, accuracy in block_accuracy(_members(scenes, [link for link, *_ in block]), block, shifts).items():
            result.scenes[index] = with_accuracy(result.scenes[index], accuracy)
    counts = Counter[tuple[int, str]]()
    for link, misses in left:
        counts.update({(end.scene, link.kind): len(misses) for end, _ in link.ends})
        if link.second:
            result.ties[link.first.scene, link.second.scene] = link.ground, np.hypot(*misses.T)
    after = _by_scene(left)
    for index, placed in enumerate(scenes):
        result.report.append(
            SceneAlignment(
                scene=placed.scene.metadata.name,
                correction="none" if index not in made else "affine" if made[index][:, 1:].any() else "shift",
                shift=round(shifts[index] / gsd, 3),
                control_points=counts[index, "control"],
                reference_points=counts[index, "reference"],
                tie_points=counts[index, "tie"],
                residual_before=round(rms(before[index]) / gsd, 3) if index in before else None,
                residual_after=round(rms(after[index]) / gsd, 3) if index in after else None,
            )
        )
    if reference.accuracy is None and any(link.kind == "reference" for link in links):
        warnings.append(
            "registering does not improve the scenes' stated accuracy until `alignment.reference_accuracy` is set"
        )
