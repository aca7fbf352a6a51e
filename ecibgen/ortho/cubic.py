"""Keys' cubic convolution with a = -0.5, as GDAL has it, compiled. Its speed does not depend on the scene's angle.

A row is made in two loops. The first copies each pixel's 4 x 4 samples side by side, and the second, which has no
look-ups left and so is vectorised, weighs them.
"""

import numpy as np

from ecibgen.compiled.instructions import load_four
from ecibgen.compiled.kernels import Array, Word, f32, i32, inline, kernel, u8, u32, u64

_RUN = 256  # pixels at a time
_WORDS = 12  # for a pixel's samples, in colour


def resample(image: Array, columns: Array, rows: Array) -> Array:
    """Bytes of one band or three, at float32 positions. Any too near the edge, or unknown, is moved inside."""
    height, width, bands = image.shape
    if image.dtype != u8 or bands not in (1, 3) or min(height, width) < 4 or columns.shape != rows.shape:
        raise ValueError(f"{image.dtype}{image.shape} cannot be resampled")
    samples, result = np.require(image, requirements=["C", "W"]).ravel(), np.empty((*columns.shape, bands), u8)
    scratch = np.empty(_RUN, u32), np.empty(2 * _RUN, f32), np.empty(_WORDS * _RUN, u32)
    for_bands = _grey if bands == 1 else _colour
    for_bands(samples, width, height, *_in_rows(columns), *_in_rows(rows), *scratch, result.reshape(len(result), -1))
    return result


def _in_rows(positions: Array) -> tuple[Array, int]:
    """As flat memory and the distance between its rows, so that a crop of a larger array needs no copy."""
    positions = np.asarray(positions, f32)
    if positions.strides[1] != 4 or positions.strides[0] < 0 or not positions.flags.writeable:
        positions = positions.copy()
    stride = positions.strides[0] // 4
    return np.lib.stride_tricks.as_strided(
        positions, ((len(positions) - 1) * stride + positions.shape[1],), (4,)
    ), stride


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
    column_stride: int,
    rows: Array,
    row_stride: int,
    starts: Array,
    fractions: Array,
    taps: Array,
    out: Array,
) -> None:
    line, across = u64(width * bands), out.shape[1] // bands
    for y in range(len(out)):
        for left in range(0, across, _RUN):
            count = min(_RUN, across - left)
            own_columns, own_rows = columns[y * column_stride + left :], rows[y * row_stride + left :]
            for x in range(count):
                column, fractions[x] = _split(own_columns[x], width)
                row, fractions[_RUN + x] = _split(own_rows[x], height)
                starts[x] = ((row - 1) * i32(width) + column - 1) * bands
            for x in range(count):
                start = u64(starts[x])
                for down in range(4):
                    for word in range(bands):
                        taps[(down * bands + word) * _RUN + x] = load_four(
                            samples, start + u64(down) * line + u64(4 * word)
                        )
            _weigh(bands, count, fractions, taps, out[y, left * bands :])


@inline
def _split(position: Word, size: int) -> tuple[Word, Word]:
    """A pixel that has one before it and two after, and how far beyond it the position is."""
    position = position if position > f32(1) else f32(1)
    position = position if position < f32(size - 3) else f32(size - 3)
    whole = i32(position)
    return whole, position - f32(whole)


@inline
def _weigh(bands: int, count: int, fractions: Array, taps: Array, out: Array) -> None:
    for x in range(count):
        across, down = _weights(fractions[x]), _weights(fractions[_RUN + x])
        if bands == 1:
            out[x] = _value(taps, x, 1, 0, across, down)
        else:
            red, green = _value(taps, x, 3, 0, across, down), _value(taps, x, 3, 1, across, down)
            out[3 * x], out[3 * x + 1], out[3 * x + 2] = red, green, _value(taps, x, 3, 2, across, down)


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
