"""Reading a scene's pixels: the chosen bands, with the mask of valid pixels, at any trusted overview."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import cv2
import numpy as np
import rasterio
from numpy.typing import NDArray

from ecibgen.errors import InputError, Problem
from ecibgen.sources.datasets import Dataset, Stamp, reading

Samples = NDArray[Any]
"""Rows x columns x bands, of uint8, uint16 or float32."""

Mask = NDArray[np.bool_]

# JFIF's inverse, with the offsets of Cb and Cr in the last column
_FROM_YCBCR = np.array([[1, 0, 1.402, -179.456], [1, -0.344136, -0.714136, 135.459], [1, 1.772, 0, -226.816]])


class Window(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    def grown(self, margin: int) -> "Window":
        return Window(self.left - margin, self.top - margin, self.width + 2 * margin, self.height + 2 * margin)

    def within(self, other: "Window") -> "Window | None":
        left, top = max(self.left, other.left), max(self.top, other.top)
        right = min(self.left + self.width, other.left + other.width)
        bottom = min(self.top + self.height, other.top + other.height)
        return Window(left, top, right - left, bottom - top) if right > left and bottom > top else None

    def slices_in(self, outer: "Window") -> tuple[slice, slice]:
        left, top = self.left - outer.left, self.top - outer.top
        return slice(top, top + self.height), slice(left, left + self.width)

    def for_gdal(self) -> tuple[tuple[int, int], tuple[int, int]]:
        return (self.top, self.top + self.height), (self.left, self.left + self.width)


@dataclass(frozen=True)
class Level:
    """The full image or an overview. Its coordinates times `scale`, plus `shift`, are the full image's."""

    index: int | None
    width: int
    height: int
    scale: tuple[float, float] = (1.0, 1.0)
    shift: float = 0.0
    wavelet: bool = False

    @property
    def window(self) -> Window:
        return Window(0, 0, self.width, self.height)


@dataclass(frozen=True)
class Raster:
    """All that a worker needs in order to read a scene."""

    path: Path
    stamps: tuple[Stamp, ...]
    levels: tuple[Level, ...]
    """The full image first."""
    bands: tuple[int, ...]
    dtype: Literal["uint8", "uint16", "float32"]
    """As read; other types are converted."""
    bits: int | None
    """The depth of integer samples."""
    nodata: float | None = None
    alpha: int | None = None
    has_mask_band: bool = False
    palette: bytes | None = None
    ycbcr: bool = False

    @property
    def width(self) -> int:
        return self.levels[0].width

    @property
    def height(self) -> int:
        return self.levels[0].height

    @property
    def colour(self) -> bool:
        return len(self.bands) == 3 or self.palette is not None

    @property
    def may_have_gaps(self) -> bool:
        return self.nodata is not None or bool(self.alpha) or self.has_mask_band or self.bits is None


class RasterReader:
    """An open raster, for one thread."""

    def __init__(self, raster: Raster) -> None:
        self.raster = raster
        self._datasets: dict[int | None, Dataset] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()
        self._datasets.clear()

    def size_of(self, overview: int) -> tuple[int, int]:
        dataset = self._dataset(overview)
        return dataset.width, dataset.height

    def _dataset(self, overview: int | None) -> Dataset:
        if overview not in self._datasets:
            for stamp in self.raster.stamps:
                if Stamp.of(stamp.path).size != stamp.size:
                    raise InputError(Problem("it changed during the run; run the job again", stamp.path))
            options = {} if overview is None else {"overview_level": overview}
            dataset = rasterio.open(self.raster.path, **options)
            self._stack.callback(dataset.close)
            self._datasets[overview] = dataset
        return self._datasets[overview]

    def read(self, window: Window, level: Level) -> tuple[Samples, Mask | None]:
        """The samples of a window inside the level, and which are valid: None if all are. Invalid ones are 0."""
        raster = self.raster
        with reading(raster.path):
            dataset = self._dataset(level.index)
            stored = dataset.dtypes[raster.bands[0] - 1]
            samples = np.empty((window.height, window.width, len(raster.bands)), stored)
            dataset.read(raster.bands, window=window.for_gdal(), out=samples.transpose(2, 0, 1))
            masks: list[Any] = [] if raster.nodata is None else [_differs(samples, raster.nodata)]
            if raster.bits is None:
                masks.append(np.isfinite(samples).all(axis=2))
            if raster.alpha:
                masks.append(dataset.read(raster.alpha, window=window.for_gdal()) > 0)
            if raster.has_mask_band:
                masks.append(dataset.read_masks(raster.bands[0], window=window.for_gdal()) > 0)
        valid = np.logical_and.reduce(masks) if masks else None
        if raster.palette is not None:
            samples = np.frombuffer(raster.palette, np.uint8).reshape(-1, 3).take(samples[:, :, 0], 0, mode="clip")
        elif raster.ycbcr:
            samples = cv2.transform(samples, _FROM_YCBCR)
        if valid is None or valid.all():
            return samples.astype(raster.dtype, copy=False), None
        samples[~valid] = 0
        return samples.astype(raster.dtype, copy=False), valid


def _differs(samples: Samples, nodata: float) -> Mask:
    """A pixel is missing only if every band says so: a deep shadow may have one band at 0."""
    valid: Mask = samples[:, :, 0] != nodata
    for band in range(1, samples.shape[2]):
        valid |= samples[:, :, band] != nodata
    return valid


def averaged(samples: Samples, valid: Mask | None, factor: tuple[int, int]) -> tuple[Samples, Samples | None]:
    """The mean of the valid samples in each box of `factor` columns and rows, and the share that were valid."""
    height, width, _ = samples.shape
    size = (-(-width // factor[0]), -(-height // factor[1]))
    padding = ((0, size[1] * factor[1] - height), (0, size[0] * factor[0] - width))

    def boxes(values: Samples) -> Samples:
        return cv2.resize(values, size, interpolation=cv2.INTER_AREA).reshape(size[1], size[0], -1)

    if valid is None and not np.any(padding):
        return (samples if factor == (1, 1) else boxes(samples)), None
    share = boxes(np.pad(np.ones((height, width), bool) if valid is None else valid, padding).astype(np.float32))
    if factor == (1, 1):
        return samples, share[:, :, 0]
    mean = boxes(np.pad(samples, (*padding, (0, 0))).astype(np.float32)) / np.maximum(share, 1e-9)
    return (mean if samples.dtype == np.float32 else np.rint(mean).astype(samples.dtype)), share[:, :, 0]
