"""What a frame says is imagery, against what is."""

import cv2
import numpy as np
import pytest
import rasterio
import shapely

import ecibgen
from ecibgen.frame.provenance import most_tre_bytes
from tests.support import at, rings, texture, tres_of, values

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("polygons", "count"), [("snspsb", 30), ("snspsb", 90), ("bndplb", 30)])
def test_holes_are_left_out_of_the_polygons_and_the_mask(shop, polygons, count):
    rng, pixels = np.random.default_rng(count), texture(1000, 1000).clip(90)
    y, x = np.mgrid[:1000, :1000]
    for index in range(count):
        column, row = 50 + 100 * np.array(divmod(index, 10)) + rng.integers(-20, 20, 2)
        pixels[0, np.hypot(x - column, y - row) < rng.uniform(6, 25)] = 0
    source, job = shop.raster("a.tif", pixels, nodata=0), {"product": {"polygons": polygons}}
    summary, rendering = shop.build(source, **job), shop.render(source, **job)
    (frame,) = shop.frames
    claimed = shapely.union_all([shapely.Polygon(ring) for ring in rings(tres_of(frame, polygons.upper())[0])])
    lon, lat = rendering.transform * (np.mgrid[: rendering.window.height, : rendering.window.width][::-1] + 0.5)
    inside = shapely.contains_xy(claimed, lon, lat)
    near_imagery = cv2.dilate(rendering.valid.view(np.uint8), np.ones((7, 7), np.uint8)).view(bool)
    assert inside[rendering.valid].all() and not inside[~near_imagery].any()
    with rasterio.open(next(shop.out.glob("*.vrt"))) as vrt:
        assert np.count_nonzero(mask := vrt.read_masks(1)) == rendering.valid.sum()
        assert vrt.read(1)[mask > 0].min() > 30
    ecibgen.export(next(shop.out.glob("ECIB*/")), output=shop.directory / "cut.tif")
    with rasterio.open(shop.directory / "cut.tif") as cut:
        assert (shown := cut.read(1, masked=True)).min() > 30 and shown.count() > 0.93 * np.count_nonzero(mask)
    assert summary.volumes[0].bytes <= shop.plan(source, **job).volumes[0].bytes
    assert count < 90 or int(frame.read_bytes()[363:369]) > most_tre_bytes(1)
    assert not [f for f in ecibgen.validate(frame, deep=True)[0].findings if f.code != "sensor-missing"]


def test_an_unknown_sensor_is_listed_among_the_known(shop):
    unknown = {"path": shop.raster("b.tif", texture(100, 100, seed=1), transform=at(300, 0)), "sensor": None}
    shop.build(shop.raster("a.tif", texture(100, 100)), unknown)
    assert sorted(values(tres_of(shop.frames[0], "SNSPSB")[0], "PLTFM")) == ["TEST", "UNKNOWN"]
    shop.build(unknown)
    assert int(shop.frames[0].read_bytes()[363:369]) >= 1076
    assert all(text[:4] == "+45." for text in values(tres_of(shop.frames[0], "ACCHZB")[0], "LAT"))
