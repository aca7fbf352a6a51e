"""Small pictures of scenes on a local plane, for planning."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Self

import cv2
import numpy as np
import shapely

from ecibgen.imagery.raster import Mask, Samples, Window
from ecibgen.imagery.reader import RasterReader
from ecibgen.imagery.tiles import TileCache
from ecibgen.ortho.models import Rescale
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.plane import LocalPlane
from ecibgen.ortho.resamplers import OPENCV
from ecibgen.ortho.sampling import Sampling
from ecibgen.ortho.warp import Develop, Warper
from ecibgen.terrain.ground import Patch

View = tuple[Samples, Mask]
"""Rows x columns x bands of float32, and where they are valid."""

_CHUNK = 128
_MOST_OPEN = 16


def brightness(samples: Samples, _chunk: Window, _rescale: Rescale) -> Samples:
    bands = samples.shape[2]
    return np.atleast_3d(cv2.transform(samples.astype(np.float32), np.full((1, bands), 1 / bands)))


class Viewer:
    """One scene, or several that make up a reference mosaic, read straight from their files."""

    def __init__(self, scenes: Sequence[PlacedScene], develop: Callable[[PlacedScene], Develop] | None = None) -> None:
        self._scenes = scenes
        self._develop = [develop(placed) if develop else brightness for placed in scenes]
        self._readers: dict[int, RasterReader] = {}
        self._samplings: dict[tuple[int, LocalPlane], Sampling] = {}
        self._stack, self.cache = ExitStack(), TileCache(64 << 20)
        self._index = shapely.STRtree([placed.footprint for placed in scenes])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def view(self, plane: LocalPlane, window: Window) -> View | None:
        patch, box = Patch(plane, window), shapely.box(*Patch(plane, window).box)
        result: View | None = None
        for index in [0] if len(self._scenes) == 1 else sorted(self._index.query(plane.unproject(box), "intersects")):
            placed = self._scenes[index]
            if index not in self._readers:
                if len(self._readers) >= _MOST_OPEN:
                    self._stack.close()
                    self._readers.clear()
                self._readers[index] = self._stack.enter_context(RasterReader(placed.scene.raster))
            if (sampling := self._samplings.get((index, plane))) is None:
                sampling = Sampling.choose(placed.scene.raster, placed.model, plane, box)
                self._samplings[index, plane] = sampling
            warper = Warper(self._readers[index], placed.model, sampling, self._develop[index], self.cache, _CHUNK)
            if resampled := warper.resample(warper.look_up(patch), OPENCV):
                values, valid = resampled
                result = over(
                    result, (values.astype(np.float32), np.ones(values.shape[:2], bool) if valid is None else valid)
                )
        return result


def over(top: View | None, below: View | None) -> View | None:
    if top is None or below is None:
        return top or below
    return np.where(top[1][:, :, None], top[0], below[0]), top[1] | below[1]
