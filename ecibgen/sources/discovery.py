"""From the job's `sources` to the files that are scenes."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ecibgen.errors import InputError, Problem
from ecibgen.job.document import Place
from ecibgen.job.schema import Source

_IMAGE_SUFFIXES = {".tif", ".tiff", ".jp2", ".j2k", ".ntf", ".nitf", ".nsf", ".img", ".vrt", ".png", ".jpg", ".jpeg"}
_SIDECAR_SUFFIXES = {".xml", ".ovr", ".msk", ".aux", ".rpb", ".imd", ".txt", ".tfw", ".prj", ".hdr", ".json", ".csv"}


@dataclass(frozen=True)
class Candidate:
    """A file to open as a scene, with the job's settings for it."""

    path: Path
    name: str
    entry: Source
    place: Place


def discover(entries: tuple[Source, ...], notes: list[str]) -> list[Candidate]:
    """The scenes' files in the job's order. A file that several entries match belongs to the first."""
    found: dict[Path, tuple[Path, Source]] = {}
    problems: list[Problem] = []
    for entry in entries:
        files = _imagery(entry)
        if not files:
            problems.append(entry.path.place.problem(f"no imagery is among the files of {entry.path.pattern}"))
        for path in files:
            if path.resolve() in found:
                notes.append(f"{path}: it is listed twice, and its first entry is used")
            found.setdefault(path.resolve(), (path, entry))
    if problems:
        raise InputError(*problems)
    names = _unique_names([path for path, _ in found.values()])
    return [
        Candidate(path, name, entry.model_copy(update={"path": None}), entry.path.place)
        for (path, entry), name in zip(found.values(), names, strict=True)
    ]


def _imagery(entry: Source) -> list[Path]:
    files = entry.path.files
    if entry.path.named:
        return list(files)
    known = [path for path in files if path.suffix.lower() in _IMAGE_SUFFIXES]
    return known or [path for path in files if path.suffix.lower() not in _SIDECAR_SUFFIXES]


def _unique_names(paths: list[Path]) -> list[str]:
    """Each file's name, with as many of its directories as it takes to tell it from the others."""
    depths = [1] * len(paths)
    while True:
        names = ["/".join(path.parts[-depth:]) for path, depth in zip(paths, depths, strict=True)]
        counts = Counter(names)
        if len(counts) == len(names):
            return names
        depths = [depth + (counts[name] > 1) for depth, name in zip(depths, names, strict=True)]
