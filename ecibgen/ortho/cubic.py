"""Keys' cubic convolution with a = -0.5, as GDAL has it, compiled. Its speed does not depend on the scene's angle.

A row is made in two loops. The first copies each pixel's 4 x 4 samples side by side, and the second, which has no
look-ups left and so is vectorised, weighs them.
"""

import math

import numpy as np

from ecibgen.compiled.instructions import load_four
from ecibgen.compiled.kernels import Array, Word, f32, i32, inline, kernel, u8, u32, u64
from ecibgen.terrain.ground import Lattice, Lookup

_RUN = 192  # pixels at a time
_WORDS = 12  # for a pixel's samples, in colour


def resample(image: Array, lookup: Lookup) -> Array:
    """Bytes of one band or three. A position that is too near the edge, or unknown, is moved inside."""
    height, width, bands = image.shape
    if image.dtype != u8 or bands not in (1, 3) or min(height, width) < 4 or image.size >= 1 << 31:
        raise ValueError(f"{image.dtype}{image.shape} cannot be resampled")
    # Positions are interpolated between rows of nodes as they are needed, which keeps them out of memory.
    if isinstance(lattice := lookup.spread, Lattice):
        columns, rows = map(lattice.along_rows, lookup.nodes)
        places = (np.arange(lookup.shape[0]) + 0.5) / lattice.spacing + 0.5
    else:
        columns, rows, places = lookup.columns, lookup.rows, np.arange(float(lookup.shape[0]))
    if columns.shape != rows.shape or columns.shape[1] != lookup.shape[1] or len(columns) <= np.ceil(places[-1]):
        raise ValueError("the nodes do not span the positions")
    samples, result = _plain(image, u8).ravel(), np.empty((*lookup.shape, bands), u8)
    positions = _plain(columns, f32), _plain(rows, f32), places
    scratch = np.empty(_RUN, u32), np.empty(2 * _RUN, f32), np.empty(_WORDS * _RUN, u32)
    (_grey if bands == 1 else _colour)(samples, width, height, *positions, *scratch, result.reshape(len(result), -1))
    return result


def _plain(array: Array, kind: Word) -> Array:
    """Any other layout would be compiled afresh."""
    return np.require(array, kind, ["C", "W"])


@kernel
def _grey(*arguments: Word) -> None:
    _resample(1, *arguments)


@kernel
def _colour(*arguments: Word) -> None:
    _resample(3, *arguments)


@inline
def _resample(
    bands: int,
    samples: Array,
    width: int,
    height: int,
    columns: Array,
    rows: Array,
    places: Array,
    starts: Array,
    fractions: Array,
    taps: Array,
    out: Array,
) -> None:
    line, across = u64(width * bands), out.shape[1] // bands
    for y in range(len(out)):
        above, below, share = int(places[y]), math.ceil(places[y]), f32(places[y] % 1)
        for left in range(0, across, _RUN):
            count = min(_RUN, across - left)
            columns_above, columns_below = columns[above, left:], columns[below, left:]
            rows_above, rows_below = rows[above, left:], rows[below, left:]
            for x in range(count):
                column, fractions[x] = _split(columns_above[x], columns_below[x], share, width)
                row, fractions[_RUN + x] = _split(rows_above[x], rows_below[x], share, height)
                starts[x] = ((row - 1) * i32(width) + column - 1) * bands
            for x in range(count):
                start = u64(starts[x])
                _copy_row(samples, start, bands, taps, x)
                _copy_row(samples, start + line, bands, taps, x + bands * _RUN)
                _copy_row(samples, start + u64(2) * line, bands, taps, x + 2 * bands * _RUN)
                _copy_row(samples, start + u64(3) * line, bands, taps, x + 3 * bands * _RUN)
            _weigh(bands, count, fractions, taps, out[y, left * bands :])


@inline
def _split(above: Word, below: Word, share: Word, size: int) -> tuple[Word, Word]:
    """A pixel that has one before it and two after, and how far beyond it the position is."""
    position = above + share * (below - above)
    position = position if position > f32(1) else f32(1)
    position = position if position < f32(size - 3) else f32(size - 3)
    whole = i32(position)
    return whole, position - f32(whole)


@inline
def _copy_row(samples: Array, start: Word, bands: int, taps: Array, at: int) -> None:
    """Four pixels are a word for each band. Loops this short would not be unrolled."""
    taps[u64(at)] = load_four(samples, start)
    if bands == 3:
        taps[u64(at + _RUN)] = load_four(samples, start + u64(4))
        taps[u64(at + 2 * _RUN)] = load_four(samples, start + u64(8))


@inline
def _weigh(bands: int, count: int, fractions: Array, taps: Array, out: Array) -> None:
    for x in range(count):
        across, down = _weights(fractions[x]), _weights(fractions[_RUN + x])
        if bands == 1:
            out[x] = _value(taps, x, 1, 0, across, down)
        else:
            red, green = _value(taps, x, 3, 0, across, down), _value(taps, x, 3, 1, across, down)
            out[u64(3 * x)], out[u64(3 * x + 1)], out[u64(3 * x + 2)] = red, green, _value(taps, x, 3, 2, across, down)


@inline
def _weights(t: Word) -> tuple[Word, ...]:
    rest = f32(1) - t
    both = f32(-0.5) * t * rest
    first, last = both * rest, both * t
    second = rest - f32(2) * first + last
    return first, second, f32(1) - first - second - last, last


@inline
def _value(taps: Array, x: int, bands: int, band: int, across: tuple[Word, ...], down: tuple[Word, ...]) -> Word:
    upper = down[0] * _row(taps, x, bands, band, across) + down[1] * _row(taps, x + bands * _RUN, bands, band, across)
    lower = down[2] * _row(taps, x + 2 * bands * _RUN, bands, band, across)
    lower += down[3] * _row(taps, x + 3 * bands * _RUN, bands, band, across)
    return u8(min(max(i32(upper + lower + f32(0.5)), i32(0)), i32(255)))


@inline
def _row(taps: Array, at: int, bands: int, band: int, weights: tuple[Word, ...]) -> Word:
    left = weights[0] * _sample(taps, at, band) + weights[1] * _sample(taps, at, band + bands)
    return left + (weights[2] * _sample(taps, at, band + 2 * bands) + weights[3] * _sample(taps, at, band + 3 * bands))


@inline
def _sample(taps: Array, at: int, byte: int) -> Word:
    return f32(i32(u32(taps[at + byte // 4 * _RUN] >> 8 * (byte % 4)) & 255))
