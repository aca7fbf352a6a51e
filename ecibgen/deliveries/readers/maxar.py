"""A Maxar product, from its .TIL, .XML or .IMD file. Its tiles are one scene with one set of RPCs."""

from pathlib import Path

import rasterio

from ecibgen.deliveries.delivery import Reading, Request, Tile, beside, require_tiles
from ecibgen.deliveries.readers import nitf, plain, sidecars
from ecibgen.imagery.projection import composed, translation


def is_product(path: Path) -> bool:
    return path.suffix.lower() in (".til", ".imd") or sidecars.is_maxar_xml(path)


def tiles_of(path: Path) -> dict[Path, tuple[int, int]]:
    """Each tile's file, with its column and row in the whole."""
    index = beside(path, f"{path.stem}.TIL") or path
    tiles: list[dict[str, str]] = []
    for key, value in sidecars.read_pairs(index):
        if key == "FILENAME":
            tiles.append({})
        if tiles:
            tiles[-1].setdefault(key, value)
    return {
        beside(path, name) or path.parent / name: (int(tile.get("ULCOLOFFSET", 0)), int(tile.get("ULROWOFFSET", 0)))
        for tile in tiles
        if (name := Path(tile["FILENAME"]).name)
    }


def read(request: Request) -> Reading:
    path = request.path
    tiles = tiles_of(path)
    if whole := beside(path, *(path.stem + suffix for suffix in (".TIF", ".JP2", ".NTF"))):
        tiles = {whole: (0, 0)}
    tiles = {file: place for file, place in tiles.items() if request.tiles is None or file in request.tiles}
    require_tiles(tiles)
    first, (left, top) = next(iter(tiles.items()))
    if nitf.is_nitf(first):  # each carries its own RPCs, markings and licence
        readings = [nitf.read(Request(file, request.entry)) for file in tiles]
        return Reading([image for reading in readings for image in reading.images])
    with rasterio.open(first) as dataset:
        image = plain.describe(dataset, path, Tile(str(first)))
    image.tiles = [Tile(str(file), *place) for file, place in tiles.items()]
    image.files += tiles
    image.grid = image.grid and (image.grid[0], composed(image.grid[1], translation(-left, -top)))
    if len(tiles_of(path)) > 1 and not whole:
        image.rpc = None  # the first tile's own may be for it alone
    sidecars.add_maxar_metadata(image)
    if file := request.entry.rpc or (None if image.rpc or image.rectified else beside(path, f"{path.stem}.RPB")):
        plain.use_rpc_file(image, file)
    return Reading([image])
