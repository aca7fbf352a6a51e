"""Imagery that stays as it is and that scenes are fitted to: a reference image, or an earlier volume."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from pathlib import Path

import shapely

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.archive.inheritance import read_frame
from ecibgen.archive.volumes import open_volumes
from ecibgen.deliveries.delivery import Request
from ecibgen.deliveries.discovery import discover
from ecibgen.deliveries.markings import too_high
from ecibgen.deliveries.opening import make_scene, open_image
from ecibgen.deliveries.readers import read_delivery
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.census import take_census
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
    ground = merged(placed.footprint for placed in scenes)
    position = previous if alignment.tie_points else Reference()
    if alignment.reference:
        position = _open_reference(alignment.reference, alignment.reference_accuracy, ground, product, security, runner)
    tone = previous if radiometry.balance else Reference()
    if radiometry.reference:
        tone = _open_reference(radiometry.reference.path, None, ground, product, security, runner)
    return References(position, tone)


def _open_reference(
    matches: Matches, accuracy: float | None, wanted: Shape, product: Product, security: Security, runner: Runner
) -> Reference:
    """`wanted` is the ground on which it will be needed."""
    roots = sorted({path.parent for path in matches.files if path.name.upper() == "TOC.XML"})
    if volumes := open_volumes(roots or [path for path in matches.files if path.suffix.lower() == ".iso"]):
        shapely.prepare(wanted)
        near = [
            stored for volume in volumes for stored in volume.frames if wanted.intersects(frame_extent(stored.frame))
        ]
        frames = unwrapped(runner.all("Opening reference", read_frame, near))
        _refuse_higher([(frame.stored.file, frame.marking["CLAS"]) for frame in frames], security)
        scenes = [frame.whole for frame in frames]
        worst = max((placed.scene.metadata.absolute_accuracy for placed in scenes), default=None)
        return Reference(scenes, accuracy or worst, finished=True)
    # A reference gives the product no pixel, so it needs no date, and its accuracy is the job's affair.
    entry = Source.model_construct(
        path=matches, acquired="-" * 14, accuracy=Accuracy.model_construct(absolute=1.0), geometry="map"
    )
    requests = discover((entry,), set()).requests
    by_file = unwrapped(runner.all("Opening reference", partial(_open, product), requests))
    opened = list(chain.from_iterable(by_file))
    _refuse_higher([(placed.scene.path, mark) for placed, marks in opened for mark in marks], security)
    return Reference([placed for placed, _ in opened], accuracy)


def _refuse_higher(marked: list[tuple[Path, str]], security: Security) -> None:
    reasons = [(path, too_high(mark, security)) for path, mark in marked]
    if problems := [Problem(reason, path) for path, reason in reasons if reason]:
        raise InputError(*list(dict.fromkeys(problems))[:10])


def _open(product: Product, request: Request) -> list[tuple[PlacedScene, list[str]]]:
    opened = []
    for image in read_delivery(request).images:
        scene = make_scene(image.path.name, open_image(image, request.entry, product), None)
        placed = place(scene, take_census(scene.raster), Terrain((), None), float(product.gsd))
        opened.append((placed, [marking["CLAS"] for marking in image.markings]))
    return opened
