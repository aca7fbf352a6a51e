import shapely

from ecibgen.imagery.masks import shape_mask
from ecibgen.imagery.raster import Window


def test_a_spike_of_no_width_may_cross_a_windows_edge():
    x, y, width = 7_807_484, 210_800, 3e-11
    spiked = shapely.Polygon([(x - 50, y - 50), (x - 10, y - width), (x + 5, y), (x - 10, y + width), (x - 50, y + 50)])
    square = shapely.box(x + 10, y, x + 20, y + 10)
    assert shape_mask(shapely.MultiPolygon([spiked, square]), Window(x, y - 372, 776, 776)).sum() == 100
