"""Pansharpening: each colour band times the pan image's detail, which leaves the colours as they were."""

import math
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from ecibgen.arc.grid import Floats
from ecibgen.imagery.raster import Level, Mask, Raster, Samples, Sharpening, Window

Read = Callable[[Window, Level], tuple[Samples, Mask | None]]
PixelMap = Callable[[Floats, Floats], tuple[Floats, Floats]]

_POWERS = [(i, j) for i in range(4) for j in range(4 - i)]
_UNIT = 10_000.0  # keeps the fit well conditioned
_DETAIL = (0.1, 6.0)


def with_colour(pan: Raster, colour: Raster, to_colour: PixelMap) -> Raster:
    """The sharpened raster. Both images come from one pass of one camera, so a cubic relates their pixels."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, pan.width, 12), np.linspace(0, pan.height, 12)))
    u, v = to_colour(x, y)
    ratio = math.hypot(pan.width, pan.height) / math.hypot(u[-1] - u[0], v[-1] - v[0])
    sharpening = Sharpening(colour, _fitted(x, y, u, v), _fitted(u, v, x, y), ratio)
    levels = tuple(level for level in pan.levels if max(level.scale) < ratio)
    return replace(pan, stamps=pan.stamps + colour.stamps, levels=levels or pan.levels[:1], sharpening=sharpening)


def _fitted(x: Floats, y: Floats, *targets: Floats) -> tuple[tuple[float, ...], ...]:
    terms = np.column_stack([(x / _UNIT) ** i * (y / _UNIT) ** j for i, j in _POWERS])
    return tuple(tuple(np.linalg.lstsq(terms, target, rcond=None)[0].tolist()) for target in targets)


def _over(polynomials: tuple[tuple[float, ...], ...], x: Floats, y: Floats) -> list[Floats]:
    """The polynomials on the grid of columns x and rows y."""
    across, down = (np.vander(axis / _UNIT, 4, increasing=True) for axis in (x, y))
    grids = []
    for polynomial in polynomials:
        coefficients = np.zeros((4, 4))
        coefficients[tuple(np.transpose(_POWERS))] = polynomial
        grids.append(np.einsum("yi,xi->yx", np.einsum("yj,ij->yi", down, coefficients), across))
    return grids


def _resampled(image: Samples, x: Floats, y: Floats, interpolation: int) -> Samples:
    """x and y count from the image's outer corner."""
    maps = (x - 0.5).astype(np.float32), (y - 0.5).astype(np.float32)
    return cv2.remap(image, *maps, interpolation, borderMode=cv2.BORDER_REPLICATE).reshape(*x.shape, -1)


def _weighted(operation: Callable[[Samples], Samples], values: Samples, valid: Mask | None) -> Samples:
    """A linear filter that takes nothing from invalid pixels."""
    if valid is None:
        return operation(values.astype(np.float32))
    weights = valid[:, :, None].astype(np.float32)
    return np.asarray(
        operation(np.where(valid[:, :, None], values, 0).astype(np.float32)) / np.maximum(operation(weights), 1e-6)
    )


def sharpened(
    sharpening: Sharpening, read_pan: Read, read_colour: Read, window: Window, level: Level
) -> tuple[Samples, Mask | None]:
    colour_level, ratio = sharpening.colour.levels[0], sharpening.ratio / level.scale[0]
    around = window.grown(math.ceil(5 * ratio)).within(level.window) or window
    here = window.slices_in(around)
    pan, pan_valid = read_pan(around, level)
    x = (window.left + 0.5 + np.arange(window.width)) * level.scale[0] + level.shift
    y = (window.top + 0.5 + np.arange(window.height)) * level.scale[1] + level.shift
    u, v = _over(sharpening.to_colour, x, y)
    under = Window(math.floor(u.min()), math.floor(v.min()), math.ceil(np.ptp(u)) + 1, math.ceil(np.ptp(v)) + 1)
    if not (source := under.grown(3).within(colour_level.window)):
        return np.zeros((*u.shape, 3), sharpening.colour.dtype), np.zeros(u.shape, bool)
    colour, colour_valid = read_colour(source, colour_level)
    # The pan image as the colour camera would have seen it, to be enlarged just as the colour is.
    back = _over(
        sharpening.to_pan, source.left + np.arange(0.5, source.width), source.top + np.arange(0.5, source.height)
    )
    x, y = (
        (grid - level.shift) / scale - start for grid, scale, start in zip(back, level.scale, around[:2], strict=True)
    )
    dull = _weighted(
        lambda a: _resampled(cv2.GaussianBlur(a, (0, 0), 0.35 * ratio), x, y, cv2.INTER_LINEAR), pan, pan_valid
    )
    u, v = u - source.left, v - source.top
    enlarged = _weighted(lambda a: _resampled(a, u, v, cv2.INTER_CUBIC), np.dstack([colour, dull]), colour_valid)
    with np.errstate(all="ignore"):
        detail = np.nan_to_num(pan[here] / enlarged[:, :, 3:], nan=1).clip(*_DETAIL)
    result = enlarged[:, :, :3] * detail
    if colour.dtype.kind == "u":
        result = np.rint(result).clip(0, np.iinfo(colour.dtype).max)
    valid = (u >= 0) & (v >= 0) & (u <= source.width) & (v <= source.height)
    if colour_valid is not None:
        valid &= _resampled(colour_valid.view(np.uint8), u, v, cv2.INTER_NEAREST)[:, :, 0] > 0
    return result.astype(colour.dtype), valid if pan_valid is None else valid & pan_valid[here]
