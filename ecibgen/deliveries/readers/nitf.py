"""NITF files: commercial datasets (STDI-0006), multi-image scenes (MITOCA) and plain images."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import rasterio

from ecibgen.deliveries.delivery import Delivered, Facts, Reading, Request, Tile
from ecibgen.deliveries.readers import mitoca, nitf_facts, nitf_position, nitf_shapes, plain, sidecars
from ecibgen.deliveries.readers.nitf_dataset import NitfDataset, SubImage, is_nitf

__all__ = ["is_nitf", "read"]


def read(request: Request) -> Reading:
    dataset = NitfDataset.open(request.path)
    reading = Reading()
    if any(tre.tag == "MITOCA" for tre in dataset.file.tres):
        for component in mitoca.components(dataset, request.entry.looks, reading):
            image = _describe(component.image, request, component.corners)
            image.facts |= Facts(sensor=component.sensor)
            image.markings += nitf_facts.markings(dataset) * (component.image.dataset is not dataset)
            reading.images.append(image)
        return reading
    images = [_describe(image, request, None) for image in dataset.sub_images()]
    # An inset or a logo has no position. If nothing has, the first is named as the fault.
    reading.images = list(_with_bands_joined([image for image in images if image.rpc or image.grid] or images[:1]))
    if not reading.images:
        raise ValueError("it has no image segment with imagery")
    if len(reading.images) == 1:
        reading.images[0].label = ""
    return reading


def _describe(sub_image: SubImage, request: Request, corners: list[tuple[float, float]] | None) -> Delivered:
    dataset, first = sub_image.dataset, sub_image.segments[0]
    path: Path = dataset.path
    tiles, top = [], 0
    for segment in sub_image.segments:
        tiles.append(Tile(dataset.name_of(segment), 0, top))
        top += int(segment.fields["NROWS"])
    with rasterio.open(tiles[0].name) as opened:
        image = plain.describe(opened, path, tiles[0])
    if len(dataset.images) > 1:
        image.label = str(dataset.images.index(first) + 1)
    image.tiles, image.files, image.size = tiles, [*image.files, path], (int(first.fields["NCOLS"]), top)
    image.commercial = sub_image.tre("CSDIDA") is not None or sub_image.tre("CSEXRA") is not None
    image.lossy = first.fields["IC"] not in ("NC", "NM") and not first.fields["COMRAT"].startswith("N")
    if first.fields["PVTYPE"].strip() == "INT" and first.fields["PJUST"] != "L":
        image.bits = int(first.fields["ABPP"]) or None
    image.bands, image.markings = nitf_facts.bands(first), nitf_facts.markings(dataset, *sub_image.segments)
    image.facts = nitf_facts.facts(sub_image) | replace(image.facts, acquired=None)
    sidecars.add_maxar_metadata(image)
    nitf_position.settle(image, sub_image, corners)
    if request.entry.rpc:
        plain.use_rpc_file(image, request.entry.rpc)
    nitf_shapes.add_shapes(image, sub_image)
    return image


def _with_bands_joined(images: list[Delivered]) -> Iterator[Delivered]:
    """Each multispectral band may be a sub-image of its own (STDI-0006 2.2.1.1)."""
    single = [image for image in images if len(image.bands) == 1 and image.bands[0].name != "PAN"]
    if len(single) < 3 or len({image.size for image in single}) > 1:
        yield from images
        return
    yield from (image for image in images if not any(image is band for band in single))
    tiles = [replace(tile, group=group) for group, image in enumerate(single) for tile in image.tiles]
    markings = [marking for image in single for marking in image.markings]
    yield replace(single[0], tiles=tiles, bands=[image.bands[0] for image in single], markings=markings)
