"""From a scene's samples to the product's grey levels: a straight line, a smooth local gain, then a curve."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from ecibgen.imagery.raster import Samples, Window
from ecibgen.ortho.models import Rescale
from ecibgen.terrain.ground import Singles
from ecibgen.tone.stretch import Curve, Linear

PEDESTAL = 40
"""The local gain acts on a level plus this, so that it is part gain, like vignetting, and part offset, like haze."""

_STEPS, _BELOW_ZERO = 32, 512  # of the table that stands in for the curve


@dataclass(frozen=True, eq=False)
class LocalGain:
    nodes: Singles
    """Rows x columns x bands, from one corner of the scene to the other."""
    size: tuple[int, int]

    def over(self, chunk: Window, rescale: Rescale) -> Singles:
        per_pixel = (np.array(self.nodes.shape[1::-1]) - 1) / self.size
        step = per_pixel * rescale.scale
        start = (np.array(chunk[:2]) + 0.5) * step + rescale.shift * per_pixel
        matrix, flags = np.column_stack([np.diag(step), start]), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        gains = cv2.warpAffine(self.nodes, matrix, chunk[2:], flags=flags, borderMode=cv2.BORDER_REPLICATE)
        return np.asarray(gains.reshape(chunk.height, chunk.width, -1), np.float32)


@dataclass(frozen=True)
class Tone:
    linear: Linear
    curve: Curve = field(default_factory=Curve)
    local: LocalGain | None = None

    def __call__(self, samples: Samples, chunk: Window, rescale: Rescale) -> Samples:
        bands = len(self.linear.gain)
        if samples.shape[2] < bands:
            samples = np.repeat(samples, bands, axis=2)
        if samples.dtype == np.uint8 and samples.shape[2] == bands and self.local is None:
            return (
                samples
                if self.linear.identity and self.curve == Curve()
                else cv2.LUT(samples, self._table).reshape(samples.shape)
            )
        return self.finished(self.linear(samples), chunk, rescale)

    def finished(self, levels: Samples, chunk: Window, rescale: Rescale) -> Samples:
        """8 bits, from the levels that the straight line gave. They are overwritten."""
        if self.local:
            levels += PEDESTAL
            levels *= self.local.over(chunk._replace(width=levels.shape[1], height=levels.shape[0]), rescale)
            levels -= PEDESTAL
        flat = levels.reshape(len(levels), -1)
        if self.curve.gamma == 1:
            gain = 255 / (self.curve.white - self.curve.black)
            return cv2.addWeighted(flat, gain, flat, 0, -gain * self.curve.black, dtype=cv2.CV_8U).reshape(levels.shape)
        steps = cv2.addWeighted(flat, _STEPS, flat, 0, _STEPS * _BELOW_ZERO, dtype=cv2.CV_16U)
        return self._curve_table.take(steps.astype(np.uint16, copy=False)).reshape(levels.shape)

    @cached_property
    def _table(self) -> Samples:
        levels = self.linear(np.repeat(np.arange(256)[None, :, None], len(self.linear.gain), axis=2))
        return _to_bytes(self.curve(levels))

    @cached_property
    def _curve_table(self) -> Samples:
        return _to_bytes(self.curve(np.arange(1 << 16, dtype=np.float32) / _STEPS - _BELOW_ZERO))


def _to_bytes(levels: Samples) -> Samples:
    return np.asarray(np.rint(levels.clip(0, 255)), np.uint8)
