"""From a scene's samples to the product's grey levels."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ecibgen.mosaic.stretch import LUMA, Stretch
from ecibgen.sources.raster import Samples, Window


@dataclass(frozen=True)
class Tone:
    stretch: Stretch
    bands: int
    """The product's."""

    def __call__(self, samples: Samples, _chunk: Window) -> Samples:
        if samples.shape[2] > self.bands:
            samples = cv2.transform(samples, LUMA[None])[:, :, None]
        if samples.dtype == np.uint8 and self.stretch == Stretch():
            return samples
        if samples.dtype == np.float32:
            return to_bytes(self.stretch(samples))
        return self._table.take(samples)

    @cached_property
    def _table(self) -> Samples:
        return to_bytes(self.stretch(np.arange(1 << 16)))


def to_bytes(levels: Samples) -> Samples:
    return np.asarray(np.rint(levels.clip(0, 255)), np.uint8)
