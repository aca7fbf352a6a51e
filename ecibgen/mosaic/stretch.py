"""One curve for each scene, from its own values to 8 bits."""

import math
from dataclasses import dataclass

import numpy as np

from ecibgen.sources.census import PERCENTILES, Census
from ecibgen.sources.raster import Raster, Samples

LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # MIL-STD-2500C D.2.8.1

_MOST_GAIN_FOR_8_BITS = 6
_READABLE_MEDIAN = (0.33, 0.62)
_GAMMAS = (0.5, 1.6)


@dataclass(frozen=True)
class Stretch:
    """`black` becomes 0 and `white` 255, with a power curve between. All bands share it, which keeps their hues."""

    black: float = 0.0
    white: float = 255.0
    gamma: float = 1.0

    def __call__(self, values: Samples) -> Samples:
        """Grey levels as float32, not yet clipped."""
        unit = (values.astype(np.float32) - np.float32(self.black)) / np.float32(self.white - self.black)
        if self.gamma != 1:
            unit = np.maximum(unit, 0) ** np.float32(self.gamma)
        return unit * np.float32(255)


def choose_stretch(raster: Raster, census: Census, mode: str) -> Stretch:
    if mode == "none":
        # Integers keep their full range. Floats are taken for reflectance, or else for grey levels.
        white = 2**raster.bits - 1 if raster.bits else 1 if np.max(census.percentiles) <= 1.5 else 255
        return Stretch(white=white)
    at = dict(zip(PERCENTILES, np.array(census.percentiles).T, strict=True))
    black, median, white = float(at[0.1].min()), float(at[50].mean()), float(at[99.9].max())
    if raster.dtype == "uint8":
        if at[99.5].max() - at[0.5].min() >= 90 and 50 <= median <= 205:
            return Stretch()
        if (short := 255 / _MOST_GAIN_FOR_8_BITS - (white - black)) > 0:
            # Water or snow alone: more gain would only show noise. The median keeps its place.
            black, white = black - short * median / 255, white + short * (1 - median / 255)
    if white <= black:
        reach = max(abs(median), 1.0)
        return Stretch(median - reach, median + reach)
    # A little room at each end, for what lies beyond the percentiles.
    black, white = black - 0.02 * (white - black), white + 0.02 * (white - black)
    position = (median - black) / (white - black)
    gamma = math.log(np.clip(position, *_READABLE_MEDIAN)) / math.log(position)
    return Stretch(black, white, float(np.clip(gamma, *_GAMMAS)))
