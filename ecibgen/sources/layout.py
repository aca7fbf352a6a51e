"""Work out from a dataset which bands to read, what marks missing pixels, and which overviews to trust."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from scipy import ndimage

from ecibgen.job.schema import Source
from ecibgen.sources.datasets import Dataset, Stamp
from ecibgen.sources.raster import Level, Raster, RasterReader, Window

_RGB = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
_YCBCR = (ColorInterp.Y, ColorInterp.Cb, ColorInterp.Cr)


def describe_raster(dataset: Dataset, path: Path, entry: Source, notes: list[str]) -> Raster:
    """Raises ValueError if the pixels cannot be used."""
    if not dataset.count:
        raise ValueError("it has no raster bands of its own; wrap the one you want in a VRT")
    alpha = _alpha_band(dataset)
    bands = entry.bands or _visible_bands(dataset, alpha, notes)
    if max(bands) > dataset.count:
        raise ValueError(f"it has {dataset.count} band(s), so there is no band {max(bands)}; correct `bands`")
    first = bands[0]
    if dataset.dtypes[first - 1].startswith("complex"):
        raise ValueError("its samples are complex numbers; convert it to amplitude first")
    stored = np.dtype(dataset.dtypes[first - 1])
    palette = _palette(dataset, first) if dataset.colorinterp[first - 1] == ColorInterp.palette else None
    flags = dataset.mask_flag_enums[first - 1]
    nodata = dataset.nodatavals[first - 1] if entry.nodata is None else entry.nodata
    raster = Raster(
        path,
        tuple(Stamp.of(file) for file in dict.fromkeys([path, *map(Path, dataset.files)]) if file.is_file()),
        (Level(None, dataset.width, dataset.height),),
        bands[:1] if palette else bands,
        "uint8" if palette or stored == np.uint8 else "uint16" if stored == np.uint16 else "float32",
        8 if palette else _bits(dataset, first, stored),
        None if nodata is None or np.isnan(nodata) else nodata,
        None if alpha in bands else alpha,
        MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
        palette,
        stored == np.uint8 and tuple(dataset.colorinterp[band - 1] for band in bands) == _YCBCR,
    )
    return replace(raster, levels=(*raster.levels, *_trusted_overviews(dataset, raster)))


def _bits(dataset: Dataset, band: int, stored: np.dtype[Any]) -> int | None:
    if stored.kind == "f":
        return None
    declared = dataset.tags(band, ns="IMAGE_STRUCTURE").get("NBITS") or dataset.tags().get("NITF_ABPP")
    return int(declared) if declared else stored.itemsize * 8 - (stored.kind == "i")


def _palette(dataset: Dataset, band: int) -> bytes:
    colours = dataset.colormap(band)
    return bytes(value for index in range(max(colours) + 1) for value in colours.get(index, (0, 0, 0))[:3])


def _alpha_band(dataset: Dataset) -> int | None:
    """GDAL takes any fourth 8-bit band for alpha. A real one is nearly all clear or opaque; near infrared is not."""
    if ColorInterp.alpha not in dataset.colorinterp:
        return None
    band: int = dataset.colorinterp.index(ColorInterp.alpha) + 1
    values = np.concatenate([dataset.read(band, window=chip.for_gdal()).ravel() for chip in _chips(dataset, 3, 128)])
    return band if np.mean((values == 0) | (values == values.max())) > 0.6 else None


def _chips(image: Any, across: int, size: int) -> list[Window]:
    """Small windows spread evenly over an image, the middle one first."""
    width, height = min(size, image.width), min(size, image.height)
    places = sorted(((i + 0.5) / across for i in range(across)), key=lambda place: abs(place - 0.5))
    return [
        Window(int(x * (image.width - width)), int(y * (image.height - height)), width, height)
        for y in places
        for x in places
    ]


def _visible_bands(dataset: Dataset, alpha: int | None, notes: list[str]) -> tuple[int, ...]:
    meanings = list(dataset.colorinterp)
    if all(colour in meanings for colour in _RGB):
        return tuple(meanings.index(colour) + 1 for colour in _RGB)
    names = [(name or "").lower() for name in dataset.descriptions]
    if all(colour.name in names for colour in _RGB):
        return tuple(names.index(colour.name) + 1 for colour in _RGB)
    bands = tuple(band for band in dataset.indexes if band != alpha)
    chosen = bands[:3] if len(bands) >= 3 else bands[:1]
    if chosen != bands:
        notes.append(
            f"it does not say which of its {len(bands)} bands are visible, so {list(chosen)} are used; "
            "set `bands: [red, green, blue]` if that is wrong"
        )
    return chosen


def _trusted_overviews(dataset: Dataset, raster: Raster) -> list[Level]:
    count = len(dataset.overviews(raster.bands[0]))
    if raster.palette or not count:
        return []
    with RasterReader(raster) as reader:
        sizes = [reader.size_of(index) for index in range(count)]
        wavelet = dataset.driver == "JP2OpenJPEG" or dataset.tags().get("NITF_IC") in ("C8", "M8")
        if wavelet and not any(name.lower().endswith(".ovr") for name in dataset.files):
            # A reduced resolution's first sample is centred on the image's first sample, not on a box.
            return [
                Level(index, *size, (2.0 ** (index + 1),) * 2, 0.5 - 2.0**index, wavelet=True)
                for index, size in enumerate(sizes)
            ]
        levels = [
            Level(index, width, height, (raster.width / width, raster.height / height))
            for index, (width, height) in enumerate(sizes)
        ]
        return levels if _is_filtered(reader, levels[:2][-1]) else []


def _is_filtered(reader: RasterReader, level: Level) -> bool:
    """Overviews made by nearest neighbour alias and shift the image, and stale ones show something else."""
    full = reader.raster.levels[0]
    for chip in _chips(level, 3, 64):
        x = (chip.left + np.arange(chip.width + 1)) * level.scale[0]
        y = (chip.top + np.arange(chip.height + 1)) * level.scale[1]
        window = Window(int(x[0]), int(y[0]), int(np.ptp(x)) + 2, int(np.ptp(y)) + 2).within(full.window)
        assert window
        (coarse, valid), (fine, _) = reader.read(chip, level), reader.read(window, full)
        if valid is not None or fine.min() == fine.max():
            continue
        band, x, y = fine[:, :, 0].astype(np.float64), x - window.left, y - window.top
        sums = np.pad(band.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        corners = ndimage.map_coordinates(sums, np.meshgrid(y, x, indexing="ij"), order=1, mode="nearest")
        mean = np.diff(np.diff(corners, axis=0), axis=1) / np.prod(level.scale)
        nearest = band[np.ix_(*(((edges[:-1] + edges[1:]) / 2).astype(int) for edges in (y, x)))]
        return bool(np.abs(coarse[:, :, 0] - mean).mean() < 0.6 * np.abs(nearest - mean).mean())
    return False
