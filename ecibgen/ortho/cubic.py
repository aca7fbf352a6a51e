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
_UNIT, _LIFT = 192, 8192  # the negative weights come to an eighth, so a sum spans 1.25 x 255 x _UNIT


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
        across, down = _weights(fractions[x]), _whole(_weights(fractions[_RUN + x]))
        a = _down_columns(taps, x, bands, down)
        if bands == 1:
            out[x] = _along_row(across, a[0], a[1], a[2], a[3])
        else:  # the twelve samples are red, green and blue in turn
            b, c = _down_columns(taps, x + _RUN, bands, down), _down_columns(taps, x + 2 * _RUN, bands, down)
            out[u64(3 * x)] = _along_row(across, a[0], a[3], b[2], c[1])
            out[u64(3 * x + 1)] = _along_row(across, a[1], b[0], b[3], c[2])
            out[u64(3 * x + 2)] = _along_row(across, a[2], b[1], c[0], c[3])


@inline
def _weights(t: Word) -> tuple[Word, ...]:
    rest = f32(1) - t
    both = f32(-0.5) * t * rest
    first, last = both * rest, both * t
    second = rest - f32(2) * first + last
    return first, second, f32(1) - first - second - last, last


@inline
def _whole(weights: tuple[Word, ...]) -> tuple[Word, ...]:
    """In parts of _UNIT, of which they make exactly one."""
    first, last = i32(weights[0] * f32(_UNIT) - f32(0.5)), i32(weights[3] * f32(_UNIT) - f32(0.5))
    second = i32(weights[1] * f32(_UNIT) + f32(0.5))
    return first, second, i32(_UNIT - first - second - last), last


@inline
def _down_columns(taps: Array, at: int, bands: int, weights: tuple[Word, ...]) -> tuple[Word, ...]:
    """The sums down four columns of bytes. Two at a time share a word, as each fits 16 bits once it is lifted."""
    # Unsigned indices need no test for negative ones, which would spoil the vectors.
    step = bands * _RUN
    words = taps[u64(at)], taps[u64(at + step)], taps[u64(at + 2 * step)], taps[u64(at + 3 * step)]
    even, odd = _two_sums(words, 0, weights), _two_sums(words, 8, weights)
    return f32(i32(even & 0xFFFF)), f32(i32(odd & 0xFFFF)), f32(i32(even >> 16)), f32(i32(odd >> 16))


@inline
def _two_sums(words: tuple[Word, ...], shift: int, weights: tuple[Word, ...]) -> Word:
    upper = (words[0] >> shift & 0xFF00FF) * weights[0] + (words[1] >> shift & 0xFF00FF) * weights[1]
    lower = (words[2] >> shift & 0xFF00FF) * weights[2] + (words[3] >> shift & 0xFF00FF) * weights[3]
    return u32(upper + lower + (_LIFT << 16 | _LIFT))


@inline
def _along_row(weights: tuple[Word, ...], a: Word, b: Word, c: Word, d: Word) -> Word:
    total = (weights[0] * a + weights[1] * b) + (weights[2] * c + weights[3] * d)
    return u8(min(max(i32(total * f32(1 / _UNIT) + f32(0.5 - _LIFT / _UNIT)), i32(0)), i32(255)))
