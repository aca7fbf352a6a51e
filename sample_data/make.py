"""Make the simulated sample. From the repository's root: python -m sample_data.make"""

import json
from pathlib import Path

import numpy as np
import rasterio
from rasterio import Affine

from sample_data.camera import Camera, Site
from sample_data.landscape import Landscape, invent

HERE = Path(__file__).parent
SITE = Site(lon=11.4935, lat=44.5148)

CAMERAS = {
    "west": Camera(SITE, 1100, 1700, 1.9, (-1350, 40), heading=9, off_nadir=12, azimuth=95),
    "middle": Camera(SITE, 1100, 1700, 1.9, (0, -60), heading=6, off_nadir=8, azimuth=250),
    "east": Camera(SITE, 1100, 1700, 1.9, (1350, 70), heading=10, off_nadir=14, azimuth=300),
}


def write_dem(land: Landscape) -> None:
    step, (west, north) = 1 / 3600, (SITE.lon - 0.045, SITE.lat + 0.03)
    lon, lat = np.meshgrid(west + (np.arange(648) + 0.5) * step / 2, north - (np.arange(432) + 0.5) * step / 2)
    heights = land.relief(*SITE.to_metres(lon, lat)).round(1).astype(np.float32)
    layout = {"crs": "EPSG:4979", "transform": Affine(step / 2, 0, west, 0, -step / 2, north), "compress": "deflate"}
    with rasterio.open(HERE / "dem.tif", "w", "GTiff", 648, 432, 1, dtype="float32", **layout) as dem:
        dem.write(heights, 1)


def write_scene(name: str, camera: Camera, land: Landscape) -> None:
    pixels = land.seen(*camera.ground(land.relief, *camera.pixel_centres()), blur=0.4 * camera.gsd)
    layout = {"compress": "jpeg", "photometric": "ycbcr", "jpeg_quality": 90, "tiled": True, "rpcs": camera.rpc()}
    with rasterio.open(
        HERE / "scenes" / f"{name}.tif", "w", "GTiff", camera.width, camera.height, 3, dtype="uint8", **layout
    ) as out:
        out.write(pixels.astype(np.uint8).transpose(2, 0, 1))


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
    for name, camera in CAMERAS.items():
        write_scene(name, camera, land)


if __name__ == "__main__":
    main()
