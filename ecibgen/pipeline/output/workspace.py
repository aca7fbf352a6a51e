"""Where a run keeps what its workers must share. A job that is refused leaves nothing behind, so none is made early."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.run_log import RunLog

Workspace = Callable[[], Path]
"""Gives a directory for thumbnails that every worker can see. It is not called unless one is needed."""


@contextmanager
def temporary_workspace(parent: Path | None) -> Iterator[Workspace]:
    with ExitStack() as stack:
        yield cache(lambda: Path(stack.enter_context(TemporaryDirectory(prefix=".ecibgen-", dir=parent))))


@contextmanager
def output_workspace(output: Output, edition: int, begun: str, run_log: RunLog) -> Iterator[Workspace]:
    """Its first use locks the output and begins the log. An output that exists is locked at once."""
    with ExitStack() as stack:

        @cache
        def lock() -> None:
            stack.enter_context(output.locked())
            run_log.begin(output.logs)

        @cache
        def workspace() -> Path:
            lock()
            output.begin(edition, begun)
            return output.thumbnails

        if os.path.exists(output.private):  # noqa: PTH110 (never raises)
            lock()
        yield workspace
