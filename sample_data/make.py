"""Make the simulated sample. From the repository's root: python -m sample_data.make"""

import json
from pathlib import Path

import numpy as np
import rasterio
from rasterio import Affine

from sample_data import ncdrd
from sample_data.camera import Camera, Site
from sample_data.landscape import Floats, Landscape, invent, noise
from sample_data.sidecars import write_imd, write_rpb

HERE = Path(__file__).parent
SITE = Site(lon=11.4935, lat=44.5148)

WEST = Camera(SITE, 1100, 1700, 1.9, (-1350, 40), heading=9, off_nadir=12, azimuth=95)
MIDDLE = Camera(SITE, 1100, 1700, 1.9, (0, -60), heading=6, off_nadir=8, azimuth=250)
EAST = Camera(SITE, 1100, 1700, 1.9, (1350, 70), heading=10, off_nadir=14, azimuth=300)
CLOUD = (190, 470, 75)  # column, row and radius in the middle scene
JPEG = {"compress": "jpeg", "photometric": "ycbcr", "jpeg_quality": 90, "tiled": True, "dtype": "uint8"}


def write_dem(land: Landscape) -> None:
    step, (west, north) = 1 / 3600, (SITE.lon - 0.045, SITE.lat + 0.03)
    lon, lat = np.meshgrid(west + (np.arange(648) + 0.5) * step / 2, north - (np.arange(432) + 0.5) * step / 2)
    heights = land.relief(*SITE.to_metres(lon, lat)).round(1).astype(np.float32)
    layout = {"crs": "EPSG:4979", "transform": Affine(step / 2, 0, west, 0, -step / 2, north), "compress": "deflate"}
    with rasterio.open(HERE / "dem.tif", "w", "GTiff", 648, 432, 1, dtype="float32", **layout) as dem:
        dem.write(heights, 1)


def exposure(camera: Camera, land: Landscape, gains: tuple[float, ...], haze: tuple[float, ...]) -> Floats:
    """Bands x rows x columns, a little darker towards the sides."""
    pixels = land.seen(*camera.ground(land.relief, *camera.pixel_centres()), blur=0.4 * camera.gsd)
    vignetting = 1 - 0.1 * np.linspace(-1, 1, camera.width)[:, None] ** 2
    return (pixels * vignetting * gains + haze).transpose(2, 0, 1)


def write_west(land: Landscape) -> None:
    """A GeoTIFF with RPCs in its tags and no metadata."""
    pixels, rpc = exposure(WEST, land, (0.82, 0.8, 0.7), (6, 0, 0)), WEST.rpc((4.2, -2.6))
    with rasterio.open(HERE / "scenes" / "west.tif", "w", "GTiff", WEST.width, WEST.height, 3, rpcs=rpc, **JPEG) as out:
        out.write(pixels.astype(np.uint8))


def write_middle(land: Landscape) -> None:
    """An NCDRD dataset in 11-bit JPEG 2000, with a cloud that it outlines, and control points."""
    pixels, (column, row) = exposure(MIDDLE, land, (4.2, 4.6, 4.0), (70, 110, 160)), MIDDLE.pixel_centres()
    billows = 9 * noise(np.random.default_rng(1), MIDDLE.height, 22)[:, : MIDDLE.width]
    cover = np.clip((CLOUD[2] - np.hypot(column - CLOUD[0], row - CLOUD[1]) + billows) / 25, 0, 1)
    pixels += cover * (1350 - pixels)
    turn = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rim = CLOUD[0] + (CLOUD[2] + 25) * np.cos(turn), CLOUD[1] + (CLOUD[2] + 25) * np.sin(turn)
    outline = np.transpose(SITE.to_lonlat(*MIDDLE.ground(land.relief, *rim))).tolist()
    tres = [ncdrd.csexra("MS", 74.8, 8, (141, 63), feet=33), ncdrd.rpc00b(MIDDLE.rpc((-1.8, 2.4)), 4.5, 0.5)]
    image = ncdrd.Image(pixels.astype(np.uint16), ncdrd.BGRN[2::-1], tres, quality=8)
    terms = "Sample licence", (HERE / "license.txt").read_text()
    path = HERE / "scenes" / "middle.ntf"
    ncdrd.write_dataset(path, [image], [ncdrd.csdida("M1", platform="SM02")], license=terms, clouds=[outline])

    points = np.array([(x, y) for x in (90.0, 1010.0) for y in (110.0, 850.0, 1590.0)])
    east, north = MIDDLE.ground(land.relief, *points.T)
    rows = np.column_stack([*SITE.to_lonlat(east, north), land.relief(east, north), points])
    lines = [f"p{number},{{:.8f}},{{:.8f}},{{:.2f}},{{:g}},{{:g}}\n".format(*row) for number, row in enumerate(rows, 1)]
    (HERE / "gcps.csv").write_text("".join(["id,lon,lat,height,col,row\n", *lines]))


def write_east(land: Landscape) -> None:
    """A TIFF with its RPCs and metadata beside it, as Maxar delivers them."""
    path = HERE / "scenes" / "east.tif"
    with rasterio.open(path, "w", "GTiff", EAST.width, EAST.height, 3, **JPEG) as out:
        out.write(exposure(EAST, land, (0.82, 0.85, 0.85), (34, 36, 46)).clip(1, 255).astype(np.uint8))
    write_rpb(path.with_suffix(".RPB"), EAST.rpc((3.1, 3.7)), 5.5, 0.5)
    image = {"satId": '"SM03"', "firstLineTime": "2025-05-30T10:21:07Z", "meanSunAz": 146.0, "meanSunEl": 62.0}
    write_imd(path.with_suffix(".IMD"), "RGB", {"productLevel": '"LV1B"'}, image | {"meanOffNadirViewAngle": 14.0})


def write_polar(land: Landscape) -> None:
    """The same invented ground as an ortho over the North Pole, where no such land is."""
    east, north = np.meshgrid(np.arange(-3000, 3000, 5) + 2.5, np.arange(3000, -3000, -5) - 2.5)
    layout = {
        "crs": "EPSG:3413",
        "transform": Affine(5, 0, -1500, 0, -5, 5800),
        "compress": "jpeg",
        "photometric": "ycbcr",
    }
    with rasterio.open(HERE / "polar.tif", "w", "GTiff", 1200, 1200, 3, dtype="uint8", tiled=True, **layout) as out:
        out.write(land.seen(east, north, blur=2).astype(np.uint8).transpose(2, 0, 1))


def write_truth(land: Landscape) -> None:
    lon, lat = SITE.to_lonlat(*land.markers.T)
    points = np.column_stack([lon.round(9), lat.round(9), land.relief(*land.markers.T).round(2)]).tolist()
    features = [
        {"type": "Feature", "properties": {"id": f"m{index}"}, "geometry": {"type": "Point", "coordinates": point}}
        for index, point in enumerate(points, 1)
    ]
    lines = ",\n".join(map(json.dumps, features))
    (HERE / "markers.geojson").write_text(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n')
    east, north = np.meshgrid(np.arange(-2700, 2700, 4) + 2.0, np.arange(2000, -2000, -4) - 2.0)
    layout = {"crs": f"+proj=stere +lon_0={SITE.lon} +lat_0={SITE.lat} +datum=WGS84", "compress": "jpeg", "tiled": True}
    layout |= {"transform": Affine(4, 0, -2700, 0, -4, 2000), "photometric": "ycbcr", "jpeg_quality": 85}
    with rasterio.open(HERE / "truth.tif", "w", "GTiff", 1350, 1000, 3, dtype="uint8", **layout) as out:
        out.write(land.seen(east, north, blur=1.6).astype(np.uint8).transpose(2, 0, 1))


def main() -> None:
    land = invent()
    (HERE / "scenes").mkdir(exist_ok=True)
    write_dem(land)
    write_truth(land)
    write_polar(land)
    write_west(land)
    write_middle(land)
    write_east(land)


if __name__ == "__main__":
    main()
