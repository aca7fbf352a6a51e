"""Any single raster that GDAL opens, with the sidecar files that GDAL or we know."""

import re
from pathlib import Path

import rasterio

from ecibgen.deliveries.delivery import Delivered, Facts, Reading, Request, Tile, moment_in, rpc_accuracy
from ecibgen.deliveries.readers import sidecars
from ecibgen.imagery.datasets import Dataset
from ecibgen.imagery.projection import Geotransform, as_geotransform, inverted
from ecibgen.imagery.rpc import Rpc
from ecibgen.nitf.security import SECURITY_SIZES
from ecibgen.text import number_in

PLACEHOLDER_TIME = "20021216151629"  # what GDAL writes into a NITF file when it is given no date


def read(request: Request) -> Reading:
    path = request.path
    with rasterio.open(path) as dataset:
        image = describe(dataset, path, Tile(str(path)))
        if not (image.rpc or image.grid) and (lone := sidecars.lone_dimap_rpc(path, dataset)):
            use_rpc_file(image, lone, dataset)
            image.notes.append(f"it has no position of its own, and takes the RPCs of {lone.name}")
        if request.entry.rpc:
            use_rpc_file(image, request.entry.rpc, dataset)
        elif image.rpc and _is_a_later_tile(path, dataset, image.rpc):
            raise ValueError(
                "it is one tile of a product whose RPCs are for the whole; put its .TIL or DIM_ file beside it"
            )
    sidecars.add_maxar_metadata(image)
    return Reading([image])


def describe(dataset: Dataset, path: Path, tile: Tile) -> Delivered:
    """All that GDAL knows of a dataset."""
    tags, imagery, coefficients = dataset.tags(), dataset.tags(ns="IMAGERY"), dataset.tags(ns="RPC")
    image = Delivered(path, [tile], files=list(map(Path, dataset.files)), grid=grid_of(dataset))
    if coefficients:
        image.rpc = Rpc.from_fields(coefficients)
    taken = imagery.get("ACQUISITIONDATETIME", ""), tags.get("NITF_IDATIM", "")
    image.facts = rpc_accuracy(coefficients) | Facts(
        acquired=moment_in(
            *(text for text in taken if re.sub(r"\D", "", text) not in (PLACEHOLDER_TIME, "19700101000000"))
        ),
        sensor=imagery.get("SATELLITEID"),
        cloud_cover=number_in(imagery.get("CLOUDCOVER"), 0, 100),
    )
    # A file converted from NITF keeps its markings as tags.
    for prefix in ("NITF_FS", "NITF_IS"):
        if f"{prefix}CLAS" in tags:
            image.markings.append({name: tags.get(prefix + name, "").strip() for name in SECURITY_SIZES})
    return image


def grid_of(dataset: Dataset) -> tuple[str, Geotransform] | None:
    if not dataset.crs or dataset.transform.is_identity:
        return None
    return dataset.crs.to_wkt(), as_geotransform(tuple(dataset.transform))


def use_rpc_file(image: Delivered, file: Path, dataset: Dataset | None = None) -> None:
    image.rpc, accuracy = sidecars.read_rpc_file(file)
    image.facts, image.rectified = accuracy | image.facts, False
    image.files.append(file)
    if dataset and not dataset.crs:
        # A crop of a raw scene keeps its place in the scene as a geotransform with no coordinate system.
        image.rpc = image.rpc.moved(inverted(as_geotransform(tuple(dataset.transform))))


def _is_a_later_tile(path: Path, dataset: Dataset, rpc: Rpc) -> bool:
    match = re.search(r"R0*(\d+)C0*(\d+)", path.stem, re.IGNORECASE)
    shared = any(not Path(name).stem.lower().startswith(path.stem.lower()) for name in dataset.files)
    larger = rpc.column[1] > 0.6 * dataset.width or rpc.row[1] > 0.6 * dataset.height
    return bool(match and match.groups() != ("1", "1") and shared and larger)
