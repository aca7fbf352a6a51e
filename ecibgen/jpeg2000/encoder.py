"""From a frame's pixels to its codestream.

The quantiser's step is chosen so that the rate runs out near the end of the last bit plane, and the survey says which
passes of that plane to leave out. So little is coded that is not kept.
"""

import math
import threading

import numpy as np

from ecibgen.compiled.kernels import Array
from ecibgen.jpeg2000 import markers
from ecibgen.jpeg2000.packets import Packets
from ecibgen.jpeg2000.profile import LAYER_RATIOS, LAYERS
from ecibgen.jpeg2000.quantisation import FINEST
from ecibgen.jpeg2000.rate import Ranking
from ecibgen.jpeg2000.tile import Tile

_PACKET_BYTES = 13  # markers, a header and an entry in the PLT, as a rule
_ONE_IN = 8
_TRIAL_STEPS = (4.0, FINEST)
_BEST_SLOPE = 8 * 0.27  # in squared steps for a byte: where the rate should run out
_USUAL_YIELD = 0.95  # true bytes for each that is guessed
_SPARE = 1.02

_kept = threading.local()


def encode(pixels: Array, limit: int) -> bytes:
    """Rows x columns x bands, in at most `limit` bytes."""
    components = pixels.shape[2]
    if not hasattr(_kept, "tile") or _kept.tile.components != components:
        _kept.tile = Tile(components)
    tile: Tile = _kept.tile
    tile.load(pixels)
    _code_enough(tile, room=limit - _PACKET_BYTES * LAYERS * len(tile.precincts))
    header = markers.main_header(components, tile.steps.exponents, tile.steps.mantissas)
    limits = [*(pixels.size // ratio for ratio in LAYER_RATIOS[:-1]), limit]
    packets = tile.packets()
    layers = _layers(tile.ranking(), packets, [size - len(header) for size in limits])
    stream = header + markers.tile_part(*packets.write(layers))
    if len(stream) > limit:
        raise ValueError(f"{limit} bytes cannot hold the lower layers")
    return stream


def _code_enough(tile: Tile, room: int) -> None:
    """Until there are more bytes than there is room for, or no more to be had."""
    by_activity = np.argsort(tile.activity(), kind="stable")
    sample = np.sort(by_activity[_ONE_IN // 2 :: _ONE_IN])
    others = np.setdiff1d(np.arange(len(tile.blocks)), sample, assume_unique=True)
    share = len(sample) / len(tile.blocks)
    step = _likely_step(tile, sample, share * room / _USUAL_YIELD)
    while True:  # each turn makes the step finer
        tile.restart(step)
        guessed = tile.survey(sample)
        size, guess = tile.code(guessed.passes_at(len(guessed.slopes)))
        filled = size / share / room
        if filled >= 1 or step == FINEST:
            filled = _code_the_best(tile, tile.survey(others), room, size / guess if size else _USUAL_YIELD) / room
        TRACE.append((round(step, 2), round(filled, 3), round(size / share / room, 3), round(size / max(guess, 1), 2)))
        if filled >= 1 or step == FINEST:
            return
        step = max(FINEST, step * max(0.25, 0.95 * filled * filled))


TRACE = []


def _likely_step(tile: Tile, sample: Array, room: float) -> float:
    """The step at which the sample's guessed size is `room`. One survey gives the size at every doubling of its step."""
    doublings = np.arange(9)
    for trial in _TRIAL_STEPS:
        tile.restart(trial)
        sizes = tile.survey(sample).spent_above(np.ldexp(_BEST_SLOPE, 2 * doublings))
        if sizes[0] > room:
            # Square roots make the curve nearly straight, and unlike logarithms are the same on every processor.
            root = float(np.interp(math.sqrt(room), np.sqrt(sizes[::-1]), np.sqrt(np.ldexp(trial, doublings[::-1]))))
            return root * root
    return FINEST


def _code_the_best(tile: Tile, guessed: Ranking, room: int, true_share: float) -> int:
    """Code the passes that are likely to be kept, and a few more. Returns their size."""
    cut, size, aim = -1, 0, room * _SPARE / true_share
    while size < room and cut < len(guessed.slopes):
        cut = min(max(cut, guessed.cut_within(aim)) + 1, len(guessed.slopes))
        size, _ = tile.code(guessed.passes_at(cut))
        aim *= _SPARE * room / max(size, 1)
    return size


def _layers(ranking: Ranking, packets: Packets, limits: list[int]) -> Array:
    """Each layer is the longest cut that keeps the tile-part, were it to end there, within its limit."""
    layers, floor, overhead = np.zeros((LAYERS + 1, ranking.blocks), np.int64), 0, 0.0

    def size_with(layer: int, cut: int) -> int:
        layers[layer] = ranking.passes_at(cut)
        return markers.tile_part_size(packets.sizes(layers[: layer + 1]))

    for layer, limit in enumerate(limits, 1):
        # Headers take more as the cut grows, so a first cut that allows too little for them is shortened until it fits.
        cut = max(floor, ranking.cut_within(limit - overhead))
        while (size := size_with(layer, cut)) > limit and cut > floor:
            cut = max(floor, min(cut - 1, ranking.cut_within(ranking.spent[cut] - 0.9 * (size - limit))))
        floor, overhead = cut, size - ranking.spent[cut]
    return layers
