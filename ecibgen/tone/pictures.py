"""Which scenes are tiles of one picture, and each picture's stretch."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from ecibgen.ortho.placement import PlacedScene
from ecibgen.tone.stretch import Stretch, looks_finished, sample_type, stretch_of, unstretched


def stretch_alone(placed: PlacedScene, bands: int, mode: str) -> Stretch:
    # Alone, it is weighed against nothing. Its size, which alignment changes a little, must not change its thumbnail.
    placed = replace(placed, pixel_size=(1.0, 1.0))
    return unstretched([placed], bands) if mode == "none" or looks_finished(placed) else stretch_of([placed], bands)


def acquisition(placed: PlacedScene) -> Hashable | None:
    """What the tiles of one acquisition share, if its time is known."""
    metadata = placed.scene.metadata
    if "-" in metadata.acquired[:12] or metadata.sensor is None:
        return None
    return metadata.sensor, metadata.acquired, sample_type(placed.scene), placed.scene.calibration


def stretch_pictures(
    scenes: Sequence[PlacedScene], picture_of: Mapping[int, int], bands: int, mode: str
) -> dict[int, Stretch]:
    """A dark tile of finished imagery looks raw, but its picture or the rest of that day's imagery does not."""

    def batch(placed: PlacedScene) -> Hashable:
        metadata = placed.scene.metadata
        return metadata.sensor, metadata.acquired[:8], sample_type(placed.scene), len(placed.census.percentiles)

    members = defaultdict(list)
    for index, picture in picture_of.items():
        members[picture].append(scenes[index])
    finished = {batch(placed) for placed in scenes if looks_finished(placed)}
    return {
        picture: unstretched(own, bands)
        if mode == "none" or finished.intersection(map(batch, own))
        else stretch_of(own, bands)
        for picture, own in members.items()
    }
