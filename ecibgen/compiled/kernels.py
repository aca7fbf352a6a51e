"""The decorators and number types of compiled loops.

Nothing is compiled with fastmath, so every processor rounds alike. Kernels allocate nothing and count no references,
which would double the time of their loops. They do not check indices either, unless NUMBA_BOUNDSCHECK is set: each
module says why its buffers are large enough.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ecibgen.compiled.cache import directory

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set")

Function = TypeVar("Function", bound=Callable[..., Any])

Array = NDArray[Any]
Word = Any
"""A number of a fixed width. numba makes a float of a sum of signed and unsigned words, so these say which it is."""
u8: Word = np.uint8
u32: Word = np.uint32
u64: Word = np.uint64
i16: Word = np.int16
i32: Word = np.int32
i64: Word = np.int64
f32: Word = np.float32

_OPTIONS = {"error_model": "numpy", "_nrt": False}


def plain(array: Array, kind: Word) -> Array:
    """As a kernel takes it. Any other layout would be compiled afresh."""
    return np.require(array, kind, ["C", "W"])


def kernel(function: Function) -> Function:
    users_own, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory())
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    finally:
        numba.config.CACHE_DIR = users_own


def inline(function: Function) -> Function:
    """A part of a kernel, which Python does not call."""
    return cast(Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS))
