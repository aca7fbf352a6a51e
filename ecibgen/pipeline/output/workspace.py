"""Where a run keeps what its workers must share. A job that is refused leaves nothing behind, so none is made early."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from ecibgen.errors import BuildError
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
    is_first = not output.private.exists()
    with ExitStack() as stack:

        @cache
        def lock() -> None:
            stack.enter_context(output.locked())
            run_log.begin(output.logs)

        @cache
        def workspace() -> Path:
            lock()
            if is_first and any(output.private.glob("begun-*")):
                raise BuildError(f"{output.directory}: another run has built here since this one began; run it again")
            output.begin(edition, begun)
            return output.thumbnails

        if not is_first:
            lock()
        yield workspace
