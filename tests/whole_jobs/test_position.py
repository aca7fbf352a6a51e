"""Targets whose true position is known must land there, in every kind of zone."""

import json

import numpy as np
import pyproj
import pytest
import shapely
from rasterio import Affine

import ecibgen
from sample_data.camera import Camera, Site
from tests.support import ROOT, SAMPLE, frames_in, pixels_of, position_in, rings, spot_error, tres_of

TARGETS = np.array([(east, north) for east in (-1310, -420, 0, 515, 1290) for north in (-1280, -390, 0, 470, 1330)])
NO_STRETCH = {"stretch": "none"}


def spots(east, north, width=9.0):
    distance = np.min([(east - x) ** 2 + (north - y) ** 2 for x, y in TARGETS], axis=0)
    return np.rint(70 + 170 * np.exp(-distance / (2 * width**2))).astype(np.uint8)


def check(frames, site, gsd=5, tolerance=0.25):
    """Every target is in a frame, in its place in each frame that holds it, and the ground between has no holes."""
    seen = set()
    between = site.to_lonlat(*np.random.default_rng(0).uniform(-1400, 1400, (2, 200_000)))
    covered = np.zeros(200_000, bool)
    for frame in frames:
        image = pixels_of(frame)[0]
        for index, place in enumerate(zip(*position_in(frame, *site.to_lonlat(*TARGETS.T), gsd), strict=True)):
            if min(place) >= 0 and max(place) <= 2304:
                seen.add(index)
                assert (spot_error(image, *place) or 0) < tolerance, (frame.name, TARGETS[index])
        column, row = position_in(frame, *between, gsd)
        within = (np.minimum(column, row) >= 0) & (np.maximum(column, row) < 2304)
        assert (image[row[within].astype(int), column[within].astype(int)] > 55).all()
        covered |= within
        # A polar frame's edges curve in longitude and latitude, and its polygons follow them to a quarter pixel.
        within &= (np.minimum(column, row) >= 0.3) & (np.maximum(column, row) < 2303.7)
        for tag in ("SNSPSB", "ACCHZB"):
            outlines = [shapely.Polygon(ring) for ring in rings(tres_of(frame, tag)[0])]
            assert all(outline.is_valid and np.abs(outline.bounds[::2]).max() <= 180 for outline in outlines)
            assert shapely.intersects_xy(shapely.union_all(outlines), *np.array(between)[:, within]).all()
    assert len(seen) == len(TARGETS) and covered.all()


@pytest.mark.parametrize(
    ("lon", "lat", "crs", "zones"),
    [
        (0, 90, "EPSG:3413", "9"),
        (0, -90, "EPSG:3031", "J"),
        (-40.3, 80, "EPSG:32624", "89"),
        (180, -80, "EPSG:3031", "HJ"),
        (180, 86, "EPSG:3995", "9"),
        (24.5, -32, "EPSG:32735", "AB"),
        (180, 51.5, "EPSG:32660", "3"),
        (-179.99, -16.5, "EPSG:3857", "A"),
        (180, 10.5, "EPSG:4326", "1"),
        (0, 0, "EPSG:32631", "1A"),
        (-1.5, 52.5, "EPSG:27700", "3"),
        (-100.3, 47.2, "EPSG:2265", "2"),  # in feet
    ],
)
def test_map_projected_targets(shop, lon, lat, crs, zones):
    site, to_map = Site(lon, lat), pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    x, y = to_map.transform(lon, lat)
    step = 4 / 111_000 if crs == "EPSG:4326" else 4 / pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    transform = Affine(step, 0, x - 550 * step, 0, -step, y + 550 * step)
    ground = to_map.transform(*(transform * tuple(np.meshgrid(*[np.arange(1100) + 0.5] * 2))), direction="INVERSE")
    shop.build(
        shop.raster("a.tif", spots(*site.to_metres(*ground)), crs=crs, transform=transform), radiometry=NO_STRETCH
    )
    assert "".join(sorted({frame.name[-1] for frame in shop.frames})) == zones
    check(shop.frames, site)


def test_a_longitude_and_latitude_source_over_the_pole(shop):
    site, transform = Site(0, 90), Affine(0.1, 0, -180, 0, -0.00003, 90)
    ground = transform * tuple(np.meshgrid(np.arange(3600) + 0.5, np.arange(700) + 0.5))
    shop.build(
        shop.raster("a.tif", spots(*site.to_metres(*ground)), crs=4326, transform=transform), radiometry=NO_STRETCH
    )
    check(shop.frames, site)


def hills(east, north):
    return 400 + 130 * np.sin(east / 420) * np.cos(north / 510) + 0.05 * east


@pytest.mark.parametrize(("lon", "lat"), [(0, 0), (180, -48), (15.2, 80), (180, 84)])
def test_targets_seen_through_rpcs_over_hills(shop, lon, lat):
    site = Site(lon, lat)
    camera = Camera(site, 1000, 1000, 4.2, off_nadir=25)
    scene = shop.raster("a.tif", spots(*camera.ground(hills, *camera.pixel_centres())), rpcs=camera.rpc())
    # Tiles in longitude and latitude that meet under the middle of the scene, as DTED's would
    step = np.array([0.0002 / np.cos(np.radians(lat)), -0.0002])
    for i, j in np.ndindex(2, 2):
        west, north = (lon, lat) + step * 170 * (i - 1, j - 1)
        transform = Affine(step[0], 0, (west + 180) % 360 - 180, 0, step[1], north)
        posts = hills(*site.to_metres(*(transform * tuple(np.meshgrid(*[np.arange(170) + 0.5] * 2)))))
        shop.raster(f"dem/{i}{j}.tif", posts.astype(np.float32), crs=4326, transform=transform)
    summary = shop.build(
        scene, elevation={"paths": ["dem"], "heights": "ellipsoid", "accuracy": 1}, radiometry=NO_STRETCH
    )
    assert not summary.warnings
    check(shop.frames, site)


@pytest.mark.parametrize("gsd", [10, 7.25, 2])
def test_other_gsds(shop, gsd):
    site = Site(3, 45)
    crs, transform = "+proj=stere +lon_0=3 +lat_0=45 +datum=WGS84", Affine(2, 0, -1600, 0, -2, 1600)
    image = spots(*(transform * tuple(np.meshgrid(*[np.arange(1600) + 0.5] * 2))), width=1.8 * gsd)
    shop.build(shop.raster("a.tif", image, crs=crs, transform=transform), product={"gsd": gsd}, radiometry=NO_STRETCH)
    check(shop.frames, site, gsd)


def test_the_samples_markers(tmp_path):
    assert not ecibgen.build(ROOT / "configs" / "sample.yaml", output=tmp_path, workers=0).warnings
    markers = np.array(
        [f["geometry"]["coordinates"] for f in json.loads((SAMPLE / "markers.geojson").read_text())["features"]]
    )
    errors = []
    for frame in frames_in(tmp_path):
        image = pixels_of(frame)[1]
        errors += [
            spot_error(image, *place, reach=4) for place in zip(*position_in(frame, *markers.T[:2], 2), strict=True)
        ]
    errors = [error for error in errors if error is not None]
    assert len(errors) == len(markers) and max(errors) < 0.25
