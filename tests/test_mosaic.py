"""Tone and seams."""

import json
from itertools import combinations

import cv2
import numpy as np
import pytest
import rasterio
import shapely
from rasterio import Affine

from ecibgen import InputError
from ecibgen.sources.masks import grown
from ecibgen.sources.raster import Window
from tests.support import UTM, Rendering, pixels_of, texture, tree

RGB = {"mode": "rgb"}
OFF = {"radiometry": {"balance": False}, "seams": {"search": False, "feather": 0}, "alignment": {"tie_points": False}}
EXPOSURES = [(1.0, 0), (0.7, 25), (0.45, 4), (0.85, -12)]


def at(column, row):
    return UTM["transform"] * Affine.translation(column, row)


def quartered(shop, image, exposures=EXPOSURES, dtype=np.uint8, **place):
    _, height, width = image.shape
    paths = []
    for index, (gain, offset) in enumerate(exposures):
        top, left = (index // 2) * height * 2 // 5, (index % 2) * width * 2 // 5
        part = image[:, top : top + height * 3 // 5 + 1, left : left + width * 3 // 5 + 1]
        profile = place | {"transform": place.get("transform", UTM["transform"]) * Affine.translation(left, top)}
        paths.append(
            shop.raster(f"{index}.tif", np.rint(part * float(gain) + offset).clip(1, None).astype(dtype), **profile)
        )
    return paths


def patchwork(mosaic, truth):
    """RMS of the low-passed difference, after the one gain and offset for each band that the whole may have."""
    inside = mosaic.interior(20) & truth.interior(20)
    errors = []
    for band in range(mosaic.pixels.shape[2]):
        ours, true = (cv2.GaussianBlur(r.pixels[:, :, band].astype(float), (0, 0), 6)[inside] for r in (mosaic, truth))
        errors.append(ours - np.polyval(np.polyfit(true, ours, 1), true))
    return float(np.sqrt(np.mean(np.square(errors))))


def test_a_real_image_in_four_exposures_comes_back_as_one(shop, real_data):
    image = pixels_of(real_data / "naip-timeseries" / "m_4709963_se_14_1_20150926.tif")[:3]
    truth, parts = shop.render(shop.raster("whole.tif", image), product=RGB), quartered(shop, image)
    mosaic = shop.render(*parts, product=RGB)
    before, after = patchwork(shop.render(*parts, product=RGB, **OFF), truth), patchwork(mosaic, truth)
    print(f"The patchwork falls from {before:.1f} to {after:.2f} levels")
    assert before > 10 and after < 1.5
    assert mosaic.pixels[mosaic.valid].std() > 0.85 * truth.pixels[truth.valid].std()


@pytest.mark.parametrize(
    "place",
    [
        {},
        {"crs": 3031, "transform": Affine(5, 0, -1500, 0, -5, 1400)},
        {"crs": 32660, "transform": Affine(5, 0, 827_500, 0, -5, 1_160_000)},
    ],
    ids=["plain", "pole", "180"],
)
def test_11_bit_scenes_are_balanced_despite_a_cloud_that_nobody_masked(shop, place):
    image = texture(600, 600, grain=4)
    parts = quartered(shop, image, [(4, 100), (6, 250), (3, 80), (5, 0)], np.uint16, **place)
    with rasterio.open(parts[1], "r+") as dataset:
        dataset.write(np.full((1, 150, 70), 2047, np.uint16), window=((20, 170), (10, 80)))
    (plan,) = shop.full_plan(*parts).zones.values()
    (whole,) = shop.full_plan(shop.raster("whole.tif", image, **place)).zones.values()
    for number in plan.frames:
        window = Window(*plan.zone.frame(number).box[:2], 2304, 2304)
        mosaic, truth = Rendering(plan, 1, window), Rendering(whole, 1, window)
        assert np.array_equal(mosaic.interior(2) | truth.valid, truth.valid) and mosaic.valid[truth.interior(2)].all()
        if truth.interior(20).sum() > 10_000:
            assert patchwork(mosaic, truth) < 1


def step_across_seams(rendering):
    """The mean difference between two scenes within 6 pixels of their seam, over stretches of 121 pixels.

    Both are taken on the same ground. The strips on either side of a seam would differ by the ground's own texture too.
    """
    owners, steps = rendering.picture.owners, []
    scenes = [rendering.alone(index) for index in range(len(rendering.layers))]
    for (i, first), (j, second) in combinations(enumerate(scenes, 1), 2):
        seam = (owners == i) & grown(owners == j, 1)
        near = grown(seam, 6) & first.valid & second.valid
        difference = (first.pixels.astype(np.float32) - second.pixels) * near[:, :, None]
        sums = cv2.blur(np.dstack([difference, near]).astype(np.float32), (121, 121))
        measured = seam & (sums[:, :, -1] > 500 / 121**2)
        steps.append(np.abs(sums[measured, :-1] / sums[measured, -1:]).mean(axis=1))
    return float(np.mean(np.concatenate(steps)))


def naip_thirds(shop, real_data):
    for index, path in enumerate(sorted((real_data / "naip-timeseries").iterdir())):
        with rasterio.open(path) as source:
            place = {"crs": source.crs, "transform": source.transform * Affine.translation(260 * index, 0)}
            yield shop.raster(path.name, source.read((1, 2, 3))[:, :, 260 * index : 260 * index + 410], **place)


@pytest.mark.parametrize("name", ["ortho-za", "naip"])
def test_the_step_across_real_seams_falls_fivefold(shop, real_data, name):
    sources = list(naip_thirds(shop, real_data)) if name == "naip" else [real_data / "ortho-za" / "ngi*"]
    before, after = (step_across_seams(shop.render(*sources, product=RGB, **job)) for job in (OFF, {}))
    print(f"The step falls from {before:.1f} to {after:.2f} levels")
    assert after < min(2, before / 5)


def test_vignetting_is_corrected_locally(shop):
    image = texture(500, 800, grain=3).astype(float)
    shade = 1 - 0.3 * np.linspace(-1, 1, 500)[:, None] ** 2
    sources = [
        shop.raster("a.tif", (image[:, :, :500] * shade).astype(np.uint8)),
        shop.raster("b.tif", image[:, :, 300:].astype(np.uint8), transform=at(300, 0)),
    ]
    (local,), (only_global,) = (shop.plan(*sources, radiometry={"local": on}).seams for on in (True, False))
    assert local.step_after < 1 and only_global.step_after > 5


def test_a_reference_sets_the_tone_whether_an_image_or_a_volume(shop):
    image = texture(600, 600, grain=10)
    coarse = shop.raster(
        "coarse.tif",
        cv2.resize(image[0], (60, 60), interpolation=cv2.INTER_AREA),
        transform=UTM["transform"] * Affine.scale(10),
    )
    truth = shop.render(whole := shop.raster("whole.tif", image))
    shop.build(whole, media="dvd", output="earlier")
    dull = shop.raster("dull.tif", image[:, 100:500, 100:500].astype(np.uint16) * 3 + 700, transform=at(100, 100))
    for reference in (coarse, "earlier", "earlier/*.iso"):
        (plan,) = shop.full_plan(dull, radiometry={"reference": reference}).zones.values()
        ours = Rendering(plan, 1, truth.window)
        assert np.abs(ours.pixels.astype(int) - truth.pixels)[ours.interior()].mean() < 2


def test_raw_bands_come_out_without_a_cast(shop):
    grey = texture(300, 300)[0].astype(float)
    rendering = shop.render(
        shop.raster("a.tif", np.array([3.6 * grey + 60, 4.4 * grey + 120, 4 * grey + 220], np.uint16)), product=RGB
    )
    assert np.ptp(rendering.pixels[rendering.valid].astype(int), axis=1).mean() < 2


@pytest.fixture
def changed(shop):
    """Two scenes, with a new building in one of them just where the other ends."""
    image = texture(500, 800, grain=3)
    second = image[:, :, 300:].copy()
    second[:, 200:280, 170:230] = 250
    return shop.raster("a.tif", image[:, :, :500]), shop.raster("b.tif", second, transform=at(300, 0))


def test_a_seam_goes_round_what_has_changed(shop, changed):
    def building(**job):
        rendering = shop.render(*changed, **job)
        return np.count_nonzero(cv2.erode(rendering.pixels, np.ones((3, 3))) > 240) / (80 * 60 * 1.07)

    assert building() > 0.9 and 0.4 < building(seams={"search": False}) < 0.55


def test_feathering_is_narrow_and_the_same_across_tiles(shop):
    sources = [shop.raster(f"{v}.tif", np.full((1200, 300), v, np.uint8), transform=at(v - 60, 0)) for v in (60, 220)]
    rendering = shop.render(*sources, radiometry={"balance": False, "stretch": "none"})
    rows = rendering.pixels[:, :, 0][rendering.interior(30).any(axis=1)]
    assert set(np.count_nonzero((rows > 62) & (rows < 218), axis=1)[50:-50].tolist()) <= set(range(7, 40))
    assert (
        np.abs(np.diff(rows.astype(int), axis=0))[(rows[1:] > 0) & (rows[:-1] > 0)].max() <= 19
    )  # 160 levels in 9 steps


def test_seamlines_are_exported_and_come_back_edited(shop, changed):
    shop.build(*changed)
    first, document = tree(shop.out), json.loads((shop.out / "seamlines.geojson").read_text())
    assert [feature["properties"]["scene"] for feature in document["features"]] == ["a.tif", "b.tif"]
    shop.build(*changed, seams={"file": "out/seamlines.geojson"}, output="again")
    assert tree(shop.directory / "again") == first

    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in document["features"]]
    west, south, east, north = shapely.union_all(shapes).bounds
    middle = west + 0.42 * (east - west)
    for feature, box in zip(
        document["features"], ((west, south, middle, north), (middle, south, east, north)), strict=True
    ):
        feature["geometry"] = shapely.box(*box).__geo_interface__
    (shop.directory / "edited.geojson").write_text(json.dumps(document))
    rendering = shop.render(*changed, seams={"file": "edited.geojson"})
    x, y = (int(value) for value in rendering.position(middle, (south + north) / 2))
    assert rendering.picture.owners[y - 150 : y + 150, [x - 2, x + 2]].tolist() == [[1, 2]] * 300

    (shop.directory / "edited.geojson").write_text(json.dumps(document).replace("b.tif", "c.tif"))
    with pytest.raises(InputError, match=r"names the scene 'c\.tif', which the job lacks"):
        shop.plan(*changed, seams={"file": "edited.geojson"})


def test_a_hidden_scene_is_neither_read_nor_listed(shop):
    hidden = shop.raster("hidden.tif", texture(600, 600, seed=1), transform=at(50, 50), compress="deflate", tiled=True)
    top = {"path": shop.raster("top.tif", texture(700, 700)), "priority": 1}
    summary = shop.build(hidden, top)
    assert summary.scenes == ("top.tif",) and "hide all of it" in summary.passed_over[0]
    assert not any(b"hidden" in data for data in tree(shop.out).values())


def test_pinholes_are_filled_from_below(shop):
    top = np.full((300, 300), 100, np.uint8)
    top[100:200:7, 100:200:7] = 0
    below = shop.raster("below.tif", np.full((200, 200), 100, np.uint8), transform=at(50, 50))
    rendering = shop.render(
        {"path": shop.raster("top.tif", top, nodata=0), "priority": 1}, below, radiometry={"stretch": "none"}
    )
    assert cv2.connectedComponents((~rendering.valid).view(np.uint8))[0] == 2
