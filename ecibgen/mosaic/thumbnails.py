"""One small copy of each scene, read once and kept on disk, from which tone and seams are decided."""

import math
import zlib
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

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
        factor = math.ceil(reduction / max(level.scale) - 0.2)
        if raster.sharpening and factor > (ratio := max(1, round(raster.sharpening.ratio / max(level.scale)))):
            factor = round(factor / ratio) * ratio  # so that it is sharpened at the colour's resolution
        return Sampling(level, (factor, factor), (1, 1))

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
        planes = np.ones((levels.shape[2] + 1, *levels.shape[:2]), "<f2")
        planes[:-1] = levels.clip(-6e4, 6e4).transpose(2, 0, 1)
        if valid is not None:
            planes[:, ~valid] = 0
        data = planes.tobytes()
        return data + _checksum(data)

    def is_sound(self) -> bool:
        """Whether its file is there and undamaged."""
        try:
            data = self.path.read_bytes()
        except OSError:
            return False
        return len(data) > 4 and data[-4:] == _checksum(data[:-4])

    def read(self, tone: Tone | None = None, part: Window | None = None) -> View:
        """In its own grid. With the scene's `tone`, as the product will show it."""
        *levels, valid = self._planes(tone, part or self.sampling.window)
        return np.atleast_3d(cv2.merge(levels)), valid > 0

    def _planes(self, tone: Tone | None, part: Window) -> list[Samples]:
        """Each band, with 0 where it is not valid, and then 1 where it is."""
        whole = self.sampling.window
        stored = np.memmap(self.path, "<f2", "r", shape=(len(self.stretch.gain) + 1, whole.height, whole.width))
        *levels, valid = (_widened(plane[part.slices_in(whole)]) for plane in stored)
        if tone:
            shown = tone.following(self.stretch)(np.atleast_3d(cv2.merge(levels)), part, self.sampling.rescale)
            levels = [band * valid for band in cv2.split(shown)]
        return [*levels, valid]

    def places_of(self, ground: Floats) -> Floats:
        """For longitudes and latitudes, from 0 to 1 across and down the scene."""
        raster = self.placed.scene.raster
        lookup = self.placed.model.look_up(Points(ground[None, :, 0], ground[None, :, 1]), Rescale(), 1, TileCache())
        pixels = np.column_stack([lookup.columns[0], lookup.rows[0]]) + lookup.origin + 0.5
        return np.asarray(np.nan_to_num(pixels / (raster.width, raster.height), nan=-9))

    def view(self, patch: Patch, cache: TileCache, tone: Tone | None = None) -> View:
        """On a patch. With the scene's `tone`, as the product will show it."""
        lookup = self.placed.model.look_up(patch, self.sampling.rescale, 0.1, cache)
        axes = zip((lookup.columns, lookup.rows), lookup.origin, strict=True)
        columns, rows = (cv2.patchNaNs(offsets + np.float32(start), -9).clip(-9, 30_000) for offsets, start in axes)
        ratio = patch.gsd / self.gsd
        blur = 0.45 * math.sqrt(ratio**2 - 1) if ratio > 1.1 else 0
        # Only the part that the patch needs
        (left, right), (top, bottom) = (map(int, cv2.minMaxLoc(axis)[:2]) for axis in (columns, rows))
        needed = Window(left, top, right - left + 1, bottom - top + 1).grown(2 + math.ceil(4 * blur))
        if not (part := needed.within(self.sampling.window)):
            return np.zeros((*patch.shape, len(self.stretch.gain)), np.float32), np.zeros(patch.shape, bool)
        planes, columns, rows = self._planes(tone, part), columns - part.left, rows - part.top
        if blur:
            planes = [cv2.GaussianBlur(plane, (0, 0), blur, borderType=cv2.BORDER_CONSTANT) for plane in planes]
        *planes, share = (cv2.remap(plane, columns, rows, cv2.INTER_LINEAR) for plane in planes)
        scale = 1 / np.maximum(share, np.float32(1e-6))
        return np.atleast_3d(cv2.merge([plane * scale for plane in planes])), share > 0.7


def _widened(halves: NDArray[np.float16]) -> Samples:
    """OpenCV does it far faster than numpy, but only from version 5."""
    if cv2.getVersionMajor() < 5:
        return np.array(halves, np.float32)
    return np.asarray(cv2.add(halves, (0,), dtype=cv2.CV_32F), np.float32)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)
