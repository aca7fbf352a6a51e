"""What a command costs. Needs Linux or macOS."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    cpu: float
    """Seconds, of the command and all its processes."""
    wall: float
    megabytes: float
    """The peak of its largest process."""


def measure(*command: object, status: int = 0) -> Cost:
    # A child starts with its parent's peak memory, so a small process stands between the two.
    started = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, __file__, *map(str, (status, *command))], stdout=subprocess.PIPE, text=True
    )
    cpu, peak = map(float, process.communicate()[0].split())
    return Cost(cpu, time.monotonic() - started, peak / (1e6 if sys.platform == "darwin" else 1e3))


def ecibgen(*arguments: object, status: int = 0) -> Cost:
    return measure(sys.executable, "-m", "ecibgen", *arguments, status=status)


if __name__ == "__main__":
    import resource

    done = subprocess.run(sys.argv[2:], capture_output=True, text=True, check=False)
    if (failed := done.returncode != int(sys.argv[1])) or os.environ.get("VERBOSE"):
        print(done.stderr, file=sys.stderr)
    if failed:
        sys.exit(f"it exited with {done.returncode}")
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
