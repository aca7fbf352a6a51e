"""Imagery that stays as it is and that scenes are fitted to: a reference image, or an earlier volume."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import shapely

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.errors import InputError, Problem
from ecibgen.job.paths import Matches
from ecibgen.job.schema import Accuracy, Job, Product, Source
from ecibgen.ortho.placement import PlacedScene, place
from ecibgen.ortho.terrain import Terrain
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.sources.census import take_census
from ecibgen.sources.delivery import Request
from ecibgen.sources.discovery import discover
from ecibgen.sources.markings import too_high
from ecibgen.sources.opening import make_scene, open_image
from ecibgen.sources.readers import read_delivery
from ecibgen.volume.archive import open_volumes
from ecibgen.volume.contents import frame_extent
from ecibgen.volume.inheritance import read_frame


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


def open_reference(
    matches: Matches, job: Job, wanted: Shape, runner: Runner, accuracy: float | None = None
) -> Reference:
    """`wanted` is the ground on which it will be needed."""
    roots = sorted({path.parent for path in matches.files if path.name.upper() == "TOC.XML"})
    if volumes := open_volumes(roots or [path for path in matches.files if path.suffix.lower() == ".iso"]):
        shapely.prepare(wanted)
        near = [
            stored for volume in volumes for stored in volume.frames if wanted.intersects(frame_extent(stored.frame))
        ]
        frames = unwrapped(runner.all("Opening reference", read_frame, near))
        _refuse_higher([(frame.stored.file, frame.marking["CLAS"]) for frame in frames], job)
        scenes = [frame.whole for frame in frames]
        worst = max((placed.scene.metadata.absolute_accuracy for placed in scenes), default=None)
        return Reference(scenes, accuracy or worst, finished=True)
    # A reference gives the product no pixel, so it needs no date, and its accuracy is the job's affair.
    entry = Source.model_construct(
        path=matches, acquired="-" * 14, accuracy=Accuracy.model_construct(absolute=1.0), geometry="map"
    )
    requests = discover((entry,), set()).requests
    opened = [
        pair
        for pairs in unwrapped(runner.all("Opening reference", partial(_open, job.product), requests))
        for pair in pairs
    ]
    _refuse_higher([(placed.scene.path, mark) for placed, marks in opened for mark in marks], job)
    return Reference([placed for placed, _ in opened], accuracy)


def _refuse_higher(marked: list[tuple[Path, str]], job: Job) -> None:
    if problems := [Problem(reason, path) for path, mark in marked if (reason := too_high(mark, job.security))]:
        raise InputError(*list(dict.fromkeys(problems))[:10])


def _open(product: Product, request: Request) -> list[tuple[PlacedScene, list[str]]]:
    opened = []
    for image in read_delivery(request).images:
        scene = make_scene(image.path.name, open_image(image, request.entry, product), None)
        placed = place(scene, take_census(scene.raster), Terrain((), None), float(product.gsd))
        opened.append((placed, [marking["CLAS"] for marking in image.markings]))
    return opened
