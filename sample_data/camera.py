"""A simulated push-broom satellite camera whose geometry is known exactly, and RPCs fitted to it.

It shares no code with ecibgen, so that it can serve as the truth in tests.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray
from rasterio.rpc import RPC

Floats = NDArray[np.float64]
Relief = Callable[[Floats, Floats], Floats]
"""Ellipsoidal height at metres east and north of a site's centre."""

ORBIT = 680_000.0
_TERMS = "1 x y z xy xz yz xx yy zz xyz xxx xyy xzz xxy yyy yzz xxz yyz zzz"  # RPC00B's order


@dataclass(frozen=True)
class Site:
    """A local plane, in metres east and north of a point."""

    lon: float
    lat: float

    @cached_property
    def _projection(self) -> pyproj.Proj:
        return pyproj.Proj(proj="stere", lon_0=self.lon, lat_0=self.lat, datum="WGS84")

    def to_lonlat(self, east: ArrayLike, north: ArrayLike) -> tuple[Floats, Floats]:
        return self._projection(east, north, inverse=True)

    def to_metres(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        return self._projection(lon, lat)


@dataclass(frozen=True)
class Camera:
    site: Site
    width: int
    height: int
    gsd: float
    centre: tuple[float, float] = (0.0, 0.0)
    heading: float = 8.0
    off_nadir: float = 15.0
    azimuth: float = 100.0
    """From the ground towards the satellite."""
    focus_height: float = 300.0

    def ray(self, column: Floats, row: Floats, height: Floats) -> tuple[Floats, Floats]:
        """Where a pixel's line of sight is at a height. (0, 0) is the outer corner of the first pixel."""
        across, along = (column - self.width / 2) * self.gsd, (self.height / 2 - row) * self.gsd
        rise = height - self.focus_height
        across = across * (1 - rise / ORBIT) + across**2 / ORBIT + along**2 / (4 * ORBIT)
        turn, look = np.radians(self.heading), np.radians(self.azimuth)
        lean = rise * np.tan(np.radians(self.off_nadir))
        east = self.centre[0] + across * np.cos(turn) + along * np.sin(turn) + lean * np.sin(look)
        return east, self.centre[1] - across * np.sin(turn) + along * np.cos(turn) + lean * np.cos(look)

    def ground(self, relief: Relief, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        """What pixels see."""
        height = np.full(np.shape(column), self.focus_height)
        for _ in range(12):
            height = relief(*self.ray(column, row, height))
        return self.ray(column, row, height)

    def pixel_centres(self) -> tuple[Floats, Floats]:
        column, row = np.meshgrid(np.arange(self.width) + 0.5, np.arange(self.height) + 0.5)
        return column, row

    def rpc(self, bias: tuple[float, float] = (0.0, 0.0)) -> RPC:
        """RPCs as a vendor would deliver them, which put everything `bias` columns and rows from where it is."""
        axes = np.linspace(0, self.width, 15), np.linspace(0, self.height, 15), np.linspace(-800, 800, 7)
        column, row, rise = (axis.ravel() for axis in np.meshgrid(*axes))
        lon, lat = self.site.to_lonlat(*self.ray(column, row, self.focus_height + rise))
        lon = (lon - self.site.lon + 180) % 360 - 180 + self.site.lon
        # Offsets and scales have the few digits that RPC00B keeps.
        (lon_off, lon_scale), (lat_off, lat_scale) = (
            (round(float(v.mean()), 4), round(float(np.ptp(v)) / 2 + 1e-4, 4)) for v in (lon, lat)
        )
        unit = {"x": (lon - lon_off) / lon_scale, "y": (lat - lat_off) / lat_scale, "z": rise / 800, "1": 0 * lon + 1}
        terms = np.column_stack([np.prod([unit[letter] for letter in term], axis=0) for term in _TERMS.split()])

        def fit(position: Floats, half: int) -> list[float]:
            return np.linalg.lstsq(terms, (position - 0.5 - half) / half, rcond=None)[0].round(12).tolist()

        one = [1.0] + [0.0] * 19
        return RPC(
            height_off=self.focus_height,
            height_scale=800,
            lat_off=lat_off,
            lat_scale=lat_scale,
            long_off=(lon_off + 180) % 360 - 180,
            long_scale=lon_scale,
            line_off=self.height // 2,
            line_scale=self.height // 2,
            line_num_coeff=fit(row + bias[1], self.height // 2),
            line_den_coeff=one,
            samp_off=self.width // 2,
            samp_scale=self.width // 2,
            samp_num_coeff=fit(column + bias[0], self.width // 2),
            samp_den_coeff=one,
        )
