"""From a delivered image and the job's settings to its pixels and its position."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ecibgen.arc.grid import METRES_PER_DEGREE, Floats, wrap_longitude
from ecibgen.arc.shapes import Shape, merged, to_geographic
from ecibgen.deliveries.clouds import read_clouds
from ecibgen.deliveries.delivery import Delivered, Facts
from ecibgen.deliveries.metadata import known_facts, metadata_of
from ecibgen.deliveries.pixels import describe_raster
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.collars import collar_from_shape, find_collar
from ecibgen.imagery.datasets import reading
from ecibgen.imagery.overviews import chips
from ecibgen.imagery.projection import MapGrid, map_grid
from ecibgen.imagery.raster import Raster
from ecibgen.imagery.reader import RasterReader
from ecibgen.imagery.rpc import Rpc
from ecibgen.imagery.scene import Band, Scene
from ecibgen.imagery.sharpening import with_colour
from ecibgen.job.schema import Product
from ecibgen.job.sources import Source


@dataclass(frozen=True)
class Opened:
    """An image whose headers make sense. Its pixels have hardly been looked at."""

    image: Delivered
    entry: Source
    raster: Raster
    bands: list[Band]
    position: Rpc | MapGrid
    facts: Facts
    ground: Shape
    """Roughly, for telling which images belong together."""
    gsd: float
    sample: str
    """A digest of some pixels, for telling copies."""

    def to_ground(self, columns: Floats, rows: Floats, height: float | None = None) -> tuple[Floats, Floats]:
        return _to_ground(self.position, columns, rows, self.height if height is None else height)

    def to_pixel(self, lon: Floats, lat: Floats, height: float | None = None) -> tuple[Floats, Floats]:
        if isinstance(self.position, Rpc):
            return self.position.to_pixel(lon, lat, self.height if height is None else height)
        return self.position.to_pixel(lon, lat)

    @property
    def height(self) -> float:
        if self.image.ground_height is not None:
            return self.image.ground_height
        return self.position.height[0] if isinstance(self.position, Rpc) else 0.0


def _to_ground(position: Rpc | MapGrid, columns: Floats, rows: Floats, height: float) -> tuple[Floats, Floats]:
    return position.to_ground(columns, rows, height) if isinstance(position, Rpc) else position.to_ground(columns, rows)


def open_image(image: Delivered, entry: Source, product: Product) -> Opened:
    with reading(image.path):
        try:
            raster, bands = describe_raster(image, entry, colour=product.bands == 3)
            position = _position(image, entry, raster, float(product.gsd))
        except ValueError as error:
            raise InputError(Problem(f"image {image.label}: " * bool(image.label) + str(error), image.path)) from None
        with RasterReader(raster) as reader:
            level = raster.levels[-1] if raster.levels[-1].wavelet else raster.levels[0]
            sample = hashlib.sha256(b"".join(reader.stored(chip, level)[0].tobytes() for chip in chips(level, 2, 64)))
    height = position.height[0] if isinstance(position, Rpc) else 0.0
    rectangle = shapely.segmentize(shapely.box(0, 0, raster.width, raster.height), max(raster.width, raster.height) / 4)
    ground = to_geographic(rectangle, lambda x, y: _to_ground(position, x, y, height), 100)
    lon, lat = _to_ground(position, np.full(2, raster.width / 2), raster.height / 2 + np.array([0, 1]), height)
    gsd = (
        math.hypot(wrap_longitude(lon[1] - lon[0]) * math.cos(math.radians(lat[0])), lat[1] - lat[0])
        * METRES_PER_DEGREE
    )
    return Opened(image, entry, raster, bands, position, known_facts(image, entry), ground, gsd, sample.hexdigest())


def _position(image: Delivered, entry: Source, raster: Raster, gsd: float) -> Rpc | MapGrid:
    grid = None if entry.geometry == "rpc" else image.grid
    if image.rpc and entry.geometry != "map" and not (grid and image.rectified):
        try:
            image.rpc.check(raster.width, raster.height)
        except ValueError as error:
            raise ValueError(f"its RPCs make no sense ({error}); get them again from the vendor") from None
        if grid and image.rectified is None:
            image.notes.append(
                "it has RPCs and a map projection, and the RPCs are used; if it is an ortho, set `geometry: map`"
            )
        return image.rpc
    if not grid:
        raise ValueError("it has no position: it needs RPCs (see `rpc`), or a coordinate system and a geotransform")
    try:
        position, datum_error = map_grid(*grid, raster.width, raster.height)
    except ValueError as error:
        raise ValueError(f"{error}; correct its georeferencing") from None
    if datum_error > gsd:
        image.notes.append(
            f"the shift from its datum to WGS 84 is good to {datum_error:g} m; allow for that in `accuracy`"
        )
    return position


def make_scene(name: str, opened: Opened, colour: Opened | None) -> Scene:
    """With its collar and clouds found, and sharpened if it is given a colour image."""
    raster, image, facts = _with_collar(opened), opened.image, opened.facts
    bands = opened.bands
    if colour:

        def to_colour(columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
            return colour.to_pixel(*opened.to_ground(columns, rows), opened.height)

        raster, facts, bands = (
            with_colour(raster, _with_collar(colour), to_colour),
            facts | colour.facts,
            bands + colour.bands,
        )
    in_image, on_ground = image.clouds_in_image, image.clouds_on_ground
    if file := opened.entry.clouds or image.cloud_file:
        in_image, on_ground = read_clouds(file, raster)
    if facts.relative_accuracy and not opened.entry.accuracy:
        # A vendor's figure is for its model. No two points are placed more finely than a pixel.
        facts = replace(facts, relative_accuracy=max(facts.relative_accuracy, opened.gsd))
    return Scene(
        raster,
        opened.position,
        metadata_of(name, facts, bands),
        opened.entry.priority,
        in_image,
        on_ground,
        opened.entry.gcps,
    )


def in_pixels(opened: Opened, shape: Shape) -> Shape:
    """A geographic shape in an image's columns and rows, without regard to relief."""
    dense = shapely.segmentize(shape, 500 * opened.gsd / METRES_PER_DEGREE)
    return merged(
        [shapely.transform(dense, lambda lon, lat: np.nan_to_num(opened.to_pixel(lon, lat)), interleaved=False)]
    ).buffer(1e-3)


def _with_collar(opened: Opened) -> Raster:
    raster, image, position = opened.raster, opened.image, opened.position
    if opened.entry.collar == "none":
        return raster
    if image.outline is None or image.outline.is_empty:
        return replace(raster, collar=find_collar(raster, commercial=image.commercial))
    slack = 0.0
    if isinstance(position, Rpc):
        # The vendor drew the outline over terrain that we do not have.
        low, high = (
            np.array(opened.to_pixel(np.array(position.lon[0]), np.array(position.lat[0]), opened.height + rise))
            for rise in (0, position.height[1] / 2)
        )
        slack = float(np.hypot(*(high - low)))
    return replace(raster, collar=collar_from_shape(raster, in_pixels(opened, image.outline), slack, lossy=image.lossy))
