"""Frames as one GDAL virtual raster, with their padding masked."""

from collections.abc import Mapping

import pyproj
import rasterio
import shapely
from lxml import etree
from lxml.builder import E
from shapely import affinity

from ecibgen.arc.grid import FRAME_SIZE
from ecibgen.arc.names import series_bands
from ecibgen.arc.shapes import Shape, overlap
from ecibgen.archive.canvas import Canvas
from ecibgen.archive.frames import frame_grid, imagery_in
from ecibgen.frame.stored import StoredFrame
from ecibgen.imagery.masks import shape_mask
from ecibgen.imagery.raster import Window

_COLOURS = {1: ("Gray",), 3: ("Red", "Green", "Blue")}


def virtual_raster(
    frames: Mapping[str, StoredFrame], mask_name: str, marking: str, cut: tuple[Window, Shape | None] | None = None
) -> tuple[bytes, bytes | None]:
    """The VRT, and the GeoTIFF that it knows as `mask_name` if it needs one. Frames are keyed by their names in it.

    Compression leaves neither padding at 0 nor imagery above it, so a nodata value would not do.
    `cut` is a window of the frames' canvas, and a shape on it outside which all is masked.
    """
    canvas = Canvas.of(stored.frame for stored in frames.values())
    window, area = cut or (canvas.window, None)
    places = {name: canvas.place_of(stored.frame) for name, stored in frames.items()}
    shown = {name: stored for name, stored in frames.items() if places[name].within(window)}

    def source(kind: str, name: str, band: int, top: int, place: Window, *more: object) -> object:
        size = {"xSize": str(FRAME_SIZE), "ySize": str(FRAME_SIZE)}
        return E(
            kind,
            E.SourceFilename(name, relativeToVRT="1"),
            E.SourceBand(str(band)),
            E.SrcRect(xOff="0", yOff=str(top), **size),
            E.DstRect(xOff=str(place.left - window.left), yOff=str(place.top - window.top), **size),
            *more,
        )

    # Whole frames go last, since across 180 degrees two frames overlap.
    partial, whole, outlines = [], [], list[Shape]()
    for name, stored in shown.items():
        outline = affinity.translate(imagery_in(stored.headers(), stored.frame), *(-v for v in stored.frame.box[:2]))
        if area is not None:
            outline = overlap(outline, affinity.translate(area, -places[name].left, -places[name].top))
        if outline.covers(shapely.box(0.4, 0.4, FRAME_SIZE - 0.4, FRAME_SIZE - 0.4)):
            whole.append(source("ComplexSource", name, 1, 0, places[name], E.ScaleOffset("255"), E.ScaleRatio("0")))
        else:
            scale = E.ScaleOffset("0"), E.ScaleRatio("255"), E.NODATA("0")
            partial.append(source("ComplexSource", mask_name, 1, len(outlines) * FRAME_SIZE, places[name], *scale))
            outlines.append(outline)

    system, (a, _, west, _, e, north) = frame_grid(canvas.zone, window.left, window.top)
    bands = [
        E.VRTRasterBand(
            E.ColorInterp(colour),
            *(source("SimpleSource", name, band, 0, places[name]) for name in shown),
            dataType="Byte",
            band=str(band),
        )
        for band, colour in enumerate(_COLOURS[series_bands(next(iter(frames.values())).name.series)], 1)
    ]
    root = E.VRTDataset(
        E.SRS(pyproj.CRS(system).to_wkt("WKT1_GDAL"), dataAxisToSRSAxisMapping="1,2" if canvas.zone.polar else "2,1"),
        E.GeoTransform(", ".join(map(repr, (west, a, 0.0, north, 0.0, e)))),
        E.Metadata(E.MDI(marking, key="MARKING"), E.MDI(f"ECIB, {marking}", key="TIFFTAG_IMAGEDESCRIPTION")),
        *bands,
        E.MaskBand(E.VRTRasterBand(*partial, *whole, dataType="Byte")),
        rasterXSize=str(window.width),
        rasterYSize=str(window.height),
    )
    return etree.tostring(root, pretty_print=True), _masks(outlines) if outlines else None


def _masks(outlines: list[Shape]) -> bytes:
    """One frame's mask below another."""
    layout = {"dtype": "uint8", "nbits": 1, "compress": "deflate", "blockysize": FRAME_SIZE // 9}
    with rasterio.MemoryFile() as file:
        with file.open("GTiff", FRAME_SIZE, FRAME_SIZE * len(outlines), 1, **layout) as stack:
            for index, outline in enumerate(outlines):
                mask = shape_mask(outline, Window(0, 0, FRAME_SIZE, FRAME_SIZE)).view("uint8")
                stack.write(mask, 1, window=Window(0, index * FRAME_SIZE, FRAME_SIZE, FRAME_SIZE).for_gdal())
        return bytes(file.read())
