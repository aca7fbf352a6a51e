"""An invented landscape: hills with woods, fields, a lake, roads and towns."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

Floats = NDArray[np.float64]

SIZE = 6400
"""Metres on a side, and pixels too."""
POST = 20
TOWNS = ((-1100, 700, 420), (1150, -500, 520), (-500, -1050, 260), (700, 1050, 300))  # east, north, radius

_CROPS = np.array([(128, 142, 78), (172, 160, 104), (96, 126, 66), (142, 116, 88), (190, 178, 128), (112, 138, 84)])
_ROOFS = ((168, 92, 72), (190, 186, 178), (112, 112, 118), (150, 104, 86), (214, 208, 198))


def noise(rng: np.random.Generator, size: int, wavelength: float) -> NDArray[np.float32]:
    cells = max(2, round(size / wavelength))
    return cv2.resize(rng.standard_normal((cells, cells), np.float32), (size, size), interpolation=cv2.INTER_CUBIC)


def _pixels(points: Floats) -> NDArray[np.int32]:
    return np.rint(np.asarray(points) * (1, -1) + SIZE / 2).astype(np.int32)


@dataclass(frozen=True)
class Landscape:
    posts: Floats
    colours: NDArray[np.uint8]
    markers: Floats
    """East and north of white discs on dark pads, which serve as surveyed points."""

    def relief(self, east: Floats, north: Floats) -> Floats:
        where = [(SIZE / 2 - north) / POST - 0.5, (east + SIZE / 2) / POST - 0.5]
        return ndimage.map_coordinates(self.posts, where, order=1, mode="nearest")

    def seen(self, east: Floats, north: Floats, blur: float) -> NDArray[np.float32]:
        x, y = (east + SIZE / 2 - 0.5).astype(np.float32), (SIZE / 2 - north - 0.5).astype(np.float32)
        return cv2.remap(cv2.GaussianBlur(self.colours, (0, 0), blur), x, y, cv2.INTER_LINEAR).astype(np.float32)


def invent(seed: int = 7) -> Landscape:
    rng = np.random.default_rng(seed)
    count = SIZE // POST
    hills = sum(noise(rng, count, metres / POST) * rise for metres, rise in ((2100, 62), (800, 26), (320, 8), (130, 2)))
    lake_level = np.quantile(hills, 0.035) + 310
    posts = np.maximum(hills + 310, lake_level).astype(np.float64)
    heights = cv2.resize(posts.astype(np.float32), (SIZE, SIZE), interpolation=cv2.INTER_CUBIC)
    colours = _fields(rng)
    woods = heights + 22 * noise(rng, SIZE, 260) + 5 * noise(rng, SIZE, 40) > 365
    colours[woods] = np.array((52, 80, 50)) * (1 + 0.2 * noise(rng, SIZE, 7)[woods, None])
    _build(rng, colours)
    south, east = np.gradient(cv2.GaussianBlur(heights, (0, 0), 12))
    colours *= (1 - 0.9 * south - 0.5 * east).clip(0.55, 1.35)[:, :, None]
    colours[heights < lake_level + 0.5] = (44, 72, 92)
    markers = np.array([(x, y) for x in (-1700, -600, 550, 1700) for y in (-1150, 50, 1150)]) + 0.5
    for centre in _pixels(markers - (0.5, -0.5)).tolist():
        cv2.circle(colours, centre, 16, (40, 40, 40), -1)
        cv2.circle(colours, centre, 4, (250, 250, 250), -1)
    return Landscape(posts, colours.clip(1, 255).astype(np.uint8), markers)


def _fields(rng: np.random.Generator) -> NDArray[np.float32]:
    side = SIZE // 2
    y, x = np.mgrid[:side, :side].astype(np.float32)
    turned = np.column_stack([(0.94 * x + 0.34 * y).ravel(), (1.5 * (0.94 * y - 0.34 * x)).ravel()])
    seeds = turned[rng.integers(len(turned), size=1100)]
    parcels = KDTree(seeds).query(turned, p=np.inf)[1].reshape(side, side).astype(np.uint16)
    parcels = cv2.resize(parcels, (SIZE, SIZE), interpolation=cv2.INTER_NEAREST)
    crops = _CROPS[rng.integers(len(_CROPS), size=len(seeds))] * rng.uniform(0.88, 1.1, (len(seeds), 1))
    colours = crops.astype(np.float32)[parcels]
    colours *= (1 + 0.035 * noise(rng, SIZE, 70) + 0.025 * noise(rng, SIZE, 9))[:, :, None]
    hedges = cv2.morphologyEx(parcels, cv2.MORPH_GRADIENT, np.ones((4, 4), np.uint8)) > 0
    colours[hedges & (noise(rng, SIZE, 25) > -0.7)] = (58, 82, 52)
    return colours


def _build(rng: np.random.Generator, colours: NDArray[np.float32]) -> None:
    towns = np.array(TOWNS, float)[:, :2]
    for route in (
        [(-3200, 1500), *towns[[0, 3, 1]], (3200, -1300)],
        [(-900, -3200), *towns[[2, 0]], (-600, 3200)],
        towns[1:3],
    ):
        for start, end in pairwise(np.array(route, float)):
            t = np.linspace(0, 1, 200)[:, None]
            bends = sum(np.sin(np.pi * k * t) * rng.normal(0, 130 / k, 2) for k in (1, 2, 4))
            cv2.polylines(colours, [_pixels(start + t * (end - start) + bends)], False, (178, 174, 166), 9)
    for east, north, radius in TOWNS:
        angle = rng.uniform(0, 90)
        along = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        for i, j in np.ndindex(2 * (radius // 80) + 1, 2 * (radius // 80) + 1):
            offset = (i - radius // 80) * 80 * along + (j - radius // 80) * 80 * along[::-1] * (-1, 1)
            if np.hypot(*offset) > radius * rng.uniform(0.7, 1.05):
                continue
            block = _pixels(np.array([east, north]) + offset)
            _rectangle(colours, block, (84, 84), -angle, (150, 148, 144))
            _rectangle(colours, block, (72, 72), -angle, (104, 122, 84))
            for _ in range(9):
                house, size = block + rng.uniform(-24, 24, 2), rng.uniform(9, 20, 2)
                _rectangle(colours, house - 3, size, -angle, (42, 46, 50))
                _rectangle(colours, house, size, -angle, _ROOFS[rng.integers(len(_ROOFS))])


def _rectangle(
    colours: NDArray[np.float32], centre: Floats, size: Floats, angle: float, colour: tuple[int, ...]
) -> None:
    corners = cv2.boxPoints((tuple(map(float, centre)), tuple(map(float, size)), angle))
    cv2.fillConvexPoly(colours, np.rint(corners).astype(np.int32), colour)
