"""Decide each scene's share of the ground."""

from dataclasses import dataclass

from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.job.picture import Seams
from ecibgen.mosaic.claims import share_out
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.planning.editions import Previous
from ecibgen.pipeline.planning.seamlines import Toned, trim
from ecibgen.tone.mapping import Tone


@dataclass(frozen=True)
class Shares:
    claims: list[Shape]
    inherited: Shape
    """The ground that keeps the previous edition's imagery."""


def share_ground(
    scenes: list[PlacedScene],
    clear: list[Shape],
    thumbnails: dict[int, Thumbnail],
    tones: list[Tone],
    drawn: dict[str, Shape],
    previous: Previous,
    settings: Seams,
    gsd: float,
    runner: Runner,
) -> Shares:
    """`scenes` come best first. `drawn` has the seamlines that the user gave."""
    footprints = [placed.footprint for placed in scenes]
    wanted = list(map(previous.open_to, scenes, clear if settings.fill_clouds else footprints))
    by_hand = {
        i: overlap(drawn[placed.name], placed.footprint) for i, placed in enumerate(scenes) if placed.name in drawn
    }
    trimmed = {}
    if settings.search:
        toned = {i: Toned(small, tones[i], wanted[i]) for i, small in thumbnails.items() if not wanted[i].is_empty}
        trimmed = trim(toned, set(by_hand), previous.reference, settings.feather, gsd, runner)
    # The previous edition bids as one more scene: after the new scenes' clear ground, and before their cloud.
    count = len(scenes)
    clouded = [(i, placed) for i, placed in enumerate(scenes) if settings.fill_clouds and not placed.clouds.is_empty]
    bids = [
        *by_hand.items(),
        *((index, trimmed.get(index, ground)) for index, ground in enumerate(wanted) if index not in by_hand),
        (count, previous.coverage),
        *((index, wanted[index]) for index in sorted({*trimmed, *by_hand})),
        *((index, placed.footprint.difference(placed.clouds)) for index, placed in clouded),  # the margins round cloud
        *((index, shape) for index, shape in enumerate(footprints) if shape is not wanted[index]),
    ]
    *claims, inherited = share_out([(index, merged([shape])) for index, shape in bids], count + 1)
    return Shares(claims, inherited)
