"""The narrow layer over GDAL through which every raster is opened."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from ecibgen.errors import InputError, Problem
from ecibgen.imagery.storage import on_disk

Dataset = Any

CACHE_BYTES = 192 << 20

_GDAL_SETTINGS = {
    "GDAL_NUM_THREADS": "1",
    "OPJ_NUM_THREADS": "0",
    "GTIFF_DIRECT_IO": "YES",  # uncompressed TIFFs bypass the block cache, which takes half the time
    "GTIFF_REPORT_COMPD_CS": "YES",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # nothing is ever written beside a source
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",  # or a damaged JPEG tile reads as grey
}


@dataclass(frozen=True)
class Stamp:
    """A file as it was when the plan was made."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        path = on_disk(path)
        status = path.stat()
        return cls(path, status.st_size, status.st_mtime_ns)

    def check(self) -> None:
        """Machines that share a file may round its time differently, by up to FAT's two seconds."""
        now = Stamp.of(self.path)
        if now.size != self.size or abs(now.modified - self.modified) > 2e9:
            raise InputError(Problem("it changed during the run; run the job again", self.path))


@contextmanager
def quietly(cache_bytes: int = CACHE_BYTES) -> Iterator[None]:
    """GDAL's settings for all our work. Scenes with RPCs have no geotransform, which is no cause to warn."""
    with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=cache_bytes, **_GDAL_SETTINGS):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read into an error that names the file."""
    try:
        yield
    except (RasterioError, CPLE_BaseError, OSError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        reason = " ".join(str(cause).replace(f"'{path}' ", "").split()).rstrip(".")
        message = f"it cannot be read ({reason}); if it is damaged or cut short, copy it again"
        if isinstance(error, PermissionError) or "Permission denied" in reason:
            message = "it may not be read by this user; correct its permissions"
        elif "not recognized as" in reason:
            message = (
                "it cannot be read, as it is in no format that GDAL knows here; "
                "convert it to GeoTIFF, or if it is one, copy it again"
            )
        raise InputError(Problem(message, path)) from None
