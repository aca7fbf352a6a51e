"""Where compiled code is kept between runs. It is never beside the source, which may be read-only."""

import atexit
import hashlib
import os
import platform
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_SOURCES = (
    "compiled/*.py",
    "jpeg2000/*.py",
    "ortho/cubic.py",
    "ortho/low_pass.py",
    "tone/compiled.py",
    "tone/curve.py",
    "tone/mapping.py",
)


def numba_version() -> str:
    try:
        return version("numba")
    except PackageNotFoundError:
        return "none"


@cache
def directory() -> Path:
    """One for each state of the sources, as numba notices no change in what a kernel takes from another file."""
    files = sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern))
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    state = sys.version, numba_version(), settings, [(str(f), f.stat().st_mtime, f.stat().st_size) for f in files]
    name = hashlib.sha256(repr(state).encode()).hexdigest()[:16]
    for find in (_chosen, _at_home, _in_temp):
        with suppress(OSError, RuntimeError, KeyError):
            (path := find() / name).mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=path):
                return path
    own = tempfile.mkdtemp(prefix="ecibgen-")
    atexit.register(shutil.rmtree, own, ignore_errors=True)
    return Path(own)


def ready_mark() -> Path:
    """Exists once all is compiled. Machines that share a home each need code for their own processor."""
    return directory() / f"ready-{platform.node()}"


def _chosen() -> Path:
    return Path(os.environ["ECIBGEN_CACHE"])


def _at_home() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(base) / "ecibgen"


def _in_temp() -> Path:
    """What is kept here gets run, so nobody else may have made the folder or be able to write in it."""
    if not hasattr(os, "getuid"):  # Windows gives each user a temporary folder of their own
        return Path(tempfile.gettempdir()) / "ecibgen-cache"
    path = Path(tempfile.gettempdir()) / f"ecibgen-cache-{os.getuid()}"
    path.mkdir(mode=0o700, exist_ok=True)
    status = path.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(path)
    return path
