"""A whole 1-degree cell at 2 m in colour, from twenty RPC scenes: python -m benchmarks.cell DIRECTORY

The ground is six years of real NAIP, repeated, on the real terrain round Mont Ventoux. The clouds are real too.
"""

import argparse
import os
import shutil
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import rasterio

from benchmarks.measure import ecibgen
from benchmarks.real_sets import real_sky
from sample_data.camera import Camera, Site
from sample_data.sidecars import write_imd, write_rpb

SITE = Site(5.5, 44.5)
ACROSS, DOWN = 4, 5
WIDTH, HEIGHT = 13_312, 13_824
GEOID = 51.0  # metres above the ellipsoid, to within 3
STEP = 16  # pixels between the rays that are traced
JOB = """\
output: out
media: dvd
product: {gsd: 2, mode: rgb, edition: 1, producer_code: A, producer_name: Benchmark, standard_date: 2000-01-01}
security: {classification: U}
area: {cells: [44N005E]}
elevation: {paths: [dem.tif], accuracy: 10}
sources:
  - path: delivery/
"""


def terrain(data: Path) -> np.ndarray:
    with rasterio.open(data / "pleiades-ventoux/N44E005.hgt") as file:
        posts = file.read(1)
    return cv2.inpaint(posts.clip(0).astype(np.float32), (posts < 0).astype(np.uint8), 3, cv2.INPAINT_NS)


def write_dem(data: Path, path: Path) -> None:
    """The cell's heights, with its edges carried a tenth of a degree outwards for the frames that run past it."""
    posts = terrain(data)
    step, margin = 1 / (len(posts) - 1), len(posts) // 10
    grid = rasterio.Affine(step, 0, 5 - (margin + 0.5) * step, 0, -step, 45 + (margin + 0.5) * step)
    posts = np.pad(posts, margin, "edge")
    with rasterio.open(path, "w", "GTiff", *posts.shape, 1, "EPSG:4326+5773", grid, "float32") as file:
        file.write(posts, 1)


def write_scene(data: Path, folder: Path, index: int) -> None:
    path, random = folder / f"scene-{index:02}.tif", np.random.default_rng(index)
    if path.with_suffix(".IMD").exists():
        return
    posts = terrain(data)

    def on_posts(grid: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        lon, lat = SITE.to_lonlat(east, north)
        x, y = (np.float32(degrees * (len(posts) - 1)) for degrees in (lon - 5, 45 - lat))
        return cv2.remap(grid, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    centre = (index % ACROSS - (ACROSS - 1) / 2) * 20_500, (index // ACROSS - (DOWN - 1) / 2) * 22_500
    heading, off_nadir, azimuth = random.uniform((-3, 3, 0), (3, 20, 360))
    camera = Camera(SITE, WIDTH, HEIGHT, 2.0, centre, heading, off_nadir, azimuth, focus_height=900)
    nodes = np.meshgrid(*((np.arange(size // STEP) + 0.5) * STEP for size in (WIDTH, HEIGHT)))
    east, north = camera.ground(lambda east, north: on_posts(posts, east, north) + GEOID, *nodes)
    slopes = np.gradient(posts)
    light = on_posts((1 + (slopes[1] - slopes[0]) / 150).clip(0.5, 1.4), east, north)
    cloud, shadow = np.zeros((2, *light.shape), np.float32)
    if index % 3 == 1:
        cloud[:], shadow[:] = real_sky(data, ("sentinel2", "landsat5")[index % 2], light.shape, index)
    gain, haze = random.uniform(3.5, 6.5) * random.uniform(0.93, 1.07, 3), random.uniform(0.6, 1.4) * np.r_[60, 90, 130]
    years = sorted(data.glob("naip-*/*.tif"))
    with rasterio.open(years[index % len(years)]) as file:
        ground = file.read((1, 2, 3))[:, :720, :930].transpose(1, 2, 0).astype(np.float32)
    layers = np.float32([east / 2, -north / 2, light * (1 - 0.6 * shadow) * (1 - cloud), 300 * cloud])
    with rasterio.open(path, "w", "GTiff", WIDTH, HEIGHT, 3, dtype="uint16", tiled=True, photometric="rgb") as file:
        for top in range(0, HEIGHT, 512):
            first = max(0, top // STEP - 1)
            rows, kept = slice(first, (top + 512) // STEP + 1), slice(top - first * STEP, top - first * STEP + 512)
            x, y, through, white = (cv2.resize(layer[rows], None, fx=STEP, fy=STEP)[kept] for layer in layers)
            seen = cv2.remap(ground, x % 1860, y % 1440, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
            bands = [
                (band * through + white) * np.float32(g) + np.float32(h)
                for band, g, h in zip(cv2.split(seen), gain, haze, strict=True)
            ]
            file.write(np.uint16(np.clip(bands, 1, 2047)), window=((top, top + 512), (0, WIDTH)))
    write_rpb(path.with_suffix(".RPB"), camera.rpc(tuple(random.normal(0, 1.7, 2))), 5, 0.5)
    image = {"satId": '"SM03"', "firstLineTime": f"2025-06-{index + 1:02}T10:21:07Z", "meanSunAz": 146, "meanSunEl": 62}
    image |= {"meanOffNadirViewAngle": round(off_nadir, 1)}
    write_imd(path.with_suffix(".IMD"), "RGB", {"productLevel": '"LV1B"'}, image)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path, help="for 22 GB of scenes, which are kept for the next run")
    folder, data = parser.parse_args().directory / "cell", Path(os.environ["ECIBGEN_REAL_DATA"])
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    (folder / "delivery").mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        for made in [pool.submit(write_scene, data, folder / "delivery", i) for i in range(ACROSS * DOWN)]:
            made.result()
    (folder / "delivery/LICENSE.txt").write_text("Simulated scenes, for a benchmark.\n")
    write_dem(data, folder / "dem.tif")
    (job := folder / "job.yaml").write_text(JOB)
    shutil.rmtree(out := folder / "out", ignore_errors=True)
    print("| Command | Seconds | CPU seconds | Peak MB |\n|---|---|---|---|")
    for command in (("plan", job), ("build", job), ("build", job), ("validate", out, "--deep"), ("seal", out)):
        cost, words = ecibgen(*command), " ".join(word for word in command if isinstance(word, str))
        print(f"| {words} | {cost.wall:.0f} | {cost.cpu:.0f} | {cost.megabytes:.0f} |", flush=True)
    sizes = {status.st_ino: status.st_size for status in map(Path.stat, out.rglob("*"))}
    print(f"\nThe output takes {sum(sizes.values()) / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
