"""What has been decided for each scene, and which scenes a change brings into question."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import shapely

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.imagery.datasets import Stamp
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.output.fingerprint import fingerprint
from ecibgen.pipeline.planning.editions import margin_of
from ecibgen.pipeline.planning.scenes import SavedSurvey, Surveyed
from ecibgen.pipeline.planning.sky import Sky
from ecibgen.results import SceneAlignment, Seam
from ecibgen.tone.mapping import Tone


@dataclass(frozen=True, kw_only=True)
class Shown:
    """A scene as the product has it."""

    placed: PlacedScene
    tone: Tone
    claim: Shape
    cloud: Shape | None
    doubtful: Shape | None
    alignment: SceneAlignment
    origin: str
    """A digest of all this as it was first decided. Its claim changes only where another scene comes or goes."""

    @property
    def digest(self) -> str:
        stamps = self.placed.scene.raster.stamps
        return fingerprint([self.origin, [(stamp.size, stamp.modified) for stamp in stamps]])


@dataclass(frozen=True, kw_only=True)
class Decisions:
    settings: Any = None
    """Those of the job's that they follow from."""
    references: tuple[Stamp, ...] = ()
    likenesses: Mapping[str, str] = field(default_factory=dict)
    """Of each scene that was decided, by its name."""
    shown: Mapping[str, Shown] = field(default_factory=dict)
    """Better scenes hide the rest."""
    seams: tuple[Seam, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Memory:
    """All that a run leaves to the next."""

    survey: SavedSurvey = field(default_factory=SavedSurvey)
    decisions: Decisions = field(default_factory=Decisions)
    names: frozenset[str] = frozenset()
    """Of every scene that the job has ever had. One that it has no more, and does not miss, it gave up."""


@dataclass(frozen=True)
class Question:
    fresh: set[str]
    """The scenes to decide."""
    beside: set[str]
    """Those that stand, and that they are fitted to."""
    standing: dict[str, Shown]
    freed: Shape
    """The ground of scenes that have gone or changed."""


def in_question(
    scenes: Sequence[PlacedScene], surveyed: Mapping[str, Surveyed], absent: Collection[str], earlier: Decisions
) -> Question:
    """`surveyed` is by name."""
    stands = {p.name for p in scenes if p.name in absent or earlier.likenesses.get(p.name) == surveyed[p.name].likeness}
    standing = {name: _from(surveyed[name].placed, one) for name, one in earlier.shown.items() if name in stands}
    gone = [one.placed for name, one in earlier.shown.items() if name not in stands]
    present = [placed for placed in scenes if placed.name not in absent]
    fresh = [placed for placed in present if placed.name not in stands]
    fresh += _near([p for p in present if p.name in stands and p.name not in standing], [*fresh, *gone])
    beside = _near([one.placed for name, one in standing.items() if name not in absent], [*fresh, *gone])
    freed = merged(earlier.shown[placed.name].claim for placed in gone)
    return Question({placed.name for placed in fresh}, {placed.name for placed in beside}, standing, freed)


def _from(surveyed: PlacedScene, shown: Shown) -> Shown:
    """Its files may have been copied again or moved."""
    scene = replace(shown.placed.scene, raster=surveyed.scene.raster, account=surveyed.scene.account)
    return replace(shown, placed=replace(shown.placed, scene=scene))


def _near(scenes: list[PlacedScene], others: list[PlacedScene]) -> list[PlacedScene]:
    if not (scenes and others):
        return []
    tree = shapely.STRtree([placed.footprint for placed in scenes])
    hits = tree.query([other.footprint for other in others], "dwithin", [margin_of(other) for other in others])[1]
    return [scenes[index] for index in sorted(set(hits.tolist()))]


def spliced(claims: Mapping[str, Shape], question: Question) -> dict[str, Shape]:
    """From claims that were made among neighbours alone: those that stand lose only what newcomers win, and gain
    only what was freed.
    """
    if not question.standing:
        return dict(claims)
    won = merged(claim for name, claim in claims.items() if name in question.fresh)
    shapely.prepare(won)
    result = {name: claim for name, claim in claims.items() if name in question.fresh}
    for name, one in question.standing.items():
        kept = merged([one.claim.difference(won)]) if won.intersects(one.claim) else one.claim
        gained = overlap(claims[name], question.freed) if name in claims else shapely.MultiPolygon()
        result[name] = kept if gained.is_empty else merged([kept, gained])
    return result


def together(earlier: Decisions, made: Decisions, question: Question) -> Decisions:
    """With the seams and the warnings of the scenes that stand."""
    paths = {str(one.placed.scene.path) for name, one in earlier.shown.items() if name not in question.standing}
    warnings = (line for line in earlier.warnings if line.split(": ")[0] not in paths)
    return replace(
        made,
        references=tuple(dict.fromkeys([*earlier.references, *made.references])),
        seams=(*(seam for seam in earlier.seams if question.standing.keys() >= set(seam.scenes)), *made.seams),
        warnings=tuple(dict.fromkeys([*warnings, *made.warnings])),
    )


def sky_of(shown: Sequence[Shown]) -> Sky:
    found = {one.placed.name: one.cloud for one in shown if one.cloud is not None}
    return Sky(found, {one.placed.name: one.doubtful for one in shown if one.doubtful is not None})
