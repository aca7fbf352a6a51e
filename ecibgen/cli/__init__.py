"""The command line: arguments, progress and messages."""

import atexit
import gc
import io
import sys


def main() -> None:
    gc.set_threshold(20_000)  # or a sixth of the start goes in searching fresh imports for garbage
    try:
        from ecibgen.cli.commands import app
    except KeyboardInterrupt:
        sys.exit(130)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a scheduler's locale may not spell every path
    atexit.register(gc.freeze)  # or Python spends a third of a second collecting what is about to vanish
    app(prog_name="ecibgen")
