"""An image as its delivery describes it, before the job has its say. Every reader gives these."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from ecibgen.arc.shapes import Shape
from ecibgen.imagery.projection import Geotransform
from ecibgen.imagery.rpc import Rpc
from ecibgen.imagery.scene import CE90_PER_SIGMA, Band, License
from ecibgen.job.sources import Source
from ecibgen.job.values import parse_moment
from ecibgen.text import number_in


@dataclass(frozen=True)
class Facts:
    """As Metadata, but anything may be unknown."""

    acquired: str | None = None
    absolute_accuracy: float | None = None
    relative_accuracy: float | None = None
    sensor: str | None = None
    instrument: str | None = None
    license: License | None = None
    off_nadir: float | None = None
    sun_azimuth: float | None = None
    sun_elevation: float | None = None
    cloud_cover: float | None = None
    incidence: float | None = None
    captured_gsd: tuple[float, float] | None = None

    def __or__(self, fallback: "Facts") -> "Facts":
        unknown = (item.name for item in fields(self) if getattr(self, item.name) in (None, ""))
        return replace(self, **{name: getattr(fallback, name) for name in unknown})


@dataclass(frozen=True)
class Tile:
    """A dataset that GDAL can open, and its place in the image."""

    name: str
    left: int = 0
    top: int = 0
    group: int = 0
    """Tiles of a later group hold further bands of the same pixels."""


@dataclass
class Delivered:
    path: Path
    tiles: list[Tile]
    label: str = ""
    """What tells it from other images in its file."""
    files: list[Path] = field(default_factory=list)
    """Others that it is read from."""
    size: tuple[int, int] | None = None
    """By default, what the tiles span."""
    bands: list[Band] = field(default_factory=list)
    """Named R, G, B, N or PAN where the delivery says so."""
    bits: int | None = None
    rpc: Rpc | None = None
    grid: tuple[str, Geotransform] | None = None
    """A coordinate system as WKT, and a geotransform."""
    rectified: bool | None = None
    """Whether relief has been taken out, if the delivery says."""
    facts: Facts = field(default_factory=Facts)
    markings: list[dict[str, str]] = field(default_factory=list)
    commercial: bool = False
    """Whether it follows STDI-0006, and so may be filled with 0x7E."""
    lossy: bool = False
    outline: Shape | None = None
    """The vendor's, in longitude and latitude."""
    ground_height: float | None = None
    clouds_in_image: Shape | None = None
    clouds_on_ground: Shape | None = None
    cloud_file: Path | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """A file to read, with the job's settings for it."""

    path: Path
    entry: Source
    tiles: frozenset[Path] | None = None
    """For a product's index, the tiles that the job asks for; None for all."""
    named: bool = False


@dataclass
class Reading:
    images: list[Delivered] = field(default_factory=list)
    claims: set[str] = field(default_factory=set)
    """Datasets that this file speaks for, and that are not to be taken on their own."""
    notes: list[str] = field(default_factory=list)


def moment_in(*texts: str | None) -> str | None:
    for text in filter(None, texts):
        with suppress(ValueError):
            return parse_moment(text.strip().rstrip("-"))
    return None


def rpc_accuracy(values: Mapping[str, str]) -> Facts:
    """ERR_BIAS and ERR_RAND are standard deviations along each horizontal axis."""
    bias, random = (number_in(values.get(name), 0.01, 9998) for name in ("ERR_BIAS", "ERR_RAND"))
    return Facts(
        absolute_accuracy=bias and CE90_PER_SIGMA * math.hypot(bias, random or 0),
        relative_accuracy=random and CE90_PER_SIGMA * math.sqrt(2) * random,
    )


def band_at(nanometres: float | None) -> str:
    """The name of a band from its centre wavelength. Coastal, yellow and red-edge bands have none."""
    ranges = {"B": (450, 520), "G": (520, 590), "R": (625, 700), "N": (760, 1000)}
    return next((name for name, (low, high) in ranges.items() if low <= (nanometres or 0) < high), "")


def require_tiles(files: Collection[Path]) -> None:
    if (missing := [file.name for file in files if not file.is_file()]) or not files:
        raise ValueError(f"its image is missing ({', '.join(missing) or 'it names none'}); copy the whole delivery")


def beside(path: Path, *names: str) -> Path | None:
    """The first of these files that is in the same directory, in any letter case."""
    for name in names:
        stem, suffix = name[: name.rfind(".")], name[name.rfind(".") :]
        spellings = (name, stem + suffix.lower(), stem + suffix.upper(), name.lower(), name.upper())
        if found := next((file for spelling in spellings if (file := path.parent / spelling).is_file()), None):
            return found
    return None
