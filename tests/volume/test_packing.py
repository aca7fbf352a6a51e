import json

import numpy as np
import pyproj
import pytest
import rasterio
import shapefile
from rasterio import Affine

import ecibgen
from ecibgen import InputError
from tests.support import texture

HALF_METRE_RGB = {"gsd": 0.5, "mode": "rgb"}


def covering(shop, west, south, east, north, bands=1, name="a.tif"):
    transform = Affine((east - west) / 64, 0, west, 0, (south - north) / 64, north)
    return shop.raster(name, texture(64, 64, bands), crs=4326, transform=transform)


def ids(summary):
    return [volume.id[5:15] for volume in summary.volumes]


def test_a_half_metre_colour_cell_is_four_dvds_or_one_blu_ray(shop):
    scene = covering(shop, 7, 5, 8, 6, bands=3)
    quadrants = shop.plan(scene, product=HALF_METRE_RGB, media="dvd")
    assert ids(quadrants) == [f"05N007EIK{letter}" for letter in "ABCD"]
    assert all(0.45 < volume.fill < 0.6 for volume in quadrants.volumes)
    whole = shop.plan(scene, product=HALF_METRE_RGB, media="bd")
    assert ids(whole) == ["05N007EIKX"] and whole.frames == quadrants.frames == whole.volumes[0].frames == 90 * 98
    assert sum(volume.frames for volume in quadrants.volumes) == 91 * 99  # a row and a column are in two
    assert 2 < whole.disk_bytes / whole.volumes[0].bytes < 2.2  # the directory, its image and the report


def test_what_does_not_fit_names_a_medium_that_would(shop):
    scene = covering(shop, 7, 5, 8, 6, bands=3)
    with pytest.raises(InputError, match=r"quadrant 05N007E. needs up to .*`media: dvd` would hold it"):
        shop.plan(scene, product=HALF_METRE_RGB, media="700 MB")
    with pytest.raises(InputError, match=r"cell 05N007E .*`media: bd` would hold it, or `packing: auto`"):
        shop.plan(scene, product=HALF_METRE_RGB, media="dvd", packing="cells")


def test_coarse_cells_are_packed_together_but_never_across_a_zone(shop):
    scene = covering(shop, 10, 31, 12, 34)
    assert ids(shop.plan(scene, media="dvd")) == ["31N010EIBM", "32N010EIBM"]
    assert len(shop.plan(scene, packing="cells").volumes) == len(shop.plan(scene, product={"gsd": 2}).volumes) == 6
    assert len(shop.plan(scene, packing="quadrants").volumes) == 24
    assert ids(shop.plan(scene, product={"gsd": 2}, packing="multi")) == ["31N010EICM", "32N010EICM"]


@pytest.mark.slow
def test_a_large_area_fills_its_discs_and_each_cell_is_on_one(shop):
    summary = shop.plan(covering(shop, 0, 0, 19, 13, bands=3), product={"mode": "rgb"}, media="dvd")
    assert len(set(ids(summary))) == len(summary.volumes) and all(volume.fill <= 1 for volume in summary.volumes)
    assert np.mean([volume.fill for volume in summary.volumes]) > 0.75
    cells = [cell for volume in summary.volumes for cell in volume.cells]
    assert len(cells) == len(set(cells)) == 19 * 13


def test_islands_share_a_volume_across_180_degrees_and_far_lands_do_not(shop):
    places = [(178.2, -17.5), (-178.6, -19.2), (-175.5, -21.3), (30.2, -20.5)]
    scenes = [covering(shop, x, y, x + 0.1, y + 0.1, name=f"{x}.tif") for x, y in places]
    assert ids(shop.plan(*scenes)) == ["21S030EIBX", "22S178EIBM"]
    assert ids(shop.plan(*scenes, packing="multi")) == ["22S030EIBM"]


@pytest.mark.slow
def test_a_polar_cap_packs_into_few_volumes(shop):
    summary = shop.plan(covering(shop, -180, -90, 180, -86), product={"gsd": 2}, media="dvd")
    assert all(volume.zone == "J" and volume.fill <= 1 for volume in summary.volumes)
    assert len(summary.volumes) <= 1.5 * summary.frames * 380_000 / 4.7e9 + 1
    assert sum(len(volume.cells) for volume in summary.volumes) == 360 * 4


def test_a_straddling_frame_is_in_both_volumes_and_once_in_each(shop):
    scene = covering(shop, 3.97, 45.5, 4.03, 45.52)
    shop.build(scene, packing="cells")
    west, east = shop.frames
    assert (west.parent.name, east.parent.name, west.name) == ("45N003E", "45N004E", east.name)
    assert west.read_bytes() == east.read_bytes()
    data = west.read_bytes()
    shop.build(scene)  # the same job, so its old volumes go
    (frame,) = shop.frames
    with rasterio.open(frame) as dataset:
        mostly = "45N004E" if dataset.bounds.right - 4 > 4 - dataset.bounds.left else "45N003E"
    assert frame.parts[-4:-1] == (f"ECIBU{mostly}IBX001", "EPF", mostly) and frame.read_bytes() == data


@pytest.mark.slow
def test_the_planned_size_is_an_upper_bound_and_a_close_one(shop):
    (shop.directory / "eula.txt").write_text("terms & conditions\n" * 4000)
    noise = np.random.default_rng(0).integers(1, 256, (1400, 1400), np.uint8)
    source = {"path": shop.raster("a&b.tif", noise), "license": "eula.txt"}
    job = {"media": "3MB", "packing": "quadrants", "product": {"description": "<&>" * 3000}}
    for planned, built in zip(shop.plan(source, **job).volumes, shop.build(source, **job).volumes, strict=True):
        assert 0.8 * planned.bytes < built.bytes <= planned.bytes
    assert all(result.conforms for result in ecibgen.validate(shop.out, media="3MB"))


def area_file(shop, kind):
    ring = [(10.2, 31.2), (10.2, 31.4), (11.4, 31.4), (11.4, 31.2), (10.2, 31.2)]
    if kind == "geojson":
        feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        (shop.directory / "area.json").write_text(json.dumps(feature), encoding="utf-16")
        return "area.json"
    with shapefile.Writer(shop.directory / "area") as writer:
        writer.field("id")
        writer.poly([list(pyproj.Transformer.from_crs(4326, 3857, always_xy=True).itransform(ring))])
        writer.record("1")
    (shop.directory / "area.PRJ").write_text(pyproj.CRS(3857).to_wkt("WKT1_ESRI"))
    return "area.shp"


@pytest.mark.parametrize("kind", ["geojson", "shapefile"])
def test_an_area_from_a_file_is_the_same_as_its_box(shop, kind):
    scene = covering(shop, 10, 31, 12, 34)
    by_box = shop.plan(scene, area={"bbox": [10.2, 31.2, 11.4, 31.4]})
    assert shop.plan(scene, area={"file": area_file(shop, kind)}).volumes == by_box.volumes
    assert by_box.frames == 12 * 3 and not by_box.gaps


def test_an_area_of_cells_with_a_gap(shop):
    summary = shop.plan(covering(shop, 10, 0, 11.5, 1), area={"cells": ["00n011e"]})
    (gap,) = summary.gaps
    assert ids(summary) == ["00N011EIBX"] and gap.bbox == (11.5, 0, 12, 1)
    assert gap.square_km == pytest.approx(111.32**2 / 2, rel=0.01)


def test_an_area_across_180_degrees_and_one_with_no_imagery(shop):
    scene = covering(shop, 179, 10, 181, 11)
    assert shop.plan(scene, area={"bbox": [179.9, 10.1, -179.9, 10.2]}).volumes[0].cells == ("10N180W", "10N179E")
    with pytest.raises(InputError, match="no source has imagery in the area"):
        shop.plan(scene, area={"cells": "10N010E"})
