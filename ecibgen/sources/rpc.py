"""Rational polynomial coefficients in RPC00B order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecibgen.arc.grid import Floats, wrap_longitude

Scaling = tuple[float, float]
"""An offset and a scale."""


def rpc_terms(x: Floats, y: Floats, z: Floats) -> Floats:
    """The 20 terms, for normalised longitude, latitude and height."""
    xx, yy, zz, xy = x * x, y * y, z * z, x * y
    low = [np.ones_like(x), x, y, z, xy, x * z, y * z, xx, yy, zz]
    return np.stack([*low, xy * z, xx * x, x * yy, x * zz, xx * y, yy * y, y * zz, xx * z, yy * z, zz * z])


@dataclass(frozen=True)
class Rpc:
    """A sensor model. Unlike in a vendor's file, (0, 0) is the outer corner of the first pixel."""

    lon: Scaling
    lat: Scaling
    height: Scaling
    column: Scaling
    row: Scaling
    coefficients: tuple[tuple[float, ...], ...]
    """The column's numerator and denominator, then the row's."""

    @classmethod
    def from_gdal(cls, rpc: Any) -> "Rpc":
        polynomials = (rpc.samp_num_coeff, rpc.samp_den_coeff, rpc.line_num_coeff, rpc.line_den_coeff)
        return cls(
            (rpc.long_off, rpc.long_scale),
            (rpc.lat_off, rpc.lat_scale),
            (rpc.height_off, rpc.height_scale),
            (rpc.samp_off + 0.5, rpc.samp_scale),
            (rpc.line_off + 0.5, rpc.line_scale),
            tuple(tuple(polynomial) for polynomial in polynomials),
        )

    def cropped(self, column: float, row: float) -> "Rpc":
        """The model of a crop that starts at this column and row."""
        return replace(self, column=(self.column[0] - column, self.column[1]), row=(self.row[0] - row, self.row[1]))

    def to_pixel(self, lon: ArrayLike, lat: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        """Column and row of ground at an ellipsoidal height."""
        ground = np.broadcast_arrays(
            (wrap_longitude(lon, self.lon[0]) - self.lon[0]) / self.lon[1],
            (np.asarray(lat) - self.lat[0]) / self.lat[1],
            (np.asarray(height) - self.height[0]) / self.height[1],
        )
        with np.errstate(all="ignore"):
            # einsum sums in one order on every machine, which BLAS does not promise.
            a, b, c, d = np.einsum("pt,t...->p...", np.array(self.coefficients), rpc_terms(*ground))
            return a / b * self.column[1] + self.column[0], c / d * self.row[1] + self.row[0]

    def to_ground(self, column: ArrayLike, row: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        """Longitude and latitude of pixels at a height, by Newton's method; NaN where it finds none."""
        column, row, height = np.broadcast_arrays(column, row, height)
        lon, lat = np.full(column.shape, self.lon[0]), np.full(column.shape, self.lat[0])
        east, north = self.lon[1] * 1e-5, self.lat[1] * 1e-5
        with np.errstate(all="ignore"):
            for _ in range(25):
                c, r = self.to_pixel([lon, lon + east, lon], [lat, lat, lat + north], height)
                miss_c, miss_r = column - c[0], row - r[0]
                found = np.hypot(miss_c, miss_r) < 1e-4
                if found.all():
                    break
                c_east, c_north, r_east, r_north = c[1] - c[0], c[2] - c[0], r[1] - r[0], r[2] - r[0]
                determinant = c_east * r_north - c_north * r_east
                lon = lon + east * (miss_c * r_north - miss_r * c_north) / determinant
                lat = lat + north * (miss_r * c_east - miss_c * r_east) / determinant
        return np.where(found, lon, np.nan), np.where(found, lat, np.nan)

    def check(self, width: int, height: int) -> None:
        """Raise ValueError, with the reason, if the model cannot describe an image of this size."""
        scalings = np.array([self.lon, self.lat, self.height, self.column, self.row])
        if [len(polynomial) for polynomial in self.coefficients] != [20] * 4:
            raise ValueError("a polynomial does not have 20 coefficients")
        if not (np.isfinite(scalings).all() and np.isfinite(self.coefficients).all()):
            raise ValueError("a value is not a number")
        if not scalings[:, 1].all():
            raise ValueError("a scale is zero")
        if abs(self.lat[0]) > 90 or abs(self.lon[0]) > 360:
            raise ValueError(f"their centre, {self.lat[0]:g}, {self.lon[0]:g}, is not on the earth")
        lon, lat = self.to_ground(*np.meshgrid(np.linspace(0, width, 9), np.linspace(0, height, 9)), self.height[0])
        if not (np.abs(lat) <= 90).all():
            raise ValueError("they give no ground position for parts of the image")
        x, y = (lon - self.lon[0]) / self.lon[1], (lat - self.lat[0]) / self.lat[1]
        if max(np.abs(x).max(), np.abs(y).max()) > 3:
            raise ValueError("the image lies far outside the ground that they were fitted to")
        denominators = np.tensordot(np.array(self.coefficients[1::2]), rpc_terms(x, y, 0 * x), 1)
        if any(values.min() <= 0 <= values.max() for values in denominators):
            raise ValueError("a denominator passes through zero inside the image")
