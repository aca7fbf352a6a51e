"""Finished volumes, ours or anyone's, read back as imagery: a previous edition, a reference, or a thing to export."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import shapely

from ecibgen.arc.cells import Cell
from ecibgen.arc.grid import FRAME_SIZE, Frame, PolarZone, Zone, wrap_longitude, zone
from ecibgen.arc.names import FrameName, VolumeId, series_bands
from ecibgen.arc.shapes import Shape, from_zone, merged, overlap, to_zone
from ecibgen.errors import FormatError, InputError, Problem
from ecibgen.job.values import parse_gsd
from ecibgen.nitf.fields import Record
from ecibgen.nitf.file import IMAGE, NitfFile, read_nitf
from ecibgen.ortho.models import MapModel
from ecibgen.ortho.placement import PlacedScene
from ecibgen.sources.census import PERCENTILES, Census
from ecibgen.sources.datasets import Stamp, reading
from ecibgen.sources.projection import Geotransform, MapGrid
from ecibgen.sources.raster import Collar, Level, Part, Raster, Samples, Window
from ecibgen.sources.scene import Metadata, Scene
from ecibgen.volume.reading import TOC, parse_toc, path_in_volume, text_of
from ecibgen.volume.trees import Tree, open_tree, volumes_at

_RINGING = 24  # grey levels that compression may give the padding beside imagery
_RIM = 6


@dataclass(frozen=True)
class StoredFrame:
    frame: Frame
    name: FrameName
    sources: tuple[str, ...]
    file: Path
    """The frame's own, or the disc image that holds it."""
    offset: int
    size: int

    @property
    def gdal_name(self) -> str:
        return f"/vsisubfile/{self.offset}_{self.size},{self.file}" if self.offset else str(self.file)

    def read(self) -> bytes:
        with self.file.open("rb") as file:
            file.seek(self.offset)
            return file.read(self.size)

    def pixels(self) -> Samples:
        with reading(self.file), rasterio.open(self.gdal_name) as dataset:
            return np.ascontiguousarray(dataset.read().transpose(1, 2, 0))

    def headers(self) -> NitfFile:
        try:
            return read_nitf(io.BytesIO(self.read()))
        except (FormatError, OSError) as error:
            raise InputError(Problem(f"{self.name} is damaged ({error}); see `ecibgen validate`", self.file)) from None


@dataclass(frozen=True)
class StoredVolume:
    id: VolumeId
    tree: Tree
    gsd: Fraction
    directories: dict[Cell, list[StoredFrame]]

    @property
    def frames(self) -> list[StoredFrame]:
        return [stored for frames in self.directories.values() for stored in frames]


def open_volumes(paths: Iterable[Path]) -> list[StoredVolume]:
    """Each volume once, from its directory if there is both that and an image."""
    volumes: dict[VolumeId, StoredVolume] = {}
    for path in (found for given in paths for found in volumes_at(given)):
        try:
            volume = _open_volume(path)
        except (FormatError, ValueError, OSError) as error:
            raise InputError(
                Problem(f"it is not a whole ECIB volume ({error}); see `ecibgen validate`", path)
            ) from None
        volumes.setdefault(volume.id, volume)
    return list(volumes.values())


def _open_volume(path: Path) -> StoredVolume:
    tree = open_tree(path)
    if not (toc := tree.find(TOC)):
        raise ValueError("it has no EPF/TOC.xml")
    root = parse_toc(tree.read(toc))
    gsd = parse_gsd(root.xpath("string(//gsd/@gsd)"))
    directories: dict[Cell, list[StoredFrame]] = {}
    for element in root.iter("frame"):
        name = FrameName.parse(element.get("frame_name", "").strip())
        if not (file := tree.find(path_in_volume("EPF", text_of(element, "frame_path"), str(name)) or "")):
            raise ValueError(f"{name} is missing")
        sources = tuple((source.text or "").strip() for source in element.iter("source"))
        stored = StoredFrame(
            zone(gsd, name.zone).frame(name.number), name, sources, *_bytes_of(tree, file), tree.sizes[file]
        )
        directories.setdefault(Cell.parse(file.split("/")[-2]), []).append(stored)
    if not directories:
        raise ValueError("it lists no frames")
    return StoredVolume(VolumeId.parse(text_of(root, ".//volume_id")), tree, gsd, directories)


def _bytes_of(tree: Tree, path: str) -> tuple[Path, int]:
    if not tree.image:
        return tree.location / path, 0
    extents = tree.image.files[path]
    if not extents or sum(extents[-1]) - extents[0][0] != tree.sizes[path]:
        raise ValueError(f"{path} is in pieces; copy the files out of the image first")
    return tree.location, extents[0][0]


def frame_grid(grid: Zone, left: float, top: float) -> tuple[str, Geotransform]:
    """The coordinate system, for PROJ, and the geotransform of a window of a zone."""
    x, y = (grid.to_metres if isinstance(grid, PolarZone) else grid.to_lonlat)(
        [left, left + FRAME_SIZE], [top, top + FRAME_SIZE]
    )
    transform = (float(x[1] - x[0]) / FRAME_SIZE, 0.0, float(x[0]), 0.0, float(y[1] - y[0]) / FRAME_SIZE, float(y[0]))
    return grid.projection if isinstance(grid, PolarZone) else "EPSG:4326", transform


def tre_records(nitf: NitfFile, tag: str) -> Iterator[Record]:
    return (tre.fields() for image in nitf.of_kind(IMAGE) for tre in image.tres if tre.tag == tag)


def ring_in_frame(points: list[Record], frame: Frame) -> Shape:
    """A TRE's polygon in zone pixels. One with no points stands for the whole frame."""
    box = shapely.box(*frame.box)
    if len(points) < 4:
        return box
    lon, lat = np.array([(float(point["LON"]), float(point["LAT"])) for point in points]).T
    if frame.zone.polar:
        return overlap(to_zone(merged([shapely.Polygon(np.column_stack([lon, lat]))]), frame.zone), box)
    pixels = np.column_stack(frame.zone.to_pixel(wrap_longitude(lon, frame.corners[0][0]), lat)).round(3)
    return overlap(merged([shapely.Polygon(pixels)]), box)


def imagery_in(nitf: NitfFile, frame: Frame) -> Shape:
    """What is not padding, in zone pixels (3.11)."""
    rings = [
        ring["points"]
        for record in tre_records(nitf, "SNSPSB")
        for sensor in record["sensors"]
        for ring in sensor["polygons"] or [{"points": []}]
    ] or [record["points"] for record in tre_records(nitf, "BNDPLB")]
    return merged(ring_in_frame(points, frame) for points in rings or [[]]).simplify(0.01)


def as_scene(stored: StoredFrame, imagery: Shape, metadata: Metadata, part: Shape | None = None) -> PlacedScene:
    """A frame, or a `part` of it, as a scene. Shapes are in zone pixels."""
    frame, grid, gsd = stored.frame, stored.frame.zone, float(stored.frame.zone.gsd)
    whole, bands = shapely.box(0, 0, FRAME_SIZE, FRAME_SIZE), series_bands(stored.name.series)
    outline = shapely.transform(imagery, lambda points: points - frame.box[:2])
    padding = whole.difference(outline).buffer(-0.3)
    core = whole.buffer(_RIM, join_style="mitre").difference(padding.buffer(_RIM, join_style="mitre", mitre_limit=2))
    steps = (2**power for power in range(1, 6))
    levels = [
        Level(i, FRAME_SIZE // step, FRAME_SIZE // step, (step, step), (1 - step) / 2, True)
        for i, step in enumerate(steps)
    ]
    raster = Raster(
        stored.file,
        (Stamp.of(stored.file),),
        (Part(stored.gdal_name, Window(0, 0, FRAME_SIZE, FRAME_SIZE), tuple(range(1, bands + 1))),),
        (Level(None, FRAME_SIZE, FRAME_SIZE), *levels),
        "uint8",
        8,
        collar=None if padding.is_empty else Collar(0, _RINGING, core, outline),
    )
    system, transform = frame_grid(grid, *frame.box[:2])
    lon, lat = (float(value) for value in grid.to_lonlat(*np.add(frame.box[:2], FRAME_SIZE / 2)))
    position = MapGrid(pyproj.Proj(system).definition if grid.polar else "", transform, lon)
    census = Census(outline, (tuple(2.55 * share for share in PERCENTILES),) * bands)
    footprint = from_zone(imagery if part is None else part, grid)
    centre = (float(wrap_longitude(lon)), lat)
    scene, clouds = Scene(raster, position, metadata), shapely.MultiPolygon()
    return PlacedScene(scene, census, MapModel(position), footprint, centre, (gsd, gsd), clouds, metadata.incidence)
