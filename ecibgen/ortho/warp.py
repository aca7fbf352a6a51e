"""Resample one scene onto a patch of a zone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ecibgen.imagery.raster import Mask, Samples, Window
from ecibgen.imagery.reader import RasterReader
from ecibgen.imagery.tiles import TileCache, tiles_of
from ecibgen.ortho.models import Model, Rescale
from ecibgen.ortho.sampling import Sampling
from ecibgen.terrain.ground import Lookup, Patch, Singles

TOLERANCE = 0.02
"""Product pixels by which interpolating between the model's exact values may move a pixel."""

Develop = Callable[[Samples, Window, Rescale], Samples]
"""Turns a chunk of the averaged image into the values that are resampled."""

Resampler = Callable[[Samples, Lookup], Samples]

_CUBIC_REACH = 2
_CHUNK, _WIDE_CHUNK = 512, (12_288, 64)  # a frame's height of such chunks takes half of the cache, in colour
_LARGEST_READ = 2560
_ROWS_AT_ONCE = 48
_STRIPS_AT_ONCE = 32 << 20
_EIGHT_NEIGHBOURS = np.ones((3, 3), np.uint8)
_STEPS = np.array([[-1], [0], [1]])


@dataclass(frozen=True)
class Warper:
    reader: RasterReader
    model: Model
    sampling: Sampling
    develop: Develop
    cache: TileCache
    chunk_size: int | None = None
    """By default, what suits reading large areas of this raster."""

    def look_up(self, patch: Patch) -> Lookup:
        return self.model.look_up(patch, self.sampling.rescale, TOLERANCE * min(self.sampling.ratio), self.cache)

    def resample(self, lookup: Lookup, cubic: Resampler) -> tuple[Samples, Mask | None] | None:
        """The pixels and which are valid (None if all are), or None if the scene is not there."""
        kernels = self.sampling.kernels
        reach = _CUBIC_REACH + max(map(len, kernels)) // 2
        shape = lookup.shape
        result: tuple[Samples, Mask] | None = None
        # Twice the reach, so that what is made up beyond the scene's edge is the same from every window.
        for part, window, placed in lookup.pieces(self.sampling.window, margin=2 * reach):
            source, usable = self.read(window)
            if usable is not None:
                if not usable.any():
                    continue
                _extend_edges(source, usable, reach)
            if reach > _CUBIC_REACH:
                source = cv2.sepFilter2D(source, -1, *kernels, borderType=cv2.BORDER_REPLICATE)
            pixels = cubic(source, placed)
            if usable is None:
                valid = None if lookup.complete else placed.columns >= 0
            else:
                valid = cv2.remap(usable.view(np.uint8), placed.columns, placed.rows, cv2.INTER_NEAREST).view(bool)
            if placed.shape == shape:
                return pixels, valid
            result = result or (np.zeros((*shape, pixels.shape[2]), pixels.dtype), np.zeros(shape, bool))
            result[0][part], result[1][part] = pixels, True if valid is None else valid
        return result

    def read(self, window: Window) -> tuple[Samples, Mask | None]:
        """A window of the averaged image, put together from chunks on a lattice anchored to the scene."""
        covered, pieces = window.within(self.sampling.window), []
        for chunk, common in tiles_of(covered, *self._chunk_shape()):
            key = (self.reader.key, self.develop, self.sampling.level, self.sampling.factor, chunk)
            values, valid = self.cache.get(key, partial(self._chunk, chunk))
            there = common.slices_in(chunk)
            pieces.append((common.slices_in(window), values[there], None if valid is None else valid[there]))
        shape = (window.height, window.width)
        image = (np.empty if covered == window else np.zeros)((*shape, values.shape[2]), values.dtype)
        for here, values, _ in pieces:
            image[here] = values
        if covered == window and all(valid is None or valid.all() for *_, valid in pieces):
            return image, None
        usable = np.zeros(shape, bool)
        for here, _, valid in pieces:
            usable[here] = True if valid is None else valid
        return image, usable

    def _chunk_shape(self) -> tuple[int, int]:
        raster, factor = self.reader.raster, self.sampling.factor
        if self.chunk_size is None and self.sampling.level.index is None and raster.has_long_strips:
            # Whole rows are decoded whatever is asked for, so each decoding had better serve several frames.
            rows = min(_WIDE_CHUNK[1], _STRIPS_AT_ONCE // (raster.strip_bytes * factor[1]))
            return min(_WIDE_CHUNK[0], self.sampling.window.width), max(1, rows)
        across, down = (max(1, min(self.chunk_size or _CHUNK, _LARGEST_READ // step)) for step in factor)
        return across, down

    def _chunk(self, chunk: Window) -> tuple[Samples, Mask | None]:
        level, (across, down) = self.sampling.level, self.sampling.factor
        stored = Window(chunk.left * across, chunk.top * down, chunk.width * across, chunk.height * down)
        samples, valid = self.reader.reduced(stored.within(level.window) or stored, level, (across, down))
        return self.develop(samples, chunk, self.sampling.rescale), valid


def compiled_cubic(image: Samples, lookup: Lookup) -> Samples:
    from ecibgen.ortho.cubic import resample  # only what renders needs numba

    return resample(np.atleast_3d(image), lookup)


def opencv_cubic(image: Samples, lookup: Lookup) -> Samples:
    """A little sharper than Keys'. Floats are faster than bytes, if they are few enough for the processor's cache."""
    bands, columns, rows = np.atleast_3d(image).shape[2], lookup.columns, lookup.rows
    result: Samples = np.empty((*columns.shape, bands), np.uint8 if image.dtype == np.uint8 else np.float32)
    for top in range(0, len(result), _ROWS_AT_ONCE):
        here = slice(top, top + _ROWS_AT_ONCE)
        down, across = _reached(rows[here], image.shape[0]), _reached(columns[here], image.shape[1])
        source = image[down, across].astype(np.float32, copy=False)
        values = cv2.remap(source, columns[here] - across.start, rows[here] - down.start, cv2.INTER_CUBIC)
        target = result[here].reshape(len(values), -1)
        if image.dtype == np.uint8:  # rounded and clipped, which is quickest with the bands side by side
            cv2.add(values.reshape(target.shape), (0,), target, dtype=cv2.CV_8U)
        else:
            target[:] = values.reshape(target.shape)
    return result


def _reached(positions: Singles, size: int) -> slice:
    """What the cubic kernel reads along one axis of an image. Never empty."""
    least, most, *_ = cv2.minMaxLoc(positions)
    start = min(max(0, int(least) - _CUBIC_REACH), size - 1)
    return slice(start, max(start + 1, int(most) + _CUBIC_REACH + 2))


def _extend_edges(image: Samples, valid: Mask, reach: int) -> None:
    """Carry the edge's values outwards, so that no filter mixes in what is not imagery."""
    height, width = valid.shape
    known = valid.astype(np.uint8)
    found = cv2.findNonZero(cv2.subtract(cv2.dilate(known, _EIGHT_NEIGHBOURS), known))
    if found is None:
        return
    # Pixels go by their number, and each rim is found among the neighbours of the last.
    rim = np.asarray(found.reshape(-1, 2) @ (1, width), np.intp)
    pixels, known = image.reshape(height * width, -1), known.ravel()
    for _ in range(reach):
        row, column = np.divmod(rim, width)
        rows, columns = (row + _STEPS).clip(0, height - 1), (column + _STEPS).clip(0, width - 1)
        around = (rows[:, None] * width + columns).reshape(9, -1)
        weights = known.take(around)
        mean = np.einsum("nkb,nk->kb", pixels.take(around, 0), weights, dtype=np.float32) / weights.sum(axis=0)[:, None]
        pixels[rim], known[rim] = mean if image.dtype.kind == "f" else np.rint(mean), 1
        beyond = np.sort(around[known.take(around) == 0])
        rim = beyond[np.diff(beyond, prepend=-1) > 0]
