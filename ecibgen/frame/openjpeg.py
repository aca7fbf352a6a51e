"""glymur's OpenJPEG binding, on the library inside the rasterio wheel, writing to memory."""

import ctypes
import importlib.util
import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import cv2
import numpy as np
import rasterio
from numpy.typing import NDArray

from ecibgen.errors import BuildError

LEVELS = 5
CODE_BLOCK = 64
PRECINCT = 256
PROFILE_1 = 2
RPCL = 2
PRECINCTS_SOP_EPH = 0b111

_WRITE = ctypes.CFUNCTYPE(ctypes.c_size_t, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p)


def bundled_library() -> Path | None:
    """Where the Linux, Windows and macOS wheels of rasterio keep OpenJPEG."""
    package = Path(rasterio.__file__).parent
    folders = (package.with_name("rasterio.libs"), package / ".dylibs")
    return next((path for folder in folders for path in sorted(folder.glob("*openjp2*"))), None)


@cache
def binding() -> Any:
    """A private copy of `glymur.lib.openjp2`, so that the user's glymur and its settings stay as they are."""
    # glymur's own settings are not needed, and it fails if the home that they are in cannot be read.
    with warnings.catch_warnings(), mock.patch.dict(os.environ, XDG_CONFIG_HOME=os.devnull):
        warnings.simplefilter("ignore")  # about system libraries that are not going to be used
        from glymur.lib import openjp2

    if path := bundled_library():
        spec = importlib.util.spec_from_file_location("glymur.lib._ecibgen_openjp2", openjp2.__file__)
        assert spec and spec.loader
        openjp2 = importlib.util.module_from_spec(spec)
        with mock.patch("glymur.config.glymur_config", return_value=ctypes.CDLL(str(path))):
            spec.loader.exec_module(openjp2)
    if tuple(map(int, openjp2.version().split("."))) < (2, 4):
        raise BuildError(
            "no OpenJPEG 2.4 or later was found; install rasterio from its wheel, which carries one: "
            "pip install --force-reinstall --only-binary rasterio rasterio"
        )
    return openjp2


def compress(pixels: NDArray[np.uint8], ratios: Sequence[float], coarseness: int) -> bytes:
    """A codestream in the profile of C.2.2, from rows x columns x bands, with one layer for each ratio.

    OpenJPEG derives its quantiser steps from the precision that it is told at set-up. Telling it
    `coarseness` bits fewer makes them 2**coarseness times larger, which saves coding bit planes that
    the rate would discard. The same call fixes the level shift, so the samples make up the difference.
    """
    opj = binding()
    height, width, bands = pixels.shape
    components = (opj.ImageComptParmType * bands)()
    for component in components:
        component.dx = component.dy = 1
        component.w, component.h = width, height
        component.prec = component.bpp = 8 - coarseness
    with ExitStack() as stack:
        image = opj.image_create(components, opj.CLRSPC_SRGB if bands == 3 else opj.CLRSPC_GRAY)
        stack.callback(opj.image_destroy, image)
        image.contents.x1, image.contents.y1 = width, height
        codec = opj.create_compress(opj.CODEC_J2K)
        stack.callback(opj.destroy_codec, codec)
        opj.set_error_handler(codec, opj._ERROR_CALLBACK)
        opj.setup_encoder(codec, _parameters(ratios, bands), image)
        opj.encoder_set_extra_options(codec, plt=True)
        shift = np.array([128.0 - (128 >> coarseness)])
        for band, plane in enumerate(cv2.split(pixels)):
            component = image.contents.comps[band]
            component.prec = component.bpp = 8
            samples = np.ctypeslib.as_array(component.data, (height, width))
            cv2.subtract(plane, shift, samples, dtype=cv2.CV_32S)
        stream, written = _memory_stream(stack)
        opj.start_compress(codec, image, stream)
        opj.encode(codec, stream)
        opj.end_compress(codec, stream)
    return b"".join(written)


def _parameters(ratios: Sequence[float], bands: int) -> Any:
    parameters = binding().set_default_encoder_parameters()
    parameters.rsiz = PROFILE_1
    parameters.prog_order = RPCL
    parameters.csty = PRECINCTS_SOP_EPH
    parameters.irreversible = 1
    parameters.tcp_mct = int(bands == 3)
    parameters.cblockw_init = parameters.cblockh_init = CODE_BLOCK
    # Every resolution needs its precinct size, or OpenJPEG halves the last one given.
    parameters.numresolution = parameters.res_spec = LEVELS + 1
    for resolution in range(LEVELS + 1):
        parameters.prcw_init[resolution] = parameters.prch_init[resolution] = PRECINCT
    parameters.cp_disto_alloc = 1
    parameters.tcp_numlayers = len(ratios)
    parameters.tcp_rates[: len(ratios)] = ratios
    return parameters


def _memory_stream(stack: ExitStack) -> tuple[int, list[bytes]]:
    """An output stream and the list that it fills. glymur offers only files, which would leave imagery in /tmp."""
    opj = binding()
    written: list[bytes] = []

    def write(buffer: int, size: int, _: int) -> int:
        written.append(ctypes.string_at(buffer, size))
        return size

    create = opj.OPENJP2.opj_stream_default_create
    create.argtypes, create.restype = [ctypes.c_int32], ctypes.c_void_p
    attach = opj.OPENJP2.opj_stream_set_write_function
    attach.argtypes, attach.restype = [ctypes.c_void_p, _WRITE], None
    stream, callback = create(0), _WRITE(write)
    attach(stream, callback)
    stack.callback(lambda _kept_alive: opj.stream_destroy(stream), callback)
    return stream, written
