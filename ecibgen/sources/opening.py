"""Open one file as a scene."""

from contextlib import suppress
from pathlib import Path

import rasterio

from ecibgen.errors import InputError, Problem
from ecibgen.job.schema import Product, Source
from ecibgen.job.security import Security
from ecibgen.job.text import read_text, to_ascii
from ecibgen.job.values import parse_moment
from ecibgen.nitf.headers import CLASSIFICATIONS
from ecibgen.sources.datasets import Dataset, reading
from ecibgen.sources.discovery import Candidate
from ecibgen.sources.layout import describe_raster
from ecibgen.sources.projection import MapGrid, map_grid
from ecibgen.sources.raster import Raster
from ecibgen.sources.rpc import Rpc
from ecibgen.sources.scene import Band, License, Metadata, Scene

CE90_PER_SIGMA = 2.146


def open_scene(candidate: Candidate, product: Product, security: Security, notes: list[str]) -> Scene:
    path, entry = candidate.path, candidate.entry
    with reading(path), rasterio.open(path) as dataset:
        try:
            raster = describe_raster(dataset, path, entry, notes)
            position = _position(dataset, entry, float(product.gsd), notes)
            if product.bands == 3 and not raster.colour:
                raise ValueError(
                    "it has one band and the product is rgb; make a pan product, or set `bands: [1, 1, 1]`"
                )
            for marked in (dataset.tags().get(key, "U") for key in ("NITF_FSCLAS", "NITF_ISCLAS")):
                if marked not in CLASSIFICATIONS[: CLASSIFICATIONS.index(security.classification) + 1]:
                    raise ValueError(f"it is marked {marked}, above the job's {security.classification}; remove it")
        except ValueError as error:
            raise InputError(Problem(str(error), path)) from None
        return Scene(raster, position, _metadata(dataset, candidate, raster), entry.priority)


def _position(dataset: Dataset, entry: Source, gsd: float, notes: list[str]) -> Rpc | MapGrid:
    mapped = bool(dataset.crs) and not dataset.transform.is_identity and entry.geometry != "rpc"
    if entry.geometry != "map" and dataset.tags(ns="RPC"):
        try:
            rpc = Rpc.from_gdal(dataset.rpcs)
            rpc.check(dataset.width, dataset.height)
        except (ValueError, KeyError, IndexError) as error:
            raise ValueError(f"its RPCs make no sense ({error}); get them again from the vendor") from None
        if mapped and dataset.driver != "NITF":
            notes.append(
                "it has RPCs and a map projection, and the RPCs are used; if it is an ortho, set `geometry: map`"
            )
        return rpc
    if not mapped:
        raise ValueError("it has no position: it needs RPCs, or a coordinate system and a geotransform")
    try:
        grid, datum_error = map_grid(dataset.crs.to_wkt(), tuple(dataset.transform)[:6], dataset.width, dataset.height)
    except ValueError as fault:
        raise ValueError(f"{fault}; correct its georeferencing") from None
    if datum_error > gsd:
        notes.append(f"the shift from its datum to WGS 84 is good to {datum_error:g} m; allow for that in `accuracy`")
    return grid


def _metadata(dataset: Dataset, candidate: Candidate, raster: Raster) -> Metadata:
    entry, imagery = candidate.entry, dataset.tags(ns="IMAGERY")
    acquired = entry.acquired
    for text in (imagery.get("ACQUISITIONDATETIME"), dataset.tags().get("NITF_IDATIM")):
        with suppress(ValueError):
            acquired = acquired or parse_moment(text)
    bias = float(dataset.tags(ns="RPC").get("ERR_BIAS", "0").split()[0])
    absolute = entry.accuracy.absolute if entry.accuracy else CE90_PER_SIGMA * bias
    missing = []
    if not acquired:
        missing.append(f"{candidate.path} does not say when it was taken; add `acquired: YYYY-MM-DD`")
    if absolute <= 0:
        missing.append(f"{candidate.path} does not state its accuracy; add `accuracy: {{absolute: CE90 in metres}}`")
    if missing or not acquired:
        raise InputError(*map(candidate.place.problem, missing))
    return Metadata(
        candidate.name,
        acquired,
        absolute,
        entry.accuracy.relative if entry.accuracy else None,
        entry.sensor or imagery.get("SATELLITEID"),
        entry.instrument,
        tuple(map(Band, "RGB" if raster.colour else ["PAN"])),
        read_license(entry.license, entry.license_title) if entry.license else None,
        entry.off_nadir,
        entry.sun_azimuth,
        entry.sun_elevation,
        entry.cloud_cover,
    )


def read_license(path: Path, title: str | None) -> License:
    try:
        text = to_ascii(read_text(path)).strip("\n")
    except ValueError as error:
        raise InputError(Problem(str(error), path)) from None
    if not text.strip():
        raise InputError(Problem("the licence is empty; fill it in, or remove `license`", path))
    return License(title or "", text)
