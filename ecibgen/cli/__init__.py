"""The command line: arguments, progress and messages."""

import io
import sys


def main() -> None:
    from ecibgen.cli.commands import app

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a scheduler's locale may not spell every path
    app(prog_name="ecibgen")
