"""Decide each scene's tone from the comparisons. It reads no pixel."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations

from ecibgen.alignment.neighbours import blocks
from ecibgen.arc.grid import Floats
from ecibgen.imagery.raster import Samples
from ecibgen.job.picture import Radiometry
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.planning.comparisons import taste_of
from ecibgen.tone.block import Block, block_tones
from ecibgen.tone.curve import Curve
from ecibgen.tone.mapping import Linear, Tone
from ecibgen.tone.overlaps import Comparison
from ecibgen.tone.pictures import acquisition, stretch_pictures


@dataclass(frozen=True)
class Toning:
    tones: list[Tone]
    pictures: list[int]
    """For each scene, a number that the tiles of one picture share."""
    held: frozenset[int]
    """The scenes whose tones were given, and are not to be changed."""


def decide_tones(
    scenes: list[PlacedScene],
    thumbnails: Mapping[int, Thumbnail],
    comparisons: Sequence[Comparison],
    held: Mapping[int, Tone],
    settings: Radiometry,
    bands: int,
    gsd: float,
) -> Toning:
    """The `held` scenes keep their tones, and the rest are fitted to them as to a reference."""
    labels = _pictures(scenes, comparisons if settings.balance else None)
    comparisons = [replace(c, equal=c.second is not None and labels[c.first] == labels[c.second]) for c in comparisons]
    tones = dict(held)
    # A new tile of a picture that is held takes its line and its curve.
    of_picture = {labels[index]: Tone(tone.linear, tone.curve) for index, tone in held.items()}
    tones |= {i: of_picture[label] for i, label in enumerate(labels) if label in of_picture and i not in held}
    picture_of = {index: label for index, label in enumerate(labels) if index not in tones}
    pictures = stretch_pictures(scenes, picture_of, bands, settings.stretch)
    # Finished imagery is settled first, and raw scenes then come to it.
    for finished in (True, False):
        lines = {i: pictures[label].line for i, label in picture_of.items() if pictures[label].finished == finished}
        restated = list(filter(None, (_restated(c, thumbnails, lines, tones) for c in comparisons)))
        curves_met = _curves_met(comparisons, tones)
        for members, own in _blocks(labels, list(lines), restated):
            block = Block(
                {index: scenes[index] for index in members},
                picture_of,
                {labels[index]: pictures[labels[index]] for index in members},
                own,
                follow=settings.reference is not None,
                curves=list(dict.fromkeys(curve for index in members for curve in curves_met[index])),
            )
            tones |= block_tones(block, taste_of(settings), gsd, local=settings.local)
    return Toning([tones[index] for index in range(len(scenes))], labels, frozenset(held))


def _pictures(scenes: list[PlacedScene], comparisons: Sequence[Comparison] | None) -> list[int]:
    """Tiles that run into each other, and those of one acquisition that no overlap sets apart."""
    if comparisons is None:
        return list(range(len(scenes)))
    pairs = [(c.first, c.second) for c in comparisons if c.second is not None and c.equal]
    labels, keys = blocks(len(scenes), pairs), list(map(acquisition, scenes))
    differing = {
        keys[c.first]
        for c in comparisons
        if c.second is not None and keys[c.first] == keys[c.second] and labels[c.first] != labels[c.second]
    }
    first_of = dict[Hashable, int]()
    pairs += [(first_of.setdefault(key, i), i) for i, key in enumerate(keys) if key and key not in differing]
    return blocks(len(scenes), pairs)


def _restated(
    c: Comparison, thumbnails: Mapping[int, Thumbnail], lines: Mapping[int, Linear], fixed: Mapping[int, Tone]
) -> Comparison | None:
    """In the levels of `lines`, or of the product for a scene that is fixed. None if it binds none of `lines`."""
    indices = {index for _, index in c.sides}
    if not indices & lines.keys() or not all(index in lines or index in fixed for index in indices):
        return None
    for side, index in c.sides:
        stretch = thumbnails[index].stretch
        if index in lines:
            c = c.mapped(side, stretch.inverse.then(lines[index]))
        else:
            c = c.mapped(side, partial(_shown, fixed[index].following(stretch), c.places[side].astype(float)))
    return next((c.against(side) for side, index in c.sides if index in fixed), c)


def _curves_met(comparisons: Sequence[Comparison], fixed: Mapping[int, Tone]) -> Mapping[int, list[Curve]]:
    met = defaultdict(list)
    for c in comparisons:
        for index, other in permutations((index for _, index in c.sides), 2):
            if other in fixed:
                met[index].append(fixed[other].curve)
    return met


def _shown(tone: Tone, places: Floats, levels: Samples) -> Floats:
    return tone.curve(tone.levels_at(levels, places))


def _blocks(
    labels: list[int], indices: list[int], comparisons: list[Comparison]
) -> list[tuple[list[int], list[Comparison]]]:
    """The scenes of each block of pictures, with their comparisons."""
    block_of = blocks(len(labels), [(labels[c.first], labels[c.second]) for c in comparisons if c.second is not None])
    members, own = defaultdict(list), defaultdict(list)
    for index in indices:
        members[block_of[labels[index]]].append(index)
    for c in comparisons:
        own[block_of[labels[c.first]]].append(c)
    return [(members[block], own[block]) for block in members]
