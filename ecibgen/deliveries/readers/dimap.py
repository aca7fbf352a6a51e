"""A Pleiades, Pleiades Neo or SPOT 6 or 7 product, from its DIM_ file (DIMAP 2 and 3)."""

import re
from pathlib import Path
from typing import Any

import rasterio

from ecibgen.deliveries.delivery import Facts, Reading, Request, Tile, beside, moment_in, require_tiles
from ecibgen.deliveries.readers import plain, sidecars
from ecibgen.imagery.projection import composed, translation
from ecibgen.imagery.scene import Band
from ecibgen.text import number_in

_BAND_NAMES = {"B0": "B", "B1": "G", "B2": "R", "B3": "N", "NIR": "N", "P": "PAN"}
_CHANNELS = ("RED_CHANNEL", "GREEN_CHANNEL", "BLUE_CHANNEL", "ALPHA_CHANNEL")


def is_product(path: Path) -> bool:
    return bool(re.fullmatch(r"DIM_.*\.XML", path.name.upper()))


def _file(path: Path, element: Any) -> Path:
    name = Path((element.xpath("string(DATA_FILE_PATH/@href)") or "?").replace("\\", "/")).name
    return beside(path, name) or path.parent / name


def tiles_of(path: Path) -> list[Path]:
    return [_file(path, element) for element in sidecars.read_xml(path).iterfind(".//Data_File")]


def read(request: Request) -> Reading:
    path, root = request.path, sidecars.read_xml(request.path)
    tiles, bands = _tiles(root, request), list[Band]()
    groups = root.findall(".//Data_Files")
    for group in sorted({tile.group for tile in tiles}):
        with rasterio.open(next(tile.name for tile in tiles if tile.group == group)) as dataset:
            bands += _bands(root, groups[group], dataset.count)
    with rasterio.open(tiles[0].name) as dataset:
        image = plain.describe(dataset, path, tiles[0])
    image.tiles, image.bands = tiles, bands if all(band.name for band in bands) else []
    image.files += [Path(tile.name) for tile in tiles]
    image.grid = image.grid and (image.grid[0], composed(image.grid[1], translation(-tiles[0].left, -tiles[0].top)))
    image.bits = int(number_in(root.findtext(".//Raster_Encoding/NBITS"), 1, 16) or 0) or None
    image.facts = _facts(root, path)
    level = (root.findtext(".//PROCESSING_LEVEL") or "").strip().upper()
    image.rpc, image.rectified = None, level in ("ORTHO", "MOSAIC")
    named = root.xpath("//Rational_Function_Model//COMPONENT_PATH/@href")
    file = request.entry.rpc or beside(path, *(Path(name).name for name in named), f"RPC_{path.name[4:]}")
    if file and (request.entry.rpc or not image.rectified):
        plain.use_rpc_file(image, file)
    elif level == "SENSOR":
        raise ValueError(f"its RPCs are missing; put RPC_{path.name[4:]} beside it")
    return Reading([image])


def _tiles(root: Any, request: Request) -> list[Tile]:
    elements = [
        (group, element)
        for group, files in enumerate(root.iterfind(".//Data_Files"))
        for element in files.iter("Data_File")
    ]
    wanted = [(g, e, file) for g, e in elements if (file := _file(request.path, e)) in (request.tiles or [file])]
    require_tiles([file for *_, file in wanted])
    size = root.find(".//NTILES_SIZE")
    if size is not None:
        overlaps = (number_in(root.findtext(f".//OVERLAP_{axis}"), 0, 1e6) or 0 for axis in ("COL", "ROW"))
        across, down = (
            int(size.get(name, 0)) - int(lap) for name, lap in zip(("ncols", "nrows"), overlaps, strict=True)
        )
    else:
        with rasterio.open(_file(request.path, elements[0][1])) as first:
            across, down = first.width, first.height
    return [
        Tile(str(file), (int(element.get("tile_C", 1)) - 1) * across, (int(element.get("tile_R", 1)) - 1) * down, group)
        for group, element, file in wanted
    ]


def _bands(root: Any, files: Any, count: int) -> list[Band]:
    """A file's bands stand in the order in which they are displayed, unless an index says otherwise."""
    display = next(iter(files.xpath("Raster_Display") or root.xpath("//Raster_Display")), root)
    indexed = {item.findtext("BAND_INDEX"): item.findtext("BAND_ID") for item in display.iter("Raster_Index")}
    shown = {str(index): display.findtext(f".//{channel}") for index, channel in enumerate(_CHANNELS, 1)}
    bands = []
    for index in range(1, count + 1):
        name = ((indexed or shown).get(str(index)) or "").strip()
        span = root.xpath("//Band_Spectral_Range[BAND_ID=$name]//*[self::MIN or self::MAX]/text()", name=name)
        limits = [round(v * 1000 if v < 20 else v) for text in span[:2] if (v := number_in(text, 0.1, 20_000))]
        bands.append(Band(_BAND_NAMES.get(name, name[:5]), (limits[0], limits[1]) if len(limits) == 2 else None))
    return bands


def _facts(root: Any, path: Path) -> Facts:
    values = sidecars.first_values(sidecars.xml_pairs(*root.xpath("//Strip_Source | //Dataset_Content")))
    located = root.xpath("//Located_Geometric_Values[translate(LOCATION_TYPE, 'center', 'CENTER')='CENTER']")
    centre = sidecars.first_values(sidecars.xml_pairs(*(located or root.xpath("//Located_Geometric_Values"))))
    across, along = (number_in(centre.get(f"GSD_{way}_TRACK"), 0.01, 1000) for way in ("ACROSS", "ALONG"))
    day, viewing = values.get("IMAGING_DATE", ""), number_in(centre.get("VIEWING_ANGLE"), -90, 90)
    return Facts(
        acquired=moment_in(f"{day}T{values.get('IMAGING_TIME')}", day, centre.get("TIME")),
        sensor=values.get("MISSION", "") + values.get("MISSION_INDEX", ""),
        instrument=values.get("INSTRUMENT", "") + values.get("INSTRUMENT_INDEX", ""),
        license=sidecars.license_beside(path),
        off_nadir=viewing and abs(viewing),
        sun_azimuth=number_in(centre.get("SUN_AZIMUTH"), 0, 360),
        sun_elevation=number_in(centre.get("SUN_ELEVATION"), -90, 90),
        cloud_cover=number_in(values.get("CLOUD_COVERAGE"), 0, 100),
        incidence=number_in(centre.get("INCIDENCE_ANGLE"), 0, 90),
        captured_gsd=(across, along) if across and along else None,
    )
