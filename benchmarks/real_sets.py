"""Every set of real imagery as a job with default settings, and some harder ones that are cut from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np
import rasterio
from rasterio import Affine

_SHADOW, _LAND, _CLOUD = 0, 3, 4  # in DLR's labels


@dataclass(frozen=True)
class RealSet:
    name: str
    files: list[Path]
    """Best first."""
    gsd: float
    mode: str
    bands: list[int] | None = None
    height: float = 0
    """Of flat ground above the ellipsoid, for scenes with RPCs."""
    dem: Path | None = None
    dates: list[str] = field(default_factory=list)


def cut(source: Path, target: Path, left: int, top: int, width: int, height: int) -> Path:
    with rasterio.open(source) as file:
        pixels = file.read(file.indexes[:3])[:, top : top + height, left : left + width]
    return write_like(source, target, pixels, left, top)


def write_like(source: Path, target: Path, pixels: np.ndarray, left: int = 0, top: int = 0) -> Path:
    with rasterio.open(source) as file:
        place = {"crs": file.crs, "transform": file.transform * Affine.translation(left, top), "nodata": file.nodata}
    count, height, width = pixels.shape
    place |= {"dtype": pixels.dtype, "photometric": "RGB" if count == 3 else "MINISBLACK"}
    with rasterio.open(target, "w", "GTiff", width, height, count, **place) as f:
        f.write(pixels)
    return target


def real_sky(data: Path, chip: str, shape: tuple[int, int], turns: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The opacity of a labelled chip's clouds, and of their shadows, from 0 to 1."""
    with rasterio.open(data / f"clouds/{chip}.tif") as image, rasterio.open(data / f"clouds/{chip}_labels.tif") as file:
        blue, labels = image.read(3) / 1e4, file.read(1)
    cloud, shadow = (cv2.GaussianBlur((labels == kind).astype(float), (0, 0), 1) for kind in (_CLOUD, _SHADOW))
    cloud *= np.clip((blue - np.median(blue[labels == _LAND])) / 0.25, 0, 1)
    cloud, shadow = (cv2.resize(np.rot90(x, turns)[:256, :256].copy(), (max(shape),) * 2) for x in (cloud, shadow))
    return cloud[: shape[0], : shape[1]], shadow[: shape[0], : shape[1]]


def under_sky(ground: np.ndarray, cloud: np.ndarray, shadow: np.ndarray) -> np.ndarray:
    return np.rint(ground * (1 - 0.6 * shadow) * (1 - cloud) + 250 * cloud).clip(1).astype(np.uint8)


def naip_years(data: Path) -> list[Path]:
    return sorted(data.glob("naip-*/*.tif"), key=lambda path: path.name)


def date_of(naip: Path) -> str:
    return naip.stem[-8:]


def _as_delivered(data: Path) -> Iterator[RealSet]:
    def files(pattern: str) -> list[Path]:
        return sorted(data.glob(pattern))

    rgb = [1, 2, 3]
    yield RealSet("landsat-cloud", files("raw-tones/landsat8*"), 150, "rgb")
    yield RealSet("landsat-cloud-pan", files("raw-tones/landsat8*"), 150, "pan")
    yield RealSet("landsat-seasons", files("raw-tones/mosaic*"), 300, "rgb", rgb, dates=["20180901", "20180401"])
    yield RealSet("sentinel-2-cloud", files("clouds/sentinel2.tif"), 10, "rgb")
    yield RealSet("landsat-5-cloud", files("clouds/landsat5.tif"), 10, "rgb")
    yield RealSet("planetscope", files("deliveries/planetscope-2017/*MS.tif"), 100, "rgb", [3, 2, 1])
    yield RealSet("island-tiles", files("tiles/*.tif"), 300, "rgb")
    yield RealSet("aerials", files("ortho-za/ngi*"), 10, "rgb", rgb)
    yield RealSet("snow", files("snow/*.tif"), 30, "rgb", rgb)
    yield RealSet("harbour-pan", files("harbour/pan2.tif"), 0.5, "pan")
    yield RealSet("harbour", files("harbour/ms2.tif"), 1, "rgb", [3, 2, 1])
    yield RealSet("city-pan", files("spacenet/pan1.tif"), 0.5, "pan")
    yield RealSet("city", files("spacenet/ms1.tif"), 1, "rgb", [3, 2, 1])
    yield RealSet("desert-town-pan", files("spacenet/road*"), 0.5, "pan")
    yield RealSet("desert-town", files("spacenet/RGB*"), 0.5, "rgb")
    yield RealSet("sea-ice", files("polar-antimeridian/2022*"), 250, "rgb")
    yield RealSet("quickbird", files("quickbird-za/qb2*"), 10, "pan", height=400, dem=data / "quickbird-za/dem.tif")
    yield RealSet("pleiades", files("pleiades-s2p-triplet/img*"), 0.5, "pan", height=200)
    yield RealSet("worldview-3", files("worldview3-nitf/*.NTF"), 0.5, "pan", height=31)


def _cut_up(data: Path, scratch: Path) -> Iterator[RealSet]:
    landsat, years = data / "raw-tones/landsat8_046028.tif", naip_years(data)
    corners = [(200 + 400 * column, 200 + 400 * row) for row in range(3) for column in range(3)]
    tiles = [cut(landsat, scratch / f"tile{n}.tif", *corner, 400, 400) for n, corner in enumerate(corners)]
    yield RealSet("landsat-tiles", tiles, 150, "rgb")

    for name, order in (("nine-dates", (2, 2, 2, 1, 1, 1, 0, 0, 0)), ("six-years", (5, 5, 4, 4, 3, 2, 1, 0, 0))):
        places = (2, 4, 6, 1, 3, 8, 0, 5, 7)
        tiles = [
            cut(years[year], scratch / f"{name}{n}.tif", n % 3 * 280, n // 3 * 210, 370, 300)
            for n, year in zip(places, order, strict=True)
        ]
        yield RealSet(name, tiles, 5, "rgb", dates=[date_of(years[year]) for year in order])

    halves = [cut(years[year], scratch / f"half{year}.tif", left, 0, 461, 720) for year, left in ((5, 0), (3, 460))]
    yield RealSet("two-dates-touching", halves, 5, "rgb", dates=[date_of(years[5]), date_of(years[3])])

    for chip, mode, top, below in (("sentinel2", "rgb", 5, 3), ("landsat5", "pan", 4, 1)):
        with rasterio.open(years[top]) as file:
            ground = file.read((1, 2, 3))
        pixels = under_sky(ground, *real_sky(data, chip, ground.shape[1:]))
        cloudy = write_like(years[top], scratch / f"cloudy-{mode}.tif", pixels)
        dates = [date_of(years[top]), date_of(years[below])]
        yield RealSet(f"cloud-over-clear-{mode}", [cloudy, years[below]], 5, mode, [1, 2, 3], dates=dates)


def real_sets(data: Path, scratch: Path) -> list[RealSet]:
    return [*_as_delivered(data), *_cut_up(data, scratch)]
