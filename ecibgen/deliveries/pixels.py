"""Work out from an image's datasets which bands to read, and what marks missing pixels."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from ecibgen.deliveries.delivery import Delivered, band_at
from ecibgen.imagery.datasets import Dataset, Stamp
from ecibgen.imagery.overviews import chips, trusted_overviews
from ecibgen.imagery.raster import Level, Part, Raster, Window
from ecibgen.imagery.scene import Band
from ecibgen.job.sources import Source
from ecibgen.text import number_in

_YCBCR = (ColorInterp.Y, ColorInterp.Cb, ColorInterp.Cr)
_NAMES = {"red": "R", "green": "G", "blue": "B", "nir": "N", "near infrared": "N", "near-infrared": "N", "pan": "PAN"}


def describe_raster(image: Delivered, entry: Source, *, colour: bool) -> tuple[Raster, list[Band]]:
    """The pixels, and all the image's bands. Raises ValueError if it cannot be used.

    `colour` says whether the product is, since a pan product can do without some of the visible bands.
    """
    with ExitStack() as stack:
        firsts = {tile.group: tile for tile in reversed(image.tiles)}
        groups = {group: stack.enter_context(rasterio.open(firsts[group].name)) for group in sorted(firsts)}
        dataset = next(iter(groups.values()))
        if not dataset.count:
            raise ValueError("it has no raster bands of its own; wrap the one you want in a VRT")
        if dataset.dtypes[0].startswith("complex"):
            raise ValueError("its samples are complex numbers; convert it to amplitude first")
        stored = [(group, index) for group, opened in groups.items() for index in opened.indexes]
        bands = image.bands if len(image.bands) == len(stored) else [_band(groups[g], index) for g, index in stored]
        alpha = _alpha_band(dataset, bands)
        chosen = entry.bands or _visible(bands, alpha, colour, image.notes)
        if max(chosen) > len(stored):
            raise ValueError(f"it has {len(stored)} band(s), so there is no band {max(chosen)}; correct `bands`")
        raster = _raster(
            image, entry, dataset, [stored[band - 1] for band in chosen], None if alpha in chosen else alpha
        )
        raster = replace(raster, levels=(*raster.levels, *trusted_overviews(dataset, raster)))
    if raster.palette:
        return raster, [Band(name) for name in "RGB"]
    if not all(band.name for band in bands):
        named = dict(zip(chosen, "RGB" if len(chosen) == 3 else ["PAN"], strict=True))
        bands = [
            Band(band.name or named.get(number, str(number)), band.wavelengths) for number, band in enumerate(bands, 1)
        ]
    return raster, [band for number, band in enumerate(bands, 1) if number != alpha]


def _raster(
    image: Delivered, entry: Source, dataset: Dataset, chosen: list[tuple[int, int]], alpha: int | None
) -> Raster:
    first = chosen[0][1]
    stored = np.dtype(dataset.dtypes[first - 1])
    palette = _palette(dataset, first) if dataset.colorinterp[first - 1] == ColorInterp.palette else None
    parts = _parts(image, chosen[:1] if palette else chosen)
    width, height = image.size or np.max([np.add(part.place[:2], part.place[2:]) for part in parts], axis=0).tolist()
    flags = dataset.mask_flag_enums[first - 1]
    nodata = dataset.nodatavals[first - 1] if entry.nodata is None else entry.nodata
    return Raster(
        image.path,
        tuple(Stamp.of(file) for file in dict.fromkeys([image.path, *image.files]) if Path(file).is_file()),
        parts,
        (Level(None, width, height),),
        "uint8" if palette or stored == np.uint8 else "uint16" if stored == np.uint16 else "float32",
        8 if palette or (stored == np.uint8 and not image.bits) else _bits(image, dataset, first, stored),
        None if nodata is None or np.isnan(nodata) else nodata,
        alpha,
        MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
        palette,
        stored == np.uint8 and len(chosen) == 3 and tuple(dataset.colorinterp[:3]) == _YCBCR,
        dataset.width * dataset.count * stored.itemsize if _in_compressed_strips(dataset) else 0,
    )


def _in_compressed_strips(dataset: Dataset) -> bool:
    rows, columns = dataset.block_shapes[0]
    return bool(columns == dataset.width > rows and "COMPRESSION" in dataset.tags(ns="IMAGE_STRUCTURE"))


def _parts(image: Delivered, chosen: list[tuple[int, int]]) -> tuple[Part, ...]:
    parts = []
    for tile in image.tiles:
        with rasterio.open(tile.name) as dataset:
            place = Window(tile.left, tile.top, dataset.width, dataset.height)
        wanted = [(position, index) for position, (group, index) in enumerate(chosen) if group == tile.group]
        if len(wanted) == len(chosen):
            parts.append(Part(tile.name, place, tuple(index for _, index in wanted)))
        else:
            parts += [Part(tile.name, place, (index,), position) for position, index in wanted]
    if len({frozenset(part.place for part in parts if part.first == first) for first in {p.first for p in parts}}) > 1:
        raise ValueError("its bands differ in size; resample them to one grid first")
    return tuple(parts)


def _bits(image: Delivered, dataset: Dataset, band: int, stored: np.dtype[Any]) -> int | None:
    if stored.kind == "f":
        return None
    declared = image.bits or dataset.tags(band, ns="IMAGE_STRUCTURE").get("NBITS")
    return int(declared) if declared else stored.itemsize * 8 - (stored.kind == "i")


def _palette(dataset: Dataset, band: int) -> bytes:
    colours = dataset.colormap(band)
    return bytes(value for index in range(max(colours) + 1) for value in colours.get(index, (0, 0, 0))[:3])


def _band(dataset: Dataset, index: int) -> Band:
    """From its description, its wavelength or its colour, in that order: writers call any first band red."""
    described = _NAMES.get((dataset.descriptions[index - 1] or "").lower())
    microns = number_in(dataset.tags(index, ns="IMAGERY").get("CENTRAL_WAVELENGTH_UM"), 0.1, 20)
    return Band(described or band_at(microns and 1000 * microns) or _NAMES.get(dataset.colorinterp[index - 1].name, ""))


def _alpha_band(dataset: Dataset, bands: list[Band]) -> int | None:
    """GDAL takes any fourth 8-bit band for alpha. A real one is nearly all clear or opaque; near infrared is not."""
    band: int = (*dataset.colorinterp, ColorInterp.alpha).index(ColorInterp.alpha) + 1
    if band > dataset.count or bands[band - 1].name:
        return None
    values = np.concatenate([dataset.read(band, window=chip.for_gdal()).ravel() for chip in chips(dataset, 3, 128)])
    return band if np.mean((values == 0) | (values == values.max())) > 0.9 else None


def _visible(bands: list[Band], alpha: int | None, colour: bool, notes: list[str]) -> tuple[int, ...]:
    names = [band.name for band in bands]
    if set("RGB") <= set(names):
        return tuple(names.index(name) + 1 for name in "RGB")
    numbers = tuple(number for number in range(1, len(names) + 1) if number != alpha)
    if any(names) and len(numbers) > 1 and (all(names) or len(numbers) - names.count("N") < 3):
        visible = [names.index(name) + 1 for name in ("PAN", "G", "R", "B") if name in names]
        if visible and (not colour or "PAN" in names):
            return (visible[0],)
        raise ValueError(
            f"its bands are {', '.join(names)}, not red, green and blue; set `bands` to use them as they are"
        )
    numbers = tuple(number for number in numbers if names[number - 1] != "N") or numbers
    chosen = numbers[:3] if len(numbers) >= 3 else numbers[:1]
    if chosen != numbers:
        notes.append(
            f"it does not say which of its {len(numbers)} bands are visible, so {list(chosen)} are used; "
            "set `bands: [red, green, blue]` if that is wrong"
        )
    return chosen
