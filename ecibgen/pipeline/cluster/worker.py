"""What a worker of the local cluster does first."""

import atexit
import gc


def dask_setup(_worker: object) -> None:
    """As for the command line: no search for garbage among fresh imports, or among what is about to vanish."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
