"""The tones of one block of scenes, from their comparisons: hot spot, gain and offset, shading, and one curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ecibgen.arc.grid import Floats
from ecibgen.imagery.raster import Samples
from ecibgen.imagery.tiles import TileCache
from ecibgen.ortho.placement import PlacedScene
from ecibgen.tone.balance import global_balance
from ecibgen.tone.curve import Curve, Taste
from ecibgen.tone.hot_spot import hot_spots
from ecibgen.tone.mapping import PEDESTAL, Linear, LocalGain, Tone, interpolated, node_places
from ecibgen.tone.overlaps import Comparison
from ecibgen.tone.shading import gain_cells, local_balance
from ecibgen.tone.stretch import Stretch, finished_curve, raw_curve

_WORTH_A_GAIN = 0.003  # less is under one grey level


@dataclass(frozen=True)
class Block:
    """Scenes that are all finished or all raw."""

    scenes: Mapping[int, PlacedScene]
    picture_of: Mapping[int, int]
    pictures: Mapping[int, Stretch]
    comparisons: Sequence[Comparison]
    """In the levels of the pictures' stretches. A side that is fixed is in the product's."""
    follow: bool
    """Whether the job asks for what is fixed to be followed."""
    curves: Sequence[Curve]
    """Of the fixed scenes that it meets, one of which may serve it too."""


def _curve_for(pictures: Mapping[int, Stretch], balance: Mapping[int, Linear], taste: Taste) -> Curve:
    lands = [stretch.land.through(balance[key]) for key, stretch in pictures.items()]
    if any(stretch.finished for stretch in pictures.values()):
        changed = [land for land, key in zip(lands, pictures, strict=True) if not balance[key].identity]
        return finished_curve(changed, taste)
    return raw_curve(lands, [float(np.mean(balance[key].offset)) for key in pictures], taste)


def block_tones(block: Block, taste: Taste, gsd: float, *, local: bool) -> dict[int, Tone]:
    cells = {index: gain_cells(placed, gsd) for index, placed in block.scenes.items()}
    shared = _hot_spot_gains(block, cells) if local else {}
    comparisons = [_toned(c, {}, shared) for c in block.comparisons if c.second is not None]
    balance = global_balance(block.pictures, block.picture_of, comparisons, follow=False)
    curve = _curve_for(block.pictures, balance, taste)
    if fixed := [_toned(c, {}, shared) for c in block.comparisons if c.second is None]:
        curve = _best_for(fixed, curve, block.curves)
        comparisons += [c.mapped(1, curve.inverse) for c in fixed]
        balance = global_balance(block.pictures, block.picture_of, comparisons, follow=block.follow)
    lines = {index: balance[block.picture_of[index]] for index in block.scenes}
    gains = {index: _after(lines[index], block.pictures[block.picture_of[index]], own) for index, own in shared.items()}
    if local and block.comparisons:
        in_levels = (c if c.second is not None else c.mapped(1, curve.inverse) for c in block.comparisons)
        own_gains = local_balance(cells, [_toned(c, lines, gains) for c in in_levels], follow=block.follow)
        gains |= {index: gains.get(index, 0) + own for index, own in own_gains.items()}
    return {
        index: Tone(
            block.pictures[block.picture_of[index]].line.then(lines[index]),
            curve,
            local_gain(placed, gains[index]) if index in gains else None,
        )
        for index, placed in block.scenes.items()
    }


def local_gain(placed: PlacedScene, logarithms: Floats) -> LocalGain | None:
    if np.abs(logarithms).max() < _WORTH_A_GAIN:
        return None
    return LocalGain(np.exp(logarithms).astype(np.float32), (placed.scene.raster.width, placed.scene.raster.height))


def _hot_spot_gains(block: Block, cells: Mapping[int, tuple[int, int]]) -> dict[int, Floats]:
    gains = {}
    for index, pattern in hot_spots(block.scenes, block.comparisons).items():
        placed, (across, down) = block.scenes[index], cells[index]
        pixels = node_places(cells[index]) * (placed.scene.raster.width, placed.scene.raster.height)
        ground = np.column_stack(placed.model.to_ground(pixels[:, 0], pixels[:, 1], TileCache()))
        correction = pattern.correction(placed, ground)
        gains[index] = (correction - correction.mean(axis=0)).reshape(down + 1, across + 1, -1)
    return gains


def _after(line: Linear, stretch: Stretch, gains: Floats) -> Floats:
    """Gains that were found before a line, as they must be after it to do the same to the middle tones."""
    middle = stretch.land.at(0.5).clip(0)
    balanced = np.maximum(middle * line.gain + line.offset, 0)
    return np.asarray(gains * line.gain * (middle + PEDESTAL) / (balanced + PEDESTAL))


def _toned(c: Comparison, lines: Mapping[int, Linear], gains: Mapping[int, Floats]) -> Comparison:
    for side, index in c.sides:
        if index in lines:
            c = c.mapped(side, lines[index])
        if index in gains:
            c = c.mapped(side, partial(_gained, np.exp(interpolated(gains[index], c.places[side].astype(float)))))
    return c


def _gained(gains: Floats, levels: Samples) -> Samples:
    return np.asarray((levels + PEDESTAL) * gains - PEDESTAL)


def _best_for(fixed: Sequence[Comparison], own: Curve, theirs: Sequence[Curve]) -> Curve:
    """The block's own curve, unless what is fixed was plainly made with a straighter or a more bent one."""

    def misfit(curve: Curve) -> float:
        misses = []
        for c in fixed[:50]:
            ours, fitted = c.blocks[0].mean(axis=1), curve.inverse(c.blocks[1]).mean(axis=1)
            if len(ours) > 8 and min(ours.std(), fitted.std()) > 1:
                misses.append(1 - np.corrcoef(ours, fitted)[0, 1])
        return float(np.mean(misses or [1]))

    others = [*theirs, Curve(taste=own.taste), *(replace(own, gamma=gamma) for gamma in (0.55, 0.7, 0.85, 1.0))]
    best = min(others, key=misfit)
    return best if misfit(best) < 0.7 * misfit(own) else own
