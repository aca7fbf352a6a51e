import numpy as np
import pytest
import shapely
from rasterio import Affine, features

from ecibgen.imagery.masks import shape_mask
from ecibgen.imagery.raster import Window

WINDOW = Window(-13, 20, 90, 70)


@pytest.mark.parametrize("seed", range(20))
def test_a_mask_has_the_pixels_that_gdal_burns(seed):
    random = np.random.default_rng(seed)
    scale = random.uniform(0.5, 2, 2)
    tangles = [shapely.make_valid(shapely.Polygon(random.uniform(-40, 140, (9, 2)))) for _ in range(2)]
    holed = shapely.Point(30, 60).buffer(25).difference(shapely.Point(32, 61).buffer(9))
    parts = [part for part in shapely.get_parts(shapely.get_parts([*tangles, holed])) if part.area]  # they overlap
    grid = Affine.scale(*scale) * Affine.translation(*WINDOW[:2])
    burned = features.rasterize(parts, (WINDOW.height, WINDOW.width), transform=grid, dtype=np.uint8)
    assert np.array_equal(shape_mask(shapely.GeometryCollection(parts), WINDOW, tuple(scale)), burned)


def test_shapes_that_meet_on_pixel_centres_share_none_and_miss_none():
    sites = shapely.multipoints(np.random.default_rng(0).integers(-20, 100, (40, 2)) + 0.5)
    cells = shapely.voronoi_polygons(sites, extend_to=shapely.box(-99, -99, 199, 199))
    assert (sum(shape_mask(cell, WINDOW).astype(int) for cell in cells.geoms) == 1).all()


@pytest.mark.parametrize("shape", [shapely.Polygon(), shapely.LineString([(0, 30), (50, 60)]), shapely.box(0, 0, 9, 9)])
def test_what_has_no_area_in_the_window_gives_no_pixel(shape):
    assert np.array_equal(shape_mask(shape, WINDOW), np.zeros((70, 90), bool))


def test_a_spike_of_no_width_may_cross_a_windows_edge():
    x, y, width = 7_807_484, 210_800, 3e-11
    spiked = shapely.Polygon([(x - 50, y - 50), (x - 10, y - width), (x + 5, y), (x - 10, y + width), (x - 50, y + 50)])
    square = shapely.box(x + 10, y, x + 20, y + 10)
    assert shape_mask(shapely.MultiPolygon([spiked, square]), Window(x, y - 372, 776, 776)).sum() == 100
