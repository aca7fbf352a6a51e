"""A local STAC item, item collection, collection or catalogue, as a list of sources."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from ecibgen.deliveries.delivery import Delivered, Facts, Reading, Request, moment_in
from ecibgen.deliveries.readers.sidecars import read_license
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.scene import CE90_PER_RMS, Band, License
from ecibgen.text import number_in, read_text

SUFFIXES = (".json", ".geojson")

_BAND_NAMES = {"red": "R", "green": "G", "blue": "B", "nir": "N", "nir08": "N", "pan": "PAN"}
_RASTER = re.compile(r"\.(tiff?|jp2|ntf|nitf|vrt|img)$", re.IGNORECASE)
_NOT_IMAGERY = {"thumbnail", "overview", "metadata", "cloud", "cloud-shadow", "data-mask", "mask", "snow-ice"}

Node = dict[str, Any]
ReadFile = Callable[[Request], Reading]


def is_stac(path: Path) -> bool:
    try:
        return path.suffix.lower() in SUFFIXES and '"stac_version"' in read_text(path)
    except ValueError:
        return False


def items_of(path: Path, seen: set[Path], license_file: Path | None = None) -> Iterator[tuple[Path, Node, Path | None]]:
    """Each item, with its file and its licence's. `seen` gains every document that was read."""
    if path.resolve() in seen:
        return
    seen.add(path.resolve())
    try:
        node = json.loads(read_text(path, 128 << 20))
        links = [(link["rel"], link["href"]) for link in node.get("links", ())]
        local = (_local(path, href) for rel, href in links if rel == "license" and "://" not in href)
        license_file = next((file for file in local if file.suffix.lower() in (".txt", ".md", "")), license_file)
        for item in node.get("features", [node] * (node["type"] == "Feature")):
            if not (isinstance(item["properties"], dict) and all("href" in asset for asset in item["assets"].values())):
                raise KeyError("properties")
            yield path, item, license_file
        children = [_local(path, href) for rel, href in links if rel in ("item", "child")]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        reason = str(error) if type(error) is ValueError else f"it is not a STAC item or collection ({error})"
        raise InputError(Problem(reason, path)) from None
    for child in children:
        yield from items_of(child, seen, license_file)


def _local(document: Path, href: str) -> Path:
    if href.startswith("file:"):
        return Path(url2pathname(urlparse(href).path))
    if "://" in href or href.startswith("/vsi"):
        raise ValueError(f"it points to {href}, which is not on this machine; download it, and correct the link")
    path = document.parent / href
    return (path if path.exists() else document.parent / unquote(href)).resolve()


def files_of(path: Path) -> set[Path]:
    """Every other local file that a STAC document speaks for."""
    seen: set[Path] = set()
    assets = [(file, asset["href"]) for file, item, _ in items_of(path, seen) for asset in item["assets"].values()]
    return (seen - {path.resolve()}) | {_local(file, href) for file, href in assets if "://" not in href}


def read(request: Request, read_file: ReadFile) -> Reading:
    reading = Reading()
    for path, item, license_file in items_of(request.path, set()):
        facts = _facts(item["properties"], read_license(license_file) if license_file else None)
        assets = item["assets"].values()
        cloud = next((_local(path, asset["href"]) for asset in assets if "cloud" in asset.get("roles", ())), None)
        for image in _images(path, item, request, read_file):
            image.facts, image.cloud_file = facts | image.facts, cloud
            reading.images.append(image)
    if not reading.images:
        raise ValueError("it lists no imagery: no item has a visual, pan or red, green and blue asset")
    return reading


def _images(path: Path, item: Node, request: Request, read_file: ReadFile) -> Iterator[Delivered]:
    """An item's best colour image and its pan image."""
    assets = {
        key: asset
        for key, asset in item["assets"].items()
        if _RASTER.search(asset["href"]) and not _NOT_IMAGERY & {key, *asset.get("roles", ())}
    }
    bands = {key: _bands(key, asset) for key, asset in assets.items()}

    def having(*names: str) -> list[str]:
        return [key for key in assets if {band.name for band in bands[key]} >= set(names)]

    def opened(key: str) -> list[Delivered]:
        images = read_file(Request(_local(path, assets[key]["href"]), request.entry)).images
        return [replace(image, bands=bands[key] or image.bands) for image in images]

    pan = [key for key in having("PAN") if len(bands[key]) == 1][:1]
    visual = [key for key, asset in assets.items() if "visual" in (key, *asset.get("roles", ()))]
    apart = [keys[0] for name in "RGB" if (keys := having(name))]
    whole = (visual + having("R", "G", "B"))[:1]
    for key in pan + whole if pan or whole or len(apart) == 3 else list(assets)[:1]:
        yield from opened(key)
    if len(apart) == 3 and not whole:
        images = [opened(key)[0] for key in apart]
        yield replace(
            images[0],
            path=path,
            label="" if item.get("id", path.stem) == path.stem else str(item["id"]),
            tiles=[replace(image.tiles[0], group=group) for group, image in enumerate(images)],
            bands=[band for image in images for band in image.bands],
            files=[file for image in images for file in image.files],
            markings=[marking for image in images for marking in image.markings],
        )


def _bands(key: str, asset: Node) -> list[Band]:
    bands = []
    for described in asset.get("eo:bands") or asset.get("bands") or [{"name": key}] * (key in _BAND_NAMES):
        values = {name.removeprefix("eo:"): value for name, value in described.items()}
        centre, width = (
            number_in(values.get(name), 0.001, 20) for name in ("center_wavelength", "full_width_half_max")
        )
        limits = (round(1000 * (centre - width / 2)), round(1000 * (centre + width / 2))) if centre and width else None
        name = str(values.get("common_name") or values.get("name") or "").lower()
        bands.append(Band(_BAND_NAMES.get(name, ""), limits))
    return bands if any(band.name for band in bands) else []


def _facts(properties: Node, license: License | None) -> Facts:
    error = number_in(properties.get("accuracy:geometric_rmse"), 0.001, 9999)
    return Facts(
        acquired=moment_in(properties.get("datetime"), properties.get("start_datetime")),
        absolute_accuracy=error and error * CE90_PER_RMS,
        sensor=properties.get("platform") and str(properties["platform"]),
        instrument=next(map(str, properties.get("instruments") or ()), None),
        license=license,
        off_nadir=number_in(properties.get("view:off_nadir"), 0, 90),
        sun_azimuth=number_in(properties.get("view:sun_azimuth"), 0, 360),
        sun_elevation=number_in(properties.get("view:sun_elevation"), -90, 90),
        cloud_cover=number_in(properties.get("eo:cloud_cover"), 0, 100),
        incidence=number_in(properties.get("view:incidence_angle"), 0, 90),
    )
