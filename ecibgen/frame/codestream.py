"""A frame's pixels as the JPEG 2000 codestream of C.2.2."""

from functools import cache

import cv2
import numpy as np
import rasterio
from numpy.typing import NDArray

from ecibgen.arc.grid import FRAME_SIZE
from ecibgen.errors import BuildError
from ecibgen.frame.openjpeg import compress
from ecibgen.imagery.datasets import quietly

Pixels = NDArray[np.uint8]

RATIO = 15
LAYER_RATIOS = (256, 128, 64, 32, RATIO)

_COARSEST = 5
_PLT_BYTES = (1000, 650)  # fixed, and for each band: OpenJPEG leaves the PLT out of its budget
_SPENT = 0.99
_SURPLUS = 1.2  # with this much more coded than the rate keeps, a coarse quantiser costs under 0.04 dB
_BLOCK = 32
_COSINES = cv2.dct(np.eye(_BLOCK, dtype=np.float32), flags=cv2.DCT_ROWS)  # spares each worker loading scipy.fft
_TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.16875, -0.33126, 0.5], [0.5, -0.41869, -0.08131]], np.float32)


def ceiling(bands: int) -> int:
    """The most bytes that a frame's codestream may have, markers included."""
    return FRAME_SIZE * FRAME_SIZE * bands // RATIO


def encode(pixels: Pixels, *, fast: bool = True, less: int = 0) -> bytes:
    """Encode a frame, in `less` bytes than the ceiling. Without `fast`, OpenJPEG's own quantiser is used."""
    limit = ceiling(pixels.shape[2]) - less
    coarseness = predict_coarseness(pixels) if fast and coarse_quantiser_works() else 0
    while True:
        stream = _within(limit, pixels, coarseness)
        # A stream that falls short of its budget was quantised too coarsely, and has lost detail.
        if coarseness == 0 or len(stream) >= _SPENT * limit:
            return stream
        coarseness -= 1


def _within(limit: int, pixels: Pixels, coarseness: int) -> bytes:
    budget = limit - _PLT_BYTES[0] - _PLT_BYTES[1] * pixels.shape[2]
    for _ in range(8):
        stream = compress(pixels, (*LAYER_RATIOS[:-1], pixels.size / budget), coarseness)
        if len(stream) <= limit:
            return stream
        budget -= len(stream) - limit + 256
    raise BuildError(f"OpenJPEG would not keep to {limit} bytes")


def predict_coarseness(pixels: Pixels) -> int:
    """The largest k for which steps of 2**k still code more than 15:1 has room for.

    A cosine transform of one block in 13 stands in for the wavelet. The two weights were fitted to real
    imagery, on which they give the coded size within -19% and +11%.
    """
    across = FRAME_SIZE // _BLOCK
    row, column = np.mgrid[:across, :across]
    chosen = (5 * row + column) % 13 == 0
    blocks = pixels.reshape(across, _BLOCK, across, _BLOCK, -1)[row[chosen], :, column[chosen]].astype(np.float32)
    if pixels.shape[2] == 3:
        blocks[:] = cv2.transform(blocks.reshape(-1, _BLOCK, 3), _TO_YCBCR).reshape(blocks.shape)
    magnitudes = np.abs(_COSINES.T @ np.ascontiguousarray(blocks.transpose(0, 3, 1, 2)) @ _COSINES)
    magnitudes[:, :, 0, 0] = 0
    significant = [np.count_nonzero(magnitudes >= 2**plane) / magnitudes.size for plane in range(11)]
    for k in range(_COARSEST, 0, -1):
        bits_per_sample = 4.41 * significant[k] + 0.63 * sum(significant[k + 1 :])
        if bits_per_sample >= _SURPLUS * 8 / RATIO:
            return k
    return 0


def decode(stream: bytes) -> Pixels:
    with quietly(), rasterio.MemoryFile(stream) as file, file.open(driver="JP2OpenJPEG") as dataset:
        return np.ascontiguousarray(dataset.read().transpose(1, 2, 0))


@cache
def coarse_quantiser_works() -> bool:
    """The coarse quantiser leans on OpenJPEG's internals, so each process tries it before trusting it."""
    sample = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (128, 128, 3), np.uint8), (3, 3), 0.6)
    sample[:32], sample[-32:] = 0, 255
    pixels = sample.astype(np.uint8)
    try:
        plain, coarse = (decode(compress(pixels, [RATIO], k)) for k in (0, 3))
    except OSError:
        return False
    return coarse.dtype == np.uint8 and cv2.PSNR(pixels, coarse) > cv2.PSNR(pixels, plain) - 0.3
