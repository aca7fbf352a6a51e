"""Render any window of a zone from its layers.

Work is done in tiles anchored to the zone, so a pixel's value depends on its place and the layers alone.
"""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
import shapely
from numpy.typing import NDArray

from ecibgen.arc.grid import Zone
from ecibgen.arc.shapes import overlap
from ecibgen.errors import InputError, Problem
from ecibgen.mosaic.layers import Layer
from ecibgen.ortho.ground import Lookup, Patch
from ecibgen.ortho.models import RpcModel
from ecibgen.ortho.regions import inside
from ecibgen.ortho.tiles import TileCache, tiles_of
from ecibgen.ortho.warp import Warper
from ecibgen.sources.raster import Mask, Raster, RasterReader, Samples, Window

TILE = 768

_MOST_OPEN_SCENES = 32


@dataclass(frozen=True)
class Picture:
    pixels: Samples
    """0 in every band is padding, and no imagery has that value."""
    owners: NDArray[np.uint16]
    """For each pixel, one more than the index of the layer that it shows; 0 for padding."""
    shown: tuple[int, ...]
    """The indices of the layers that any pixel shows."""


class Compositor:
    """Keeps scenes open and their decoded chunks at hand between neighbouring windows. For one thread."""

    def __init__(self, zone: Zone, bands: int, tile: int = TILE) -> None:
        self._zone, self._bands, self._tile = zone, bands, tile
        self._cache = TileCache()
        self._readers: OrderedDict[Raster, RasterReader] = OrderedDict()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for reader in self._readers.values():
            reader.close()

    def render(self, layers: Sequence[Layer], window: Window) -> Picture:
        """`layers` come best first. The window's edges are multiples of the tile's size."""
        tiles = [tile for tile, _ in tiles_of(window, self._tile, self._tile)]
        assert all(tile.within(window) == tile for tile in tiles)
        pixels = np.zeros((window.height, window.width, self._bands), np.uint8)
        owners = np.zeros((window.height, window.width), np.uint16)
        shown = set()
        shapely.prepare([layer.reach for layer in layers])
        for tile in tiles:
            for index, layer in enumerate(layers):
                patch = self._patch(layer, tile)
                if patch is None:
                    continue
                here = patch.window.slices_in(window)
                drawn = self._draw(layer, patch, pixels[here], owners[here] == 0)
                if drawn is not None:
                    np.copyto(owners[here], index + 1, where=drawn)
                    shown.add(index)
                    if owners[tile.slices_in(window)].all():
                        break
        return Picture(pixels, owners, tuple(sorted(shown)))

    def _patch(self, layer: Layer, tile: Window) -> Patch | None:
        """The part of a tile that a layer may reach."""
        whole = Patch(self._zone, tile)
        box = shapely.box(*whole.box)
        if layer.reach.contains(box):
            return whole
        common = overlap(layer.reach, box) if layer.reach.intersects(box) else None
        if common is None or common.is_empty:
            return None
        window = Patch.around(self._zone, common.bounds).window.within(tile)
        return window and Patch(self._zone, window)

    def _draw(self, layer: Layer, patch: Patch, target: Samples, wanted: Mask) -> Mask | None:
        """Draw a layer where it is wanted and has imagery. Returns where that was, or None if nowhere."""
        if wanted.any() and not layer.reach.contains(shapely.box(*patch.box)):
            wanted &= inside(layer.reach, patch)
        if not wanted.any():
            return None
        reader = self._reader(layer.placed.scene.raster)
        warper = Warper(reader, layer.placed.model, layer.sampling, layer.tone, self._cache)
        lookup = warper.look_up(patch)
        _require_heights(layer, patch, lookup)
        resampled = warper.resample(lookup)
        if resampled is None:
            return None
        values, valid = resampled
        drawn = wanted if valid is None else wanted & valid
        cv2.copyTo(cv2.max(values, (1, 1, 1, 1)), drawn.view(np.uint8), target)
        return drawn if drawn.any() else None

    def _reader(self, raster: Raster) -> RasterReader:
        reader = self._readers.setdefault(raster, RasterReader(raster))
        self._readers.move_to_end(raster)
        if len(self._readers) > _MOST_OPEN_SCENES:
            self._readers.popitem(last=False)[1].close()
        return reader


def _require_heights(layer: Layer, patch: Patch, lookup: Lookup) -> None:
    """Planning samples the terrain. A gap that slips between its samples must not become a silent hole."""
    if not isinstance(layer.placed.model, RpcModel) or not np.isnan(lookup.columns.min()):
        return
    allowance = shapely.distance(layer.region, layer.reach.boundary)
    if (np.isnan(lookup.columns) & inside(layer.region.buffer(-2 * allowance), patch)).any():
        message = "no elevation model covers part of it; add one to `elevation.paths`, or set `elevation.constant`"
        raise InputError(Problem(message, layer.placed.scene.path))
