"""Every key of a job file. docs/job-file.md describes them."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ecibgen.arc.names import RADIX_34, data_series
from ecibgen.job import values
from ecibgen.job.media import parse_medium
from ecibgen.job.paths import AnyPath, File, Files, existing_file
from ecibgen.job.section import Settings
from ecibgen.job.security import Security
from ecibgen.job.values import Day, Words, ascii_text, not_empty, one_of, one_or_more, parsed, whole
from ecibgen.udf.media import DISCS, Medium

Lines = Annotated[tuple[Words, ...], one_or_more]


def _shorthand(key: str) -> BeforeValidator:
    """Let a bare value stand for a mapping of one key."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


def _producer_code(value: Any) -> str:
    code = values.scalar(value).upper()
    if len(code) != 1 or code not in RADIX_34:
        raise ValueError(f"{code!r} is not a producer code; it is one digit or letter, but not I or O")
    return code


def _heights(value: Any) -> str | Path:
    name = values.scalar(value).lower()
    if name in ("egm96", "ellipsoid"):
        return name
    try:
        return existing_file(value)
    except ValueError:
        raise ValueError(f"{str(value)!r} is not egm96, ellipsoid or the path of a geoid grid") from None


Heights = Annotated[str | Path, parsed(_heights)]


class GovernmentProducer(Settings):
    name: Words = "National Geospatial-Intelligence Agency (NGA)"
    address: Words = ""
    information: Lines = ()


class Product(Settings):
    gsd: values.Gsd
    """Ground sample distance in metres: 10, 5, 2, 1, 0.5 or any other."""
    mode: Annotated[str, one_of("pan", "rgb")]
    edition: Annotated[int, whole(1, 999)] = 1
    producer_code: Annotated[str, parsed(_producer_code)]
    """The producer's one-character code in MIL-STD-2411-1."""
    producer_name: Words
    producer_address: Lines = ()
    production_date: values.Moment | None = None
    """By default SOURCE_DATE_EPOCH, or else when this output was first begun."""
    standard_date: Day | None = None
    """The date on the cover of MIL-PRF-32466A, for TOC.xml."""
    station_id: Annotated[str, ascii_text(10, "OSTAID")] = ""
    """By default the producer code."""
    phone: Annotated[str, ascii_text(18, "OPHONE")] = ""
    title: Words = "ECIB"
    description: Words = ""
    stock_number: Words = ""
    government_producer: GovernmentProducer = GovernmentProducer()
    frame_description: Words = Field("", max_length=50_000)
    """Text for a FRMDESC segment in every frame."""
    polygons: Annotated[str, one_of("auto", "snspsb", "bndplb", "both")] = "auto"
    """Which TRE outlines the imagery. auto is SNSPSB when every sensor is known, otherwise BNDPLB."""

    @property
    def bands(self) -> int:
        return 3 if self.mode == "rgb" else 1

    @property
    def data_series(self) -> str:
        return data_series(self.gsd, self.bands)


def _four_edges(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 4:
        raise ValueError("give four numbers, with decimal points: [west, south, east, north]")
    return value


Edges = tuple[values.Longitude, values.Latitude, values.Longitude, values.Latitude]


class Area(Settings):
    bbox: Annotated[Edges, BeforeValidator(_four_edges)] | None = None
    """West, south, east, north. West is the greater for a box across 180 degrees."""
    cells: Annotated[tuple[values.CellName, ...], one_or_more] = ()
    file: File | None = None
    """Polygons in GeoJSON or a shapefile."""

    @model_validator(mode="after")
    def _is_one_area(self) -> Self:
        if sum(map(bool, (self.bbox, self.cells, self.file))) != 1:
            raise ValueError("give exactly one of bbox, cells and file")
        if self.bbox and (self.bbox[1] >= self.bbox[3] or self.bbox[0] == self.bbox[2]):
            raise ValueError("bbox is empty; its order is [west, south, east, north]")
        return self


class ElevationFiles(Settings):
    path: Files
    heights: Heights | None = None
    accuracy: values.Ce90 | None = None


class Elevation(Settings):
    paths: Annotated[tuple[Annotated[ElevationFiles, _shorthand("path")], ...], one_or_more] = ()
    """Elevation models in order of preference: files, globs or directories."""
    heights: Heights | None = None
    """What heights are measured from: egm96, ellipsoid or a geoid grid. Optional where the files declare it."""
    constant: values.Height | None = None
    """The height in metres of ground that no file covers."""
    accuracy: values.Ce90 | None = None
    """LE90 of the heights in metres. It goes into each scene's CE90."""

    @model_validator(mode="after")
    def _has_heights(self) -> Self:
        if not self.paths and self.constant is None:
            raise ValueError("give paths, constant or both")
        return self


class Accuracy(Settings):
    absolute: values.Ce90
    """CE90 in metres."""
    relative: values.Ce90 | None = None


def _one_or_three(bands: Any) -> Any:
    if isinstance(bands, list) and len(bands) not in (1, 3):
        raise ValueError("give one band for pan, or three as [red, green, blue]")
    return bands if isinstance(bands, list) else [bands]


class Source(Settings):
    path: Files
    """A file, a glob or a directory. The other keys supply or override what the files say."""
    sensor: Annotated[str, ascii_text(8, "SNSPSB's PLTFM")] | None = None
    instrument: Annotated[str, ascii_text(8, "SNSPSB's INS")] | None = None
    acquired: values.Moment | None = None
    accuracy: Annotated[Accuracy, _shorthand("absolute")] | None = None
    license: File | None = None
    """A text file."""
    license_title: Annotated[str, ascii_text(80, "TXTITL")] | None = None
    gcps: File | None = None
    """Control points: id,lon,lat,height,col,row, where (0, 0) is the outer corner of the first pixel."""
    off_nadir: values.AcuteAngle | None = None
    sun_azimuth: values.Azimuth | None = None
    sun_elevation: values.Latitude | None = None
    cloud_cover: values.Percent | None = None
    priority: Annotated[int, whole(-1_000_000, 1_000_000)] = 0
    """A scene with a higher priority lies on top."""
    bands: Annotated[tuple[Annotated[int, whole(1, 9999)], ...], BeforeValidator(_one_or_three)] | None = None
    """Band numbers from 1: [red, green, blue], or one for pan."""
    nodata: Annotated[float, values.between(-1e30, 1e30)] | None = None
    geometry: Annotated[str, one_of("auto", "rpc", "map")] = "auto"
    """Which to trust in a file that has both RPCs and a map projection."""
    rpc: File | None = None
    """RPCs in a file of their own: .RPB, _RPC.TXT, Maxar XML or DIMAP."""
    multispectral: File | None = None
    """The colour to sharpen with this pan image, if the two are not paired by themselves."""
    clouds: File | None = None
    """Polygons (GeoJSON or a shapefile), or a raster that is not 0 where there is cloud."""
    collar: Annotated[str, one_of("auto", "none")] = "auto"
    """auto masks a black or white border."""
    looks: Annotated[tuple[Annotated[int, whole(1, 999_999)], ...], one_or_more] = ()
    """Which looks of a multi-image scene to use. By default, all."""
    drop_caveats: values.Switch = False
    """Go on, with a warning, though the job's marking lacks these scenes' handling caveats."""


class Radiometry(Settings):
    stretch: Annotated[str, one_of("auto", "none")] = "auto"
    """auto leaves well-exposed 8-bit imagery as it is."""
    balance: values.Switch = True
    local: values.Switch = True
    """After balancing, correct vignetting and haze."""
    reference: Files | None = None
    """Images or an ECIB volume whose tones to follow."""


class Alignment(Settings):
    tie_points: values.Switch = True
    reference: Files | None = None
    """Controlled images or an ECIB volume to register to."""
    reference_accuracy: values.Ce90 | None = None
    """Its CE90 in metres. Without it, registering does not improve a scene's stated accuracy."""
    gcp_accuracy: values.Ce90 | None = None
    """The CE90 in metres of the control points' survey."""


class Seams(Settings):
    search: values.Switch = True
    """Look for seamlines where scenes agree. Otherwise they follow the edges of the scenes."""
    feather: Annotated[int, whole(0, 32)] = 4
    """Pixels on each side of a seamline over which scenes are blended."""
    fill_clouds: values.Switch = True
    file: File | None = None
    """Seamlines that an earlier run wrote, edited."""


class Job(Settings):
    """An ecibgen job."""

    output: AnyPath
    media: Annotated[Medium, parsed(parse_medium)] = DISCS[0]
    """dvd, dvd-dl, bd, bd-dl, bdxl, a size such as 700MB, or network (no image, no size limit)."""
    packing: Annotated[str, one_of("auto", "cells", "quadrants", "multi")] = "auto"
    composite: values.Switch = False
    """Write beside each volume a reduced NITF composite whose MITOCA TRE indexes the frames."""
    product: Product
    security: Security
    area: Area | None = None
    """By default, all that the sources cover."""
    elevation: Elevation | None = None
    """Needed only by scenes that are not yet orthorectified."""
    sources: Annotated[tuple[Annotated[Source, _shorthand("path")], ...], one_or_more, not_empty]
    bad_scenes: Annotated[str, one_of("stop", "skip")] = "stop"
    """What to do about a scene that is damaged or has no usable position."""
    radiometry: Radiometry = Radiometry()
    alignment: Alignment = Alignment()
    seams: Seams = Seams()
    previous: Annotated[tuple[AnyPath, ...], one_or_more] = ()
    """The edition to update: its volumes, their disc images, or the directory that holds them."""

    def auxiliary_files(self) -> set[Path]:
        """The rasters that the job names and that are not scenes in their own right."""
        files = {file for source in self.sources for file in (source.clouds, source.multispectral) if file}
        references = filter(None, (self.radiometry.reference, self.alignment.reference))
        return files | {file for matches in references for file in matches.files}
