"""Imagery that stays as it is and that scenes are fitted to: a reference image, or an earlier volume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import shapely

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.archive.inheritance import read_frame
from ecibgen.archive.volumes import open_volumes
from ecibgen.deliveries.delivery import Purpose
from ecibgen.deliveries.discovery import discover
from ecibgen.deliveries.markings import check_aids
from ecibgen.deliveries.scenes import make_scene
from ecibgen.deliveries.selection import Choice, choose
from ecibgen.deliveries.taking import take
from ecibgen.imagery.census import take_census
from ecibgen.imagery.scene import budget_of
from ecibgen.job.paths import Matches
from ecibgen.job.picture import Radiometry
from ecibgen.job.schema import Alignment, Product
from ecibgen.job.security import Security
from ecibgen.job.sources import Accuracy, Source
from ecibgen.ortho.placement import PlacedScene, place
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.terrain.heights import Terrain
from ecibgen.volume.contents import frame_extent


@dataclass(frozen=True)
class Reference:
    scenes: Sequence[PlacedScene] = ()
    accuracy: float | None = None
    """CE90 in metres, if it is known."""
    finished: bool = field(default=False, kw_only=True)
    """Whether it is ECIB, whose tones are not to be stretched."""
    standing: frozenset[str] = field(default=frozenset(), kw_only=True)
    """The names of those that are the job's own scenes, each with its own accuracy."""

    def with_standing(self, scenes: Sequence[PlacedScene]) -> "Reference":
        return replace(self, scenes=[*scenes, *self.scenes], standing=frozenset(placed.name for placed in scenes))

    def accuracy_under(self, shape: Shape) -> float | None:
        under = self.under(shape)[0]
        errors = [p.scene.metadata.absolute_accuracy if p.name in self.standing else self.accuracy for p in under]
        return max(filter(None, errors)) if errors and all(errors) else None

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree([placed.footprint for placed in self.scenes])

    def under(self, shape: Shape) -> tuple[list[PlacedScene], Shape]:
        """The images that touch a geographic shape, and the part of it that they cover."""
        scenes = [self.scenes[index] for index in sorted(self._index.query(shape, "intersects"))]
        return scenes, overlap(merged(placed.footprint for placed in scenes), shape)


@dataclass(frozen=True)
class References:
    position: Reference
    tone: Reference
    warnings: list[str]


def open_references(
    scenes: list[PlacedScene],
    alignment: Alignment,
    radiometry: Radiometry,
    previous: Reference,
    product: Product,
    security: Security,
    runner: Runner,
) -> References:
    """Without a reference of the job's own, a new edition is fitted to the last."""
    ground, warnings = merged(placed.footprint for placed in scenes), list[str]()
    position = previous if alignment.tie_points else Reference()
    if alignment.reference:
        # Matching goes by brightness, for which any visible band will do.
        position, notes = _open(alignment.reference, None, ground, Purpose(product.gsd, colour=False), security, runner)
        warnings += [note for note in notes if "set `bands" not in note]
        if accuracy := alignment.reference_accuracy or position.accuracy:
            datum = max((budget_of(placed.scene).datum for placed in position.scenes), default=0)
            position = replace(position, accuracy=math.hypot(accuracy, datum))
    tone = previous if radiometry.balance else Reference()
    if given := radiometry.reference:
        tone, notes = _open(given.path, given.bands, ground, Purpose(product.gsd, product.bands == 3), security, runner)
        warnings += [note.replace("set `bands", "set `radiometry.reference.bands") for note in notes]
    return References(position, tone, warnings)


def _open(
    matches: Matches, bands: tuple[int, ...] | None, wanted: Shape, purpose: Purpose, security: Security, runner: Runner
) -> tuple[Reference, list[str]]:
    """The reference, and warnings. `wanted` is the ground on which it will be needed."""
    roots = sorted({path.parent for path in matches.files if path.name.upper() == "TOC.XML"})
    if volumes := open_volumes(roots or [path for path in matches.files if path.suffix.lower() == ".iso"]):
        shapely.prepare(wanted)
        near = [
            stored for volume in volumes for stored in volume.frames if wanted.intersects(frame_extent(stored.frame))
        ]
        frames = unwrapped(runner.all("Opening reference", read_frame, near))
        warnings = check_aids([(frame.stored.file, [frame.marking]) for frame in frames], security)
        scenes = [frame.whole for frame in frames]
        worst = max((placed.scene.metadata.absolute_accuracy for placed in scenes), default=None)
        return Reference(scenes, worst, finished=True), warnings
    # A reference gives the product no pixel, so it needs no date, and its accuracy is the job's affair.
    accuracy = Accuracy.model_construct(absolute=1.0)
    entry = Source.model_construct(path=matches, bands=bands, acquired="-" * 14, accuracy=accuracy, geometry="map")
    found = discover((entry,), ())
    deliveries = unwrapped(
        [*found.unreadable, *runner.all("Opening reference", partial(take, purpose), found.requests)]
    )
    images = unwrapped(result for taken in deliveries for _, result in taken.images)
    warnings = check_aids([(one.image.path, one.image.markings) for one in images], security)
    choices = [Choice.of(choice.name, choice.colour or choice.image) for choice in choose(images, purpose)[0]]
    scenes = unwrapped(runner.all("Opening reference", partial(_placed, float(purpose.gsd)), choices))
    warnings += [*found.warnings, *(line for taken in deliveries for line in taken.warnings)]
    warnings += [f"{choice.image.image.title}: {note}" for choice in choices for note in choice.image.image.notes]
    return Reference(scenes), warnings


def _placed(gsd: float, choice: Choice) -> PlacedScene:
    scene, _ = make_scene(choice)
    return place(scene, take_census(scene.raster), Terrain((), None), gsd)
