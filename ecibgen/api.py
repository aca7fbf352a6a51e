"""The operations. Each imports what it needs when it is called, so that `ecibgen --help` is quick."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ecibgen.errors import InputError, Problem
from ecibgen.results import BuildSummary, PlanSummary

if TYPE_CHECKING:
    from distributed import Client

AnyPath = str | PathLike[str]


def init(directory: AnyPath = ".") -> Path:
    """Write a commented job.yaml in a directory, and return its path. An existing one is never replaced."""
    path = Path(directory) / "job.yaml"
    template = (Path(__file__).parent / "job" / "template.yaml").read_bytes()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(template)
    except OSError as error:
        cause = "it exists already" if path.exists() else f"it cannot be written ({error.strerror})"
        raise InputError(Problem(f"{cause}; choose another directory", path)) from None
    return path


def plan(
    job: AnyPath,
    *,
    output: AnyPath | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> PlanSummary:
    """Work out a job's volumes, frames, sizes, gaps and warnings, and write nothing. Arguments are as for `build`."""
    from ecibgen.job.loader import load_job

    loaded = load_job(Path(job), None if output is None else Path(output))
    from ecibgen.pipeline.operations import plan_job

    return plan_job(loaded, workers, scheduler, progress)


def build(
    job: AnyPath,
    *,
    output: AnyPath | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> BuildSummary:
    """Build a job's volumes, reusing the frames that an earlier run finished.

    Workers are spawned, so a script must call this under `if __name__ == "__main__":`.

    Args:
        job: The job file.
        output: Replaces the job's `output`.
        workers: Processes in the local cluster; by default one for each core. 0 works in this process.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to use instead.
        progress: Called with a stage's name, how much of it is done, and its total.

    Raises:
        InputError: The job or an input is wrong.
        BuildError: A frame or volume could not be made. The other volumes are complete.
    """
    from ecibgen.job.loader import load_job

    loaded = load_job(Path(job), None if output is None else Path(output))
    from ecibgen.pipeline.operations import build_job

    return build_job(loaded, workers, scheduler, progress)
