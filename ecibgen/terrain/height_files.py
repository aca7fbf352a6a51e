"""Elevation and geoid files: where each lies, and what its heights are measured from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import shapely

from ecibgen.arc.grid import METRES_PER_DEGREE, wrap_longitude
from ecibgen.arc.shapes import Shape, to_geographic
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.datasets import Dataset, Stamp, reading
from ecibgen.imagery.projection import MapGrid, map_grid
from ecibgen.imagery.wholeness import require_whole, with_members
from ecibgen.text import number_in

EGM96 = Path(__file__).parent / "data" / "egm96.tif"

_SRTM_LE90 = 16.0  # the mission's specification
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937, "us-ft": 1200 / 3937}


@dataclass(frozen=True)
class HeightFile:
    stamp: Stamp
    grid: MapGrid
    width: int
    height: int
    geographic: bool
    to_metres: tuple[float, float]
    """A scale and an offset."""
    extent: Shape
    spacing: float
    """Metres between rows of posts."""
    declared: str | None
    """ellipsoid, egm96, the name of another geoid, or None."""
    classification: str
    accuracy: float | None
    """LE90 in metres, if the file or the job states it."""
    shipped: bool
    """Whether it is ecibgen's own geoid, of which each worker has a copy."""

    def path_to_read(self) -> Path:
        if self.shipped:
            return EGM96
        self.stamp.check()
        return self.stamp.path


def open_height_file(path: Path) -> HeightFile:
    with reading(path), rasterio.open(path) as dataset:
        width, height = dataset.width, dataset.height
        try:
            if not dataset.count or not dataset.crs or dataset.transform.is_identity:
                raise ValueError("it has no coordinate system or no geotransform")
            crs = pyproj.CRS(dataset.crs.to_wkt())
            grid, _ = map_grid(crs.to_wkt(), tuple(dataset.transform)[:6], width, height)
        except ValueError as error:
            raise InputError(Problem(f"{error}; correct its georeferencing", path)) from None
        for member in with_members(dataset):
            require_whole(member)
        dataset.read(1, window=((height - 1, height), (width - 1, width)))  # a decoder fails if it is cut short
        unit = _FEET.get((dataset.units[0] or "").lower(), 1.0)
        if len(crs.axis_info) == 3:
            unit = crs.axis_info[2].unit_conversion_factor
        to_metres = (dataset.scales[0] * unit, dataset.offsets[0] * unit)
        declared = _declared_heights(dataset, crs)
        marks = (dataset.tags().get(key, "").strip() for key in ("DTED_SecurityCode_DSI", "NITF_FSCLAS"))
        classification = next(filter(None, marks), "")
        accuracy = number_in(dataset.tags().get("DTED_VerticalAccuracy_ACC"), 1, 9998)
        accuracy = _SRTM_LE90 if dataset.driver == "SRTMHGT" else accuracy
    lon, lat = grid.to_ground([width / 2] * 2, [height / 2 - 0.5, height / 2 + 0.5])
    east = wrap_longitude(lon[1] - lon[0]) * np.cos(np.radians(lat[0]))
    spacing = float(np.hypot(east, lat[1] - lat[0])) * METRES_PER_DEGREE
    rectangle = shapely.segmentize(shapely.box(0, 0, width, height), max(width, height) / 16)
    extent = to_geographic(rectangle, grid.to_ground, spacing / 4)
    return HeightFile(
        Stamp.of(path),
        grid,
        width,
        height,
        crs.is_geographic,
        to_metres,
        extent,
        spacing,
        declared,
        classification,
        accuracy,
        path == EGM96,
    )


def _declared_heights(dataset: Dataset, crs: pyproj.CRS) -> str | None:
    if vertical := next((part for part in crs.sub_crs_list if part.is_vertical), None):
        name = vertical.name.lower()
        if "egm96" in name or "ellipsoid" in name:
            return "egm96" if "egm96" in name else "ellipsoid"
        return None if name in ("unknown", "unnamed") else vertical.name
    if len(crs.axis_info) == 3:
        return "ellipsoid"
    return "egm96" if dataset.driver in ("DTED", "SRTMHGT") else None
