"""Gather control, reference and tie points on the cluster, and adjust the scenes' models to them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ecibgen.alignment.accuracy import block_budgets, rms
from ecibgen.alignment.adjustment import Corrections, adjust, corrected, residuals
from ecibgen.alignment.links import Link, link_of
from ecibgen.alignment.matching import match
from ecibgen.alignment.neighbours import blocks, overlapping_pairs
from ecibgen.arc.grid import Floats
from ecibgen.arc.shapes import Shape, overlap
from ecibgen.imagery.budget import Budget
from ecibgen.imagery.scene import with_budget
from ecibgen.job.schema import Alignment
from ecibgen.mosaic.claims import clear_ground, is_sliver
from ecibgen.ortho.models import RpcModel
from ecibgen.ortho.placement import PlacedScene, place
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.planning.control import control_links
from ecibgen.pipeline.planning.references import Reference
from ecibgen.results import SceneAlignment
from ecibgen.terrain.heights import Terrain

_TIE_CHIPS, _REFERENCE_CHIPS = 20, 48
_NARROWEST_MATCHED = 32  # pixels
_WORTH_MOVING = 0.1  # product pixels
_WORTH_A_SECOND_LOOK = 1.0


Pair = tuple[int, int | None]
"""Two scenes, or a scene and the reference."""

Residuals = list[tuple[Link, Floats]]


@dataclass(frozen=True)
class Aligned:
    scenes: list[PlacedScene]
    report: list[SceneAlignment]
    ties: dict[tuple[int, int], tuple[Floats, Floats]]
    """For two scenes, their tie points' longitudes and latitudes, and the metres left between their views."""
    warnings: list[str]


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


@dataclass(frozen=True)
class _Matcher:
    clear: list[Shape]
    reference: Reference
    gsd: float
    runner: Runner

    def links(self, stage: str, scenes: list[PlacedScene], pairs: list[Pair], *, wide: bool) -> list[Link]:
        """A `wide` search reaches as far as the stated errors allow."""
        tasks = []
        for i, j in pairs:
            if j is None:
                others, shared = self.reference.under(self.clear[i])
                second, error = None, self.reference.accuracy_under(self.clear[i]) or 0
            else:
                others, shared = [scenes[j]], overlap(self.clear[i], self.clear[j])
                second, error = (j, scenes[j]), scenes[j].scene.metadata.absolute_accuracy
            radius = 1.5 * math.hypot(scenes[i].scene.metadata.absolute_accuracy, error) if wide else 0.0
            if not shared.is_empty:
                tasks.append(_Task((i, scenes[i]), second, others, shared, radius))
        return list(filter(None, unwrapped(self.runner.all(stage, partial(_match, self.gsd), tasks))))


def align(scenes: list[PlacedScene], settings: Alignment, reference: Reference, gsd: float, runner: Runner) -> Aligned:
    clear = [clear_ground(placed, gsd, 0) for placed in scenes]
    pairs: list[Pair] = [*(overlapping_pairs(clear) if settings.tie_points else ())]
    pairs += [(index, None) for index, ground in enumerate(clear) if reference.scenes and reference.under(ground)[0]]
    control, warnings = control_links(scenes)
    matcher = _Matcher(clear, reference, gsd, runner)
    links = matcher.links("Matching scenes", scenes, pairs, wide=True) + control
    warnings += _unsupported(scenes, pairs, links, reference, bool(settings.reference))
    made, left = _refined(scenes, *_adjusted(scenes, links, {}, gsd), matcher)
    shifts = defaultdict(float, {i: float(np.hypot(*(c[:, 0] * scenes[i].pixel_size))) for i, c in made.items()})

    def of_control(link: Link) -> float | None:
        if link.kind == "reference":
            return reference.accuracy_under(clear[link.first.scene])
        return settings.gcp_accuracy if link.kind == "control" else None

    moved = _moved(scenes, made, gsd, runner)
    for index, budget in _budgets(scenes, left, shifts, of_control).items():
        moved[index] = replace(moved[index], scene=with_budget(moved[index].scene, budget))
    if control and settings.gcp_accuracy is None:
        warnings.append(
            "control points do not improve the scenes' stated accuracy until `alignment.gcp_accuracy` is set"
        )
    if any(link.kind == "reference" and of_control(link) is None for link in links):
        warnings.append(
            "registering does not improve the scenes' stated accuracy until `alignment.reference_accuracy` is set"
        )
    ties = {
        (link.first.scene, link.second.scene): (link.ground, np.hypot(*misses.T))
        for link, misses in left
        if link.second
    }
    return Aligned(moved, _report(scenes, made, shifts, links, left, gsd), ties, warnings)


def _refined(
    scenes: list[PlacedScene], made: Corrections, left: Residuals, matcher: _Matcher
) -> tuple[Corrections, Residuals]:
    """A large correction is measured again from where it left things, which takes out the terrain's slope."""
    current = [corrected(placed, made[i]) if i in made else placed for i, placed in enumerate(scenes)]
    far = {i for i, correction in made.items() if _size(correction, scenes[i]) > _WORTH_A_SECOND_LOOK * matcher.gsd}
    again = [_pair(link) for link, _ in left if link.kind != "control" and far & set(_pair(link))]
    fresh = {_pair(link): link for link in matcher.links("Checking matches", current, again, wide=False)}
    if not fresh:
        return made, left
    links = [replace(link, gaps=gaps) for link, gaps in left]
    links = [link if link.kind == "control" else fresh.get(_pair(link), link) for link in links]
    return _adjusted(scenes, links, made, matcher.gsd)


def _moved(scenes: list[PlacedScene], made: Corrections, gsd: float, runner: Runner) -> list[PlacedScene]:
    to_place = [corrected(scenes[index], correction) for index, correction in made.items()]
    moved = dict(zip(made, unwrapped(runner.all("Moving scenes", partial(_placed_again, gsd), to_place)), strict=True))
    return [moved.get(index, placed) for index, placed in enumerate(scenes)]


def _pair(link: Link) -> Pair:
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
) -> tuple[Corrections, Residuals]:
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
    scenes: list[PlacedScene], pairs: list[Pair], links: list[Link], reference: Reference, wanted: bool
) -> list[str]:
    # Tiles that only touch have nothing to match.
    met = {(i, j): reference.under(scenes[i].footprint)[0] if j is None else [scenes[j]] for i, j in pairs}
    wide = [pair for pair, others in met.items() if not all(_only_touch(scenes[pair[0]], other) for other in others)]
    tried = {index for pair in wide for index in pair if index is not None}
    linked = {end.scene for link in links for end, _ in link.ends}
    notes = [
        f"{scenes[index].scene.path}: too few sound matches were found where it overlaps, so it is left where it is"
        for index in sorted(tried - linked)
    ]
    if wanted and not any(link.kind == "reference" for link in links):
        notes.append("no scene could be matched to `alignment.reference`; check that it shows the same ground")
    return notes


def _only_touch(first: PlacedScene, second: PlacedScene) -> bool:
    return is_sliver(overlap(first.footprint, second.footprint), _NARROWEST_MATCHED * max(first.gsd, second.gsd))


def _by_scene(left: Residuals) -> dict[int, Floats]:
    grouped = defaultdict(list)
    for link, misses in left:
        for end, _ in link.ends:
            grouped[end.scene].append(misses)
    return {index: np.concatenate(parts) for index, parts in grouped.items()}


def _budgets(
    scenes: list[PlacedScene], left: Residuals, shifts: Mapping[int, float], of_control: Callable[[Link], float | None]
) -> dict[int, Budget]:
    """What the evidence allows each linked scene. `of_control` gives the CE90 of a link's far end."""
    links, budgets = [link for link, _ in left], {}
    for positions in _by_block(len(scenes), links):
        block = [(*left[position], of_control(links[position])) for position in positions]
        budgets.update(block_budgets(_members(scenes, [link for link, *_ in block]), block, shifts))
    return budgets


def _report(
    scenes: list[PlacedScene],
    made: Corrections,
    shifts: Mapping[int, float],
    links: list[Link],
    left: Residuals,
    gsd: float,
) -> list[SceneAlignment]:
    counts = Counter[tuple[int, str]]()
    for link, misses in left:
        counts.update({(end.scene, link.kind): len(misses) for end, _ in link.ends})
    before, after = _by_scene([(link, link.gaps) for link in links]), _by_scene(left)
    return [
        SceneAlignment(
            scene=placed.name,
            correction="none" if index not in made else "affine" if made[index][:, 1:].any() else "shift",
            shift=round(shifts[index] / gsd, 3),
            control_points=counts[index, "control"],
            reference_points=counts[index, "reference"],
            tie_points=counts[index, "tie"],
            residual_before=round(rms(before[index]) / gsd, 3) if index in before else None,
            residual_after=round(rms(after[index]) / gsd, 3) if index in after else None,
        )
        for index, placed in enumerate(scenes)
    ]
