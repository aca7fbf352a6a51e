"""Cloud masks from a file: polygons, or a raster that is not 0 where there is cloud."""

from pathlib import Path

import numpy as np
import rasterio
import shapely

from ecibgen.arc.shapes import Shape, merged, to_geographic
from ecibgen.deliveries.readers.plain import grid_of
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.datasets import reading
from ecibgen.imagery.extent import any_in_cells
from ecibgen.imagery.masks import traced
from ecibgen.imagery.projection import map_grid
from ecibgen.imagery.raster import Level, Mask, Part, Raster, Window
from ecibgen.job.areas import read_features


def read_clouds(path: Path, scene: Raster) -> tuple[Shape | None, Shape | None]:
    """In the scene's pixels, or on the ground. A raster with no map projection is laid over the whole scene."""
    if path.suffix.lower() in (".json", ".geojson", ".shp"):
        return None, merged(shape for shape, _ in read_features(path))
    with reading(path), rasterio.open(path) as dataset:
        level = Level(None, dataset.width, dataset.height)

        def cloudy(window: Window, _: Level) -> Mask:
            values = dataset.read(1, window=window.for_gdal())
            return np.asarray((values > 0) & (values != dataset.nodata))

        cells, scale = any_in_cells(Raster(path, (), (Part("", level.window, (1,)),), (level,), "uint8", 8), cloudy)
        grid = None if dataset.tags(ns="RPC") else grid_of(dataset)
    shape = shapely.transform(merged(part.simplify(0.75) for part in traced(cells)), lambda points: points * scale)
    if grid:
        try:
            return None, to_geographic(shape, map_grid(*grid, level.width, level.height)[0].to_ground, 1.0)
        except ValueError as error:
            raise InputError(Problem(f"{error}; correct its georeferencing", path)) from None
    stretch = np.array([scene.width / level.width, scene.height / level.height])
    if abs(stretch[0] / stretch[1] - 1) > 0.05:
        raise InputError(Problem(f"it has no map projection, and is not the shape of {scene.path.name}", path))
    return shapely.transform(shape, lambda points: points * stretch), None
