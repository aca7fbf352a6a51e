"""The kernels, compiled afresh in other ways."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from tests.jpeg2000.frames import KINDS, checksums

pytestmark = pytest.mark.slow


def python(*arguments, cache, **settings):
    environment = os.environ | {"ECIBGEN_CACHE": str(cache), **settings}
    root = Path(__file__).parents[2]
    return subprocess.run([sys.executable, *arguments], env=environment, cwd=root, capture_output=True, text=True)


def test_no_kernel_leaves_its_buffers(tmp_path):
    checked = python("-m", "tests.jpeg2000.frames", *KINDS, cache=tmp_path, NUMBA_BOUNDSCHECK="1")
    assert checked.stdout.split() == checksums(KINDS), checked.stderr
    # And the checks are on, for our own instructions too.
    overrun = (
        "import numpy, ecibgen.jpeg2000.modelling as m, ecibgen.jpeg2000.planes as p;"
        "m._emit(p.new_masks() + 1, p.CLEAN, numpy.zeros(9999, 'u1'), numpy.zeros(82, 'u1'), numpy.uint64(0))"
    )
    assert "IndexError" in python("-c", overrun, cache=tmp_path, NUMBA_BOUNDSCHECK="1").stderr


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="these are x86 targets")
@pytest.mark.parametrize("target", ["x86-64", "nehalem"])
def test_older_processors_give_the_same_bytes(tmp_path, target):
    kinds = ("noise", "stripes", "padded")
    other = python("-m", "tests.jpeg2000.frames", *kinds, cache=tmp_path, NUMBA_CPU_NAME=target, NUMBA_CPU_FEATURES="")
    assert other.stdout.split() == checksums(kinds), other.stderr
