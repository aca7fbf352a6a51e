"""One small copy of each scene, read once and kept on disk, from which tone and seams are decided."""

import io
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ecibgen.arc.grid import Floats
from ecibgen.imagery.raster import Raster, Samples, Window
from ecibgen.imagery.reader import RasterReader
from ecibgen.imagery.tiles import TileCache
from ecibgen.ortho.models import Rescale
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.sampling import Sampling
from ecibgen.ortho.views import View
from ecibgen.ortho.warp import Warper
from ecibgen.terrain.ground import Patch, Points
from ecibgen.tone.mapping import Linear, Tone

_LONGEST_SIDE = 768
_LEAST_REDUCTION = 3  # product pixels


@dataclass(frozen=True)
class Thumbnail:
    """In the scene's own pixels, after the stretch that it would have alone."""

    placed: PlacedScene
    stretch: Linear
    sampling: Sampling
    path: Path

    @staticmethod
    def sampling_for(placed: PlacedScene, gsd: float) -> Sampling:
        raster: Raster = placed.scene.raster
        reduction = max(max(raster.width, raster.height) / _LONGEST_SIDE, _LEAST_REDUCTION * gsd / placed.gsd, 1)
        level = [level for level in raster.levels if max(level.scale) <= reduction][-1]
        return Sampling(level, (math.ceil(reduction / max(level.scale) - 0.2),) * 2, (1, 1))

    @property
    def gsd(self) -> float:
        return self.placed.gsd * self.sampling.rescale.scale[0]

    def made(self) -> bytes:
        def stretched(samples: Samples, _chunk: Window, _rescale: Rescale) -> Samples:
            return self.stretch(samples)

        with RasterReader(self.placed.scene.raster) as reader:
            levels, valid = Warper(reader, self.placed.model, self.sampling, stretched, TileCache(0)).read(
                self.sampling.window
            )
        file = io.BytesIO()
        np.savez(
            file,
            levels=levels.clip(-6e4, 6e4).astype(np.float16),
            valid=np.ones(levels.shape[:2], bool) if valid is None else valid,
        )
        return file.getvalue()

    def load(self) -> View | None:
        """None if its file is missing or damaged."""
        try:
            with np.load(self.path) as saved:
                return saved["levels"].astype(np.float32), saved["valid"]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def toned(self, tone: Tone) -> View:
        """All of it, as the product will show it."""
        levels, valid = self._whole()
        return tone.following(self.stretch)(levels, self.sampling.window, self.sampling.rescale), valid

    def _whole(self) -> View:
        if (view := self.load()) is None:
            raise FileNotFoundError(2, "it vanished during the run", str(self.path))
        return view

    def places_of(self, ground: Floats) -> Floats:
        """For longitudes and latitudes, from 0 to 1 across and down the scene."""
        raster = self.placed.scene.raster
        lookup = self.placed.model.look_up(Points(ground[None, :, 0], ground[None, :, 1]), Rescale(), 1, TileCache())
        pixels = np.column_stack([lookup.columns[0], lookup.rows[0]]) + lookup.origin + 0.5
        return np.asarray(np.nan_to_num(pixels / (raster.width, raster.height), nan=-9))

    def view(self, patch: Patch, cache: TileCache, tone: Tone | None = None) -> View:
        """On a patch. With the scene's `tone`, as the product will show it."""
        levels, valid = self.toned(tone) if tone else cache.get(self.path, self._whole)
        stack = np.dstack([levels * valid[:, :, None], valid]).astype(np.float32, copy=False)
        if (ratio := patch.gsd / self.gsd) > 1.1:
            stack = np.asarray(
                cv2.GaussianBlur(stack, (0, 0), 0.45 * math.sqrt(ratio**2 - 1), borderType=cv2.BORDER_CONSTANT),
                np.float32,
            )
        lookup = self.placed.model.look_up(patch, self.sampling.rescale, 0.1, cache)
        axes = zip((lookup.columns, lookup.rows), lookup.origin, strict=True)
        columns, rows = (np.nan_to_num(offsets + np.float32(start), nan=-9).clip(-9, 30_000) for offsets, start in axes)
        stack = np.asarray(cv2.remap(stack, columns, rows, cv2.INTER_LINEAR), np.float32)
        return stack[:, :, :-1] / np.maximum(stack[:, :, -1:], np.float32(1e-6)), stack[:, :, -1] > 0.7
