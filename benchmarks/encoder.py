"""The fast encoder beside plain OpenJPEG, on single frames of every kind: python -m benchmarks.encoder"""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np
import rasterio

from ecibgen.frame.codestream import decode, encode_fast, encode_with_openjpeg
from ecibgen.jpeg2000.profile import ceiling
from tests.jpeg2000.frames import KINDS, PHOTOGRAPHS, made_up, photograph


def frames() -> Iterator[tuple[str, np.ndarray]]:
    if data := os.environ.get("ECIBGEN_REAL_DATA"):
        for name, bands in PHOTOGRAPHS:
            yield name.split("/")[0], photograph(Path(data, name), bands)
    for kind in KINDS:
        for bands, seed in ((1, 1), (3, 2)):
            yield kind, made_up(kind, bands, seed)


def judged(encode: Callable[[np.ndarray, int], bytes], pixels: np.ndarray) -> tuple[float, float]:
    """CPU milliseconds, and PSNR."""
    started = time.process_time()
    stream = encode(pixels, ceiling(pixels.shape[2]))
    return 1000 * (time.process_time() - started), min(99, cv2.PSNR(pixels, decode(stream)))


def main() -> None:
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    print("| Frame | Bands | Milliseconds | Times as fast | PSNR, dB |\n|---|---|---|---|---|")
    for name, pixels in frames():
        encode_fast(pixels, ceiling(pixels.shape[2]))  # a worker sets up its buffers only once
        (ours, our_psnr), (theirs, their_psnr) = judged(encode_fast, pixels), judged(encode_with_openjpeg, pixels)
        times, quality = f"{ours:.0f} / {theirs:.0f} | {theirs / ours:.1f}", f"{our_psnr:.2f} / {their_psnr:.2f}"
        print(f"| {name} | {pixels.shape[2]} | {times} | {quality} |", flush=True)


if __name__ == "__main__":
    main()
