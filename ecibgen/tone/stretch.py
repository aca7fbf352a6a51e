"""Curves from a scene's own values to 8 bits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ecibgen.arc.grid import Floats
from ecibgen.imagery.census import PERCENTILES, Census
from ecibgen.imagery.raster import Raster, Samples

LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # MIL-STD-2500C D.2.8.1

_MOST_GAIN_FOR_8_BITS = 6
_READABLE_MEDIAN = (0.36, 0.6)
_GAMMAS = (0.45, 1.8)
_MOST_CAST = 0.3  # of the range: beyond this, a difference between bands is the ground's own colour
_LOW, _SHADOWS, _MEDIAN, _LIGHTS, _HIGH = (PERCENTILES.index(p) for p in (0.1, 0.5, 50, 99.5, 99.9))


@dataclass(frozen=True)
class Linear:
    """Grey levels as a gain and an offset for each band."""

    gain: tuple[float, ...]
    offset: tuple[float, ...]

    @classmethod
    def of(cls, gain: Floats, offset: Floats) -> "Linear":
        return cls(tuple(gain.tolist()), tuple(offset.tolist()))

    @classmethod
    def spanning(cls, black: Floats, white: Floats) -> "Linear":
        return cls.of(255 / (white - black), -255 * black / (white - black))

    @property
    def identity(self) -> bool:
        return set(self.gain) == {1} and set(self.offset) == {0}

    def then(self, other: "Linear") -> "Linear":
        return Linear.of(np.multiply(self.gain, other.gain), np.multiply(self.offset, other.gain) + other.offset)

    def __call__(self, values: Samples) -> Samples:
        """As float32, not clipped. Three bands are made one if this has only one."""
        bands = values.shape[-1]
        mix = np.diag(self.gain) if len(self.gain) == bands else self.gain[0] * LUMA[None]
        flat = values.reshape(-1, 1, bands).astype(np.float32, copy=False)
        return cv2.transform(flat, np.column_stack([mix, self.offset])).reshape(*values.shape[:-1], len(self.gain))


@dataclass(frozen=True)
class Curve:
    """From grey levels to the product's. All bands share it, which keeps their hues."""

    black: float = 0.0
    white: float = 255.0
    gamma: float = 1.0

    def __call__(self, levels: Samples) -> Samples:
        unit = (levels - np.float32(self.black)) / np.float32(self.white - self.black)
        return np.asarray(
            (unit if self.gamma == 1 else np.maximum(unit, 0) ** np.float32(self.gamma)) * np.float32(255)
        )


def percentiles_in(bands: int, census: Census) -> Floats:
    """Percentiles x the product's bands."""
    values = np.array(census.percentiles).T
    return values if values.shape[1] == bands else np.repeat(values, 3, 1) if bands == 3 else values @ LUMA[:, None]


def _is_well_exposed(at: Floats) -> bool:
    return bool(at[_LIGHTS].max() - at[_SHADOWS].min() >= 90 and 50 <= at[_MEDIAN].mean() <= 205)


def first_stretch(raster: Raster, census: Census, bands: int, mode: str) -> Linear:
    """What brings a scene, taken alone, into the range of 8 bits."""
    raster = raster.sharpening.colour if raster.sharpening else raster
    at, zeros = percentiles_in(bands, census), np.zeros(bands)
    if mode == "none":
        # Integers keep their full range. Floats are taken for reflectance, or else for grey levels.
        return Linear.spanning(zeros, zeros + (2**raster.bits - 1 if raster.bits else 1 if at.max() <= 1.5 else 255))
    if raster.dtype == "uint8" and _is_well_exposed(at):
        return Linear.spanning(zeros, zeros + 255)
    black, median, white = zeros + at[_LOW].min(), at[_MEDIAN].mean(), zeros + at[_HIGH].max()
    span = float(white[0] - black[0])
    if raster.dtype != "uint8":
        # Raw bands differ in haze and in gain, which shows as a cast in the darkest and the brightest pixels.
        black, white = np.minimum(at[_LOW], black + _MOST_CAST * span), np.maximum(at[_HIGH], white - _MOST_CAST * span)
    elif (short := 255 / _MOST_GAIN_FOR_8_BITS - span) > 0:
        # Water or snow alone: more gain would only show noise. The median keeps its place.
        black, white = black - short * median / 255, white + short * (1 - median / 255)
    if (white <= black).any():
        return Linear.spanning(zeros + median - max(abs(median), 1), zeros + median + max(abs(median), 1))
    # A little room at each end, for what lies beyond the percentiles
    return Linear.spanning(black - 0.02 * (white - black), white + 0.02 * (white - black))


def final_curve(scenes: Sequence[tuple[Floats, float]], *, as_delivered: bool, balanced: bool) -> Curve:
    """For a scene or a balanced block, from each scene's percentiles in grey levels and its area.

    `as_delivered` says that some of it was well-exposed 8-bit imagery, which is not brightened.
    """
    black, white = 0.0, 255.0
    at = _pooled(scenes)
    if balanced and as_delivered:
        black, white = min(black, at[_SHADOWS].min()), max(white, at[_LIGHTS].max())
    elif balanced and (span := at[_HIGH].max() - at[_LOW].min()) > 255 / 2:
        black, white = at[_LOW].min() - 0.02 * span, at[_HIGH].max() + 0.02 * span
    if as_delivered:
        return Curve(float(black), float(white))
    position = float(np.clip((at[_MEDIAN].mean() - black) / (white - black), 0.01, 0.99))
    gamma = math.log(np.clip(position, *_READABLE_MEDIAN)) / math.log(position)
    return Curve(float(black), float(white), float(np.clip(gamma, *_GAMMAS)))


def _pooled(scenes: Sequence[tuple[Floats, float]]) -> Floats:
    if len(scenes) == 1:
        return scenes[0][0]
    levels = np.linspace(-255, 510, 1531)
    areas = [area for _, area in scenes]
    shares = (
        np.average([np.interp(levels, at[:, band], PERCENTILES) for at, _ in scenes], axis=0, weights=areas)
        for band in range(scenes[0][0].shape[1])
    )
    return np.column_stack([np.interp(PERCENTILES, share, levels) for share in shares])
