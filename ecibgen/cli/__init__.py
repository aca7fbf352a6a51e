"""The command line: arguments, progress and messages."""


def main() -> None:
    from ecibgen.cli.commands import app

    app(prog_name="ecibgen")
