"""Control points from a CSV file, as people and spreadsheets write it."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from ecibgen.errors import InputError, Problem
from ecibgen.job.values import parse_number
from ecibgen.text import read_text

MOST_POINTS = 100_000

_MOST_PROBLEMS = 20
_COLUMNS = {
    "id": ("id", "name", "point"),
    "lon": ("lon", "long", "longitude"),
    "lat": ("lat", "latitude"),
    "height": ("height", "h", "z", "elevation", "alt", "altitude"),
    "col": ("col", "column", "sample", "samp", "pixel"),
    "row": ("row", "line"),
    "scene": ("scene", "image", "file"),
}
_REQUIRED = ("lon", "lat", "col", "row")
_LIMITS = {"lon": 180, "lat": 90, "height": 9000, "col": 10**7, "row": 10**7}


@dataclass(frozen=True)
class ControlPoint:
    id: str
    lon: float
    lat: float
    height: float | None
    """Above the ellipsoid. None for the terrain's."""
    column: float
    row: float
    scene: str
    line: int


def read_points(path: Path) -> list[ControlPoint]:
    try:
        lines = read_text(path).split("\n")
        start, delimiter, columns = _header(lines)
    except ValueError as error:
        raise InputError(Problem(str(error), path)) from None
    points, problems = list[ControlPoint](), list[Problem]()
    rows = [(number, line) for number, line in enumerate(lines[start + 1 :], start + 2) if line.strip(",;|\t ")]
    if (count := sum(not line.lstrip().startswith("#") for _, line in rows)) > MOST_POINTS:
        raise InputError(Problem(f"it has {count:,} points, over the limit of {MOST_POINTS:,}; thin them out", path))
    width = len(_cells(lines[start], delimiter))
    for number, line in rows:
        if len(problems) == _MOST_PROBLEMS:
            break
        try:
            cells = _cells(line, delimiter)
            if any(cells) and not cells[0].startswith("#") and _columns(cells) != columns:
                points.append(_point(cells, columns, delimiter, number, width))
        except ValueError as error:
            problems.append(Problem(str(error), path, number))
    if not problems and not points:
        problems.append(Problem(f"it has 0 points, and must have from 1 to {MOST_POINTS:,}", path))
    if problems:
        raise InputError(*problems)
    return points


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        line = " ".join(line.split()) if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise ValueError(f"this is not a line of CSV ({error})") from None


def _columns(cells: list[str]) -> dict[str, int]:
    """A heading may be in any case, and carry a unit: `Height (m)`."""
    words = [re.match(r"[a-z]*", cell.lower().lstrip("#\ufeff "))[0] for cell in cells]  # type: ignore[index]
    return {
        name: index for index, word in reversed(list(enumerate(words))) for name in _COLUMNS if word in _COLUMNS[name]
    }


def _header(lines: list[str]) -> tuple[int, str, dict[str, int]]:
    fewest_absent = list(_REQUIRED)
    for start, line in enumerate(lines[:50]):
        for delimiter in ",;\t| ":
            cells = _cells(line, delimiter)
            columns = _columns(cells)
            if not (absent := [name for name in _REQUIRED if name not in columns]):
                if repeated := [name for name in _REQUIRED if sum(name in _columns([cell]) for cell in cells) > 1]:
                    raise ValueError(f"two columns are headed {repeated[0]}; remove one")
                return start, delimiter, columns
            fewest_absent = min(fewest_absent, absent, key=len)
    what = "line of headings" if len(fewest_absent) == len(_REQUIRED) else "column headed " + " or ".join(fewest_absent)
    raise ValueError(f"it has no {what}; begin it with id,lon,lat,height,col,row")


def _point(cells: list[str], columns: dict[str, int], delimiter: str, line: int, width: int) -> ControlPoint:
    if any(cells[width:]):
        raise ValueError(f"it has {len(cells)} values under {width} headings; with decimal commas, separate them by ;")
    texts = {name: cells[index] if index < len(cells) else "" for name, index in columns.items()}
    typed = " ".join(texts.get(name, "") for name in _LIMITS)
    if delimiter != "," and "," in typed and re.search(r"\.[0-9]{3}(?![0-9])", typed):
        raise ValueError("it has decimal commas, so a point may mark thousands; use only one of the two")
    # A line with no decimal point at all has decimal commas.
    decimal = delimiter != "," and "." not in "".join(texts[key] for key in _REQUIRED)
    numbers = {}
    for name, limit in _LIMITS.items():
        text = re.sub(r"[\s']", "", texts.get(name, ""))
        if text or name in _REQUIRED:
            try:
                numbers[name] = float(parse_number(text.replace(",", ".") if decimal else text))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            if abs(numbers[name]) > limit:
                raise ValueError(f"{name} must lie within {limit} of 0, not at {text}")
    name, scene = texts.get("id") or f"line {line}", texts.get("scene", "")
    return ControlPoint(
        name, numbers["lon"], numbers["lat"], numbers.get("height"), numbers["col"], numbers["row"], scene, line
    )
