"""The errors that ecibgen raises on purpose."""

from dataclasses import dataclass
from os import PathLike


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with a job or an input, and where."""

    message: str
    file: str | PathLike[str] | None = None
    line: int | None = None

    def __str__(self) -> str:
        if self.file is None:
            return self.message
        line = "" if self.line is None else f":{self.line}"
        return f"{self.file}{line}: {self.message}"


class EcibError(Exception):
    """The base of every error that ecibgen raises on purpose."""


class InputError(EcibError):
    """The job or one of its inputs is wrong. `problems` has everything that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class BuildError(EcibError):
    """The inputs looked right, but the product could not be made."""


class FormatError(EcibError):
    """Bytes do not follow their file format, or a value does not fit its field."""
