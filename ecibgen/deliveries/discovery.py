"""From the job's `sources` to the files that are worth reading."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ecibgen.deliveries.delivery import Request
from ecibgen.deliveries.readers import dimap, maxar, stac
from ecibgen.errors import InputError, Problem
from ecibgen.job.paths import Matches
from ecibgen.job.sources import Source

_IMAGES = {".tif", ".tiff", ".jp2", ".j2k", ".ntf", ".nitf", ".nsf", ".img", ".vrt", ".png", ".jpg", ".jpeg"}
_SIDECARS = {".xml", ".ovr", ".msk", ".aux", ".rpb", ".imd", ".txt", ".tfw", ".prj", ".hdr", ".json", ".csv", ".yaml"}
_BROWSE = re.compile(
    r"(^|[-_. ])(browse|preview|thumb(nail)?|quick_?look|ql|icon|layout|overview|udm2?)([-_. ]|$)", re.IGNORECASE
)


@dataclass
class Discovery:
    requests: list[Request] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    """Files that look like imagery and were not taken, each with the reason."""


def discover(entries: tuple[Source, ...], other_uses: set[Path]) -> Discovery:
    """In the job's order. A file that several entries match belongs to the first.

    `other_uses` are the files that the job names as elevation models, masks or references.
    """
    found, taken, problems = Discovery(), set[Path](), list[Problem]()
    other_uses = {path.resolve() for path in other_uses}
    for entry in entries:
        matches = entry.path
        # A worker needs the entry's settings, not its list of files.
        settings = entry.model_copy(update={"path": Matches((), matches.named, matches.pattern, matches.place)})
        files = list(matches.files) if matches.named else list(_scanned(matches.files, other_uses, found.passed_over))
        if not files:
            problems.append(matches.place.problem(f"no imagery is among the files of {matches.pattern}"))
        found.passed_over += [f"{file}: an earlier entry has it" for file in files if file.resolve() in taken]
        files = [file for file in files if file.resolve() not in taken]
        taken.update(file.resolve() for file in files)
        for path, tiles in _by_product(files).items():
            found.requests.append(Request(path, settings, tiles, matches.named))
    if problems:
        raise InputError(*problems)
    return found


def _is_index(path: Path) -> bool:
    return path.suffix.lower() == ".til" or dimap.is_product(path) or stac.is_stac(path)


def _scanned(files: tuple[Path, ...], other_uses: set[Path], passed_over: list[str]) -> Iterator[Path]:
    indexes = [path for path in files if _is_index(path)]
    spoken_for = {file for path in indexes if stac.is_stac(path) for file in stac.files_of(path)}
    images = [path for path in files if path.suffix.lower() in _IMAGES]
    if not images and not indexes:
        images = [path for path in files if path.suffix.lower() not in _SIDECARS or maxar.is_product(path)]
    for path in sorted({*images, *indexes}, key=Path.as_posix):
        if path.resolve() in other_uses:
            passed_over.append(f"{path}: the job uses it for something else")
        elif _BROWSE.search(path.stem) and path.resolve() not in spoken_for:
            passed_over.append(f"{path}: by its name it is a browse image or a mask")
        elif path.resolve() not in spoken_for:
            yield path


def _by_product(files: list[Path]) -> dict[Path, frozenset[Path] | None]:
    """A tile is read through its product's index, which alone says where it lies."""
    products: dict[Path, set[Path] | None] = defaultdict(set)
    indexes_in = cache(_indexes_in)
    for file in files:
        index = indexes_in(file.parent).get(file)
        if index is None:
            products[file] = None
        elif (tiles := products[index]) is not None:
            tiles.add(file)
    return {path: None if tiles is None else frozenset(tiles) for path, tiles in products.items()}


def _indexes_in(directory: Path) -> dict[Path, Path]:
    """For each tile in a directory, the index that lists it. A .TIL outranks the .XML that repeats it."""
    indexes: dict[Path, Path] = {}
    with suppress(OSError):
        for path in sorted(directory.iterdir(), key=lambda path: (path.suffix.lower() == ".til", path)):
            if path.suffix.lower() in (".til", ".xml") and path.is_file():
                with suppress(ValueError):
                    if dimap.is_product(path):
                        indexes |= dict.fromkeys(dimap.tiles_of(path), path)
                    elif maxar.is_product(path):
                        indexes |= dict.fromkeys(maxar.tiles_of(path), path)
    return indexes
