"""Large scenes for the benchmarks: real texture, repeated, under a real sensor model over real mountains."""

import os
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np
import pyproj
import rasterio
import rasterio.shutil
import yaml
from lxml import etree
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

from ecibgen.arc.grid import FRAME_SIZE, Frame, zone_at
from sample_data.camera import Camera, Site
from sample_data.sidecars import write_rpb

SAMPLE = Path(__file__).parent.parent / "sample_data"
UTM = "EPSG:32631"
PLACE = (5.28, 44.14)  # Mont Ventoux


@dataclass(frozen=True)
class Case:
    sources: list[Path]
    frames: list[Frame]
    mode: str
    dem: Path | None = None
    balanced: bool = False
    colours: tuple[Path, ...] = ()
    """For each source, the multispectral image to sharpen."""


def frames_around(gsd: str, across: int) -> list[Frame]:
    zone = zone_at(Fraction(gsd), PLACE[1])
    middle, steps = zone.locate(*PLACE)[0], range(-(across // 2), across - across // 2)
    return [Frame(zone, middle.row + up, middle.column + right) for up in steps for right in steps]


def bounds_of(frames: list[Frame]) -> tuple[float, float, float, float]:
    return (*frames[0].corners[3], *frames[-1].corners[1])


def write_job(path: Path, case: Case) -> Path:
    job = {
        "output": f"{path.stem}-out",
        "media": "bd",
        "product": {"gsd": float(case.frames[0].zone.gsd) if case.frames else 0.5, "mode": case.mode},
        "security": {"classification": "U"},
        "sources": [{"path": str(s), "sensor": "TEST", "acquired": "2020-05-06", "accuracy": 5} for s in case.sources],
        "radiometry": {} if case.balanced else {"stretch": "none", "balance": False},
    }
    for source, colour in zip(job["sources"], case.colours, strict=False):
        source["multispectral"] = str(colour)
    job["product"] |= {"producer_code": "A", "producer_name": "Benchmark"}
    if case.frames:
        job["area"] = {"bbox": np.add(bounds_of(case.frames), (1e-5, 1e-5, -1e-5, -1e-5)).tolist()}
    if case.dem:
        job["elevation"] = {"paths": [str(case.dem)], "heights": "ellipsoid", "accuracy": 10}
    path.write_text(yaml.safe_dump(job))
    return path


class Inputs:
    """Files are made once in `directory`. Without the real data, the sample's texture and a simulated camera serve."""

    def __init__(self, directory: Path, across: int) -> None:
        self.directory, self.across = directory / f"{across}x{across}", across
        self.directory.mkdir(parents=True, exist_ok=True)
        self.frames = frames_around("0.5", across)
        self.centre = np.reshape(bounds_of(self.frames), (2, 2)).mean(axis=0)
        self.side = across * FRAME_SIZE * 11 // 10 // 256 * 256 + 1536
        self.real = Path(os.environ["ECIBGEN_REAL_DATA"]) if os.environ.get("ECIBGEN_REAL_DATA") else None
        with rasterio.open(next((self.real / "aerial-rgb").iterdir()) if self.real else SAMPLE / "truth.tif") as file:
            patch = file.read((1, 2, 3))
        self.texture = np.pad(patch, ((0, 0), (0, patch.shape[1]), (0, patch.shape[2])), "symmetric")

    def image(self, name: str, mode: str, box: tuple[int, int, int] | None = None, gain: float = 1, **layout) -> Path:
        """A square of the endless texture: left, top and side."""
        path, (left, top, side) = self.directory / f"{name}.tif", box or (0, 0, self.side)
        if path.exists():
            return path
        texture = (self.texture if mode == "rgb" else self.texture[1:2]) * np.float32(gain)
        strip = texture.clip(1, 255).astype(np.uint8).take(range(left, left + side), 2, mode="wrap")
        partial, layout = path.with_suffix(".partial"), {"tiled": True, "bigtiff": "if_safer"} | layout
        with rasterio.open(partial, "w", "GTiff", side, side, len(strip), dtype="uint8", **layout) as file:
            for row in range(0, side, 512):
                rows = strip.take(range(top + row, top + min(row + 512, side)), 1, mode="wrap")
                file.write(rows, window=((row, row + rows.shape[1]), (0, side)))
        return partial.rename(path)

    def with_overviews(self) -> Path:
        path = self.image("overviews", "pan")
        with rasterio.open(path, "r+") as file:
            if not file.overviews(1):
                file.build_overviews([2, 4, 8, 16, 32], rasterio.enums.Resampling.average)
        return path

    def linked(self, image: Path, name: str) -> Path:
        path = self.directory / f"{name}.tif"
        path.parent.mkdir(exist_ok=True)
        if not path.exists():
            path.hardlink_to(image)
        return path

    def ortho(self, image: Path, name: str, offset: tuple[float, float], pixel: float = 0.5) -> Path:
        """The image in UTM, with its upper left so many metres east and south of the centre."""
        path = self.linked(image, name)
        east, north = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform(*self.centre)
        grid = f"{round(east) + offset[0]}, {pixel}, 0, {round(north) - offset[1]}, 0, {-pixel}"
        Path(f"{path}.aux.xml").write_text(
            f"<PAMDataset><SRS>{UTM}</SRS><GeoTransform>{grid}</GeoTransform></PAMDataset>"
        )
        return path

    def dem(self) -> Path:
        if self.real:
            return self.real / "pleiades-ventoux" / "N44E005.hgt"
        with rasterio.open(SAMPLE / "dem.tif") as file:
            heights = np.pad(file.read(1), 600, "symmetric")
        grid = rasterio.Affine(1 / 3600, 0, PLACE[0] - 0.25, 0, -1 / 3600, PLACE[1] + 0.22)
        with rasterio.open(
            self.directory / "dem.tif", "w", "GTiff", *heights.shape[::-1], 1, "EPSG:4326", grid, "float32"
        ) as file:
            file.write(heights, 1)
        return self.directory / "dem.tif"

    def raw(self, image: Path, name: str) -> Path:
        """The image with RPCs that centre it on the frames."""
        path = self.linked(image, name)
        write_rpb(path.with_suffix(".RPB"), self._rpc(), 2, 0.5)
        return path

    def bundle(self, name: str, box: tuple[int, int, int], gain: float) -> tuple[Path, Path]:
        """A square of the texture as a satellite has it: 11-bit pan, and colour at a quarter of its resolution."""
        left, top, side = box
        pan, colour = (self.directory / f"{name}-{kind}.tif" for kind in ("pan", "ms"))
        if not colour.with_suffix(".RPB").exists():
            with rasterio.open(self.image(name, "rgb", box)) as file:
                bands = file.read()
            layers = {
                pan: cv2.transform(cv2.merge(list(bands)), np.full((1, 3), 1 / 3))[None],
                colour: np.stack(
                    [cv2.resize(b, None, fx=1 / 4, fy=1 / 4, interpolation=cv2.INTER_AREA) for b in bands]
                ),
            }
            for path, levels in layers.items():
                count, size, rpc = *levels.shape[:2], self._rpc()
                options = {"dtype": "uint16", "tiled": True, "photometric": "rgb" if count == 3 else "minisblack"}
                with rasterio.open(path, "w", "GTiff", size, size, count, **options) as file:
                    file.write((120 + 6 * gain * np.arange(256)).astype(np.uint16)[levels])
                scale = size / side
                rpc.samp_off, rpc.samp_scale = (rpc.samp_off - left + 0.5) * scale - 0.5, rpc.samp_scale * scale
                rpc.line_off, rpc.line_scale = (rpc.line_off - top + 0.5) * scale - 0.5, rpc.line_scale * scale
                write_rpb(path.with_suffix(".RPB"), rpc, 2, 0.5)
            (self.directory / f"{name}.tif").unlink()
        return pan, colour

    def _rpc(self) -> RPC:
        if not self.real:
            return Camera(Site(*self.centre), self.side, self.side, 0.5, heading=1).rpc()
        root = etree.parse(next((self.real / "pleiades-ventoux").glob("RPC*.XML")))
        values = {
            f"{axis}_{part}": float(root.findtext(f".//{axis}_{part}".upper()))
            for axis in ("height", "lat", "long", "line", "samp")
            for part in ("off", "scale")
        }
        for name in ("line_num_coeff", "line_den_coeff", "samp_num_coeff", "samp_den_coeff"):
            values[name] = [float(root.findtext(f".//Inverse_Model/{name.upper()}_{i}")) for i in range(1, 21)]
        with RPCTransformer(RPC(**values)) as model:
            row, column = model.rowcol(*self.centre, zs=900)
        values["line_off"] = round(values["line_off"] - row + self.side / 2)
        values["samp_off"] = round(values["samp_off"] - column + self.side / 2)
        return RPC(**values)

    def case(self, name: str) -> Case:
        mode, _, kind = name.partition("-")
        match kind:
            case "rpc":
                return Case([self.raw(self.image(mode, mode), name)], self.frames, mode, self.dem())
            case "striped":
                image = self.image(f"strips-{mode}", mode, tiled=False, compress="lzw")
                return Case([self.raw(image, name)], self.frames, mode, self.dem())
            case "nitf":
                path = self.directory / f"{name}.ntf"
                if not path.exists():
                    options = {"IC": "C8", "QUALITY": 20, "BLOCKXSIZE": 1024, "BLOCKYSIZE": 1024}
                    rasterio.shutil.copy(self.case(f"{mode}-rpc").sources[0], path, "NITF", **options)
                return Case([path], self.frames, mode, self.dem())
            case "utm":
                return Case([self.ortho(self.image(mode, mode), name, (-self.side / 4,) * 2)], self.frames, mode)
            case "reduced":
                count, image = -(-self.across * 13_000 // (self.side // 2)), self.with_overviews()
                corners = (np.array(list(np.ndindex(count, count))) - count / 2) * self.side / 2
                scenes = [self.ortho(image, f"{name}/{i}", corner) for i, corner in enumerate(corners.tolist())]
                return Case(scenes, frames_around("5", self.across), mode)
            case "sharpened":
                side = self.side * 17 // 32 // 4 * 4
                boxes = [(left, top, side) for left in (0, self.side - side) for top in (0, self.side - side)]
                pairs = [self.bundle(f"{name}-{i}", box, 0.8 + 0.1 * i) for i, box in enumerate(boxes)]
                pans, colours = zip(*pairs, strict=True)
                return Case(list(pans), self.frames, mode, self.dem(), balanced=True, colours=colours)
            case "mosaic":
                step, scenes, gains = self.side // 5, [], np.random.default_rng(0).uniform(0.7, 1.1, 25)
                for index, (left, top) in enumerate((np.array(list(np.ndindex(5, 5))) * step).tolist()):
                    image = self.image(f"part-{mode}-{index}", mode, (left, top, step * 9 // 8), gains[index])
                    scenes.append(self.ortho(image, f"{name}/{index}", (np.array([left, top]) - self.side / 2) / 2))
                return Case(scenes, self.frames, mode, balanced=True)
        raise ValueError(f"there is no case {name}")
