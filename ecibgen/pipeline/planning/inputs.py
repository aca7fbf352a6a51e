"""A job's settings and files as plain values, to tell whether they have changed."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ecibgen.imagery.datasets import Stamp
from ecibgen.job.paths import Matches


def stamps_of(files: Iterable[Path]) -> tuple[Stamp, ...]:
    """Less those that are not there."""
    stamps = []
    for file in files:
        with suppress(OSError):
            stamps.append(Stamp.of(file))
    return tuple(dict.fromkeys(stamps))


def are_as_they_were(stamps: tuple[Stamp, ...]) -> bool:
    return stamps_of(stamp.path for stamp in stamps) == tuple(dict.fromkeys(stamps))


def described(value: Any, *left_out: str) -> Any:
    """Settings as nested tuples, with the size and time of each file that they name."""
    if isinstance(value, BaseModel):
        return tuple((key, described(item)) for key, item in value if key not in left_out and _is_set(value, key))
    if isinstance(value, Matches):
        return stamps_of(value.files), value.named, value.closed
    if isinstance(value, Path):
        return stamps_of([value] if value.is_file() else [])
    if is_dataclass(value):
        return tuple(described(getattr(value, field.name)) for field in fields(value))
    if isinstance(value, tuple | list):
        return tuple(map(described, value))
    return str(value) if isinstance(value, date) else value


def _is_set(settings: BaseModel, key: str) -> bool:
    """A key that a later release adds must not look like a change."""
    return bool(getattr(settings, key) != type(settings).model_fields[key].default)
