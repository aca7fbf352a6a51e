"""The record of each published volume: who made it from what, its files, and its seal."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.files import move, read_json, sha256_of, write_json
from ecibgen.pipeline.output.owners import Owner
from ecibgen.results import Seal

LABEL = ".label.txt"

# What ecibgen would have written, for when a record is damaged
_OUR_NAMES = re.compile(
    r"ECIB\w{14}(\.(iso|sha256|vrt|mask\.tif)|_composite(_\d{3})?\.ntf"
    r"|/EPF/(TOC\.xml|SHAPEFILE/\w+_(frames|source)\.(shp|shx|dbf|prj)|\w{7,8}/\w{14}\.I\w\w))"
)
_FRAME = re.compile(r"/EPF/(\w{7,8})/(\w{14}\.I\w\w)$")


@dataclass(frozen=True, kw_only=True)
class VolumeRecord:
    id: str
    owner: Owner
    files: Mapping[str, str]
    """The checksum of each, by its path from the output."""
    stats: Mapping[str, list[int]] = field(default_factory=dict)
    """Their sizes and times."""
    release: str = "0.1.0"
    recipe: str = ""
    """A digest of all that it follows from but the release. Format 1 has none until its job is run again."""
    planned_as: str = ""
    """The ID that this release would give it."""
    scenes: Mapping[str, str] = field(default_factory=dict)
    """A digest of the decisions for each scene that shows."""
    cells: list[str] = field(default_factory=list)
    seal: Seal | None = None

    @property
    def edition(self) -> int:
        return int(self.id[-3:])

    @property
    def frames(self) -> dict[str, str]:
        """Their checksums, by name."""
        return {match[2]: digest for path, digest in self.files.items() if (match := _FRAME.search(path))}

    @property
    def directories(self) -> list[str]:
        return sorted({match[1] for match in map(_FRAME.search, self.files) if match})

    @property
    def checksum(self) -> str:
        """Of its image, or with none, of its list of checksums."""
        return self.files.get(f"{self.id}.iso") or self.files.get(f"{self.id}.sha256", "")

    @property
    def size(self) -> int:
        sizes = {path: size for path, (size, _) in self.stats.items()}
        return sizes.get(f"{self.id}.iso") or sum(size for path, size in sizes.items() if "/" in path)


@dataclass(frozen=True)
class Ledger:
    output: Output

    def _path(self, volume: str, suffix: str = ".json") -> Path:
        return self.output.private / "volumes" / f"{volume}{suffix}"

    def ids(self) -> list[str]:
        return sorted(path.stem for path in self._path("_").parent.glob("ECIB" + "?" * 14 + ".json"))

    def records(self) -> dict[str, VolumeRecord]:
        """Less those that are damaged."""
        return {record.id: record for record in map(self.read, self.ids()) if record}

    def read(self, volume: str) -> VolumeRecord | None:
        saved = read_json(self._path(volume))
        try:
            if isinstance(saved["job"], str):
                record = self._of_format_1(volume, saved)
            else:
                record = VolumeRecord(id=volume, owner=Owner(**saved.pop("job")), **saved)
        except (KeyError, TypeError, AttributeError):
            record = None
        # A seal is a file of its own, which holds even if it is damaged.
        if not self.is_sealed(volume):
            return record
        known = read_json(self._path(volume, ".seal"))
        seal = Seal(**{key: str(known.get(key, "")) for key in ("at", "by", "checksum")})
        return replace(record or VolumeRecord(id=volume, owner=Owner("", "", ""), files={}), seal=seal)

    def _of_format_1(self, volume: str, saved: dict[str, Any]) -> VolumeRecord:
        record = VolumeRecord(id=volume, owner=Owner.of_format_1(saved["job"]), files=dict(saved["files"].items()))
        sizes = {path: [size, 0] for path, (size, _) in self.stats_of(record.files).items()}
        return replace(record, stats=sizes, cells=record.directories)

    def write(self, record: VolumeRecord) -> None:
        values = {key: value for key, value in vars(record).items() if key not in ("id", "owner", "seal")}
        write_json(self._path(record.id), {"job": asdict(record.owner), **values})

    def written(self, volume: str) -> int:
        return self._path(volume).stat().st_mtime_ns

    def is_sealed(self, volume: str) -> bool:
        return self._path(volume, ".seal").exists()

    def set_seal(self, volume: str, seal: Seal | None) -> None:
        if seal:
            write_json(self._path(volume, ".seal"), asdict(seal))
        else:
            self._path(volume, ".seal").unlink(missing_ok=True)

    def stats_of(self, files: Mapping[str, str], root: Path | None = None) -> dict[str, list[int]]:
        found = {}
        for path in files:
            try:
                status = os.stat(os.path.join(root or self.output.directory, path))  # noqa: PTH116, PTH118 (for speed)
            except OSError:
                continue
            found[path] = [status.st_size, status.st_mtime_ns]
        return found

    def faults(self, record: VolumeRecord, *, deep: bool = False) -> list[str]:
        found = [f"{path} {fault}" for path, fault in self.faulty(record, deep=deep).items()]
        return found if record.files else ["its record is damaged"]

    def faulty(self, record: VolumeRecord, *, deep: bool = False) -> dict[str, str]:
        """The files that are missing or differ. Unless `deep`, one with its old size and time is not read."""
        stats, faults = self.stats_of(record.files), {}
        for path, digest in record.files.items():
            if path not in stats:
                if not (record.seal and path.endswith((".iso", LABEL))):
                    faults[path] = "is missing"
            elif not path.endswith(LABEL) and (deep or stats[path] != record.stats.get(path)):
                faults |= {} if sha256_of(self.output.directory / path) == digest else {path: "has changed"}
        return faults

    def has_edited_label(self, volume: str) -> bool:
        found, record = sha256_of(self.output.directory / f"{volume}{LABEL}"), self.read(volume)
        return found is not None and not (record and found == record.files.get(f"{volume}{LABEL}"))

    def entries_of(self, volume: str) -> list[Path]:
        """A volume's directory and the files that go beside it, whether or not they exist. Not an edited label."""
        directory, suffixes = self.output.directory, ["", ".iso", ".sha256", ".vrt", ".mask.tif", "_composite.ntf"]
        suffixes += [] if self.has_edited_label(volume) else [LABEL]
        numbered = directory.glob(f"{volume}_composite_[0-9][0-9][0-9].ntf")
        return [*(directory / f"{volume}{suffix}" for suffix in suffixes), *numbered]

    def foreign_files(self, volume: str) -> list[Path]:
        """What stands in a volume's place and was not written by ecibgen."""
        present = [entry for entry in self.entries_of(volume) if os.path.lexists(entry)]
        if not self._path(volume).exists():
            return present
        files = [
            path for entry in present for path in (entry, *entry.rglob("*")) if path.is_symlink() or not path.is_dir()
        ]
        names = {path: path.relative_to(self.output.directory).as_posix() for path in files}
        if record := self.read(volume):
            return [path for path, name in names.items() if name not in record.files]
        return [path for path, name in names.items() if not _OUR_NAMES.fullmatch(name)]

    def withdraw(self, volume: str) -> None:
        """Take a volume of ours out of its place. Renaming first means that no half of it is ever seen there."""
        assert not self.is_sealed(volume)
        trash = self.output.staging / f"{volume}.withdrawn"
        trash.mkdir(parents=True, exist_ok=True)
        for entry in self.entries_of(volume):
            if entry.exists():
                move(entry, trash / entry.name)
        shutil.rmtree(trash)

    def remove(self, volume: str) -> None:
        self.withdraw(volume)
        self._path(volume).unlink()

    def announce(self, volume: str, owner: Owner, change: str, reason: str) -> None:
        """Keep a change until a run has ended and told of it. A volume that is new stays so."""
        earlier = read_json(self._path(volume, ".news"))
        if change != "changed" or earlier.get("change") != "new":
            write_json(self._path(volume, ".news"), {"job": owner.key, "change": change, "reason": reason})

    def news(self, owner: Owner) -> dict[str, tuple[str, str]]:
        return {path.stem: (saved["change"], saved["reason"]) for path, saved in self._news(owner)}

    def clear_news(self, owner: Owner) -> None:
        for path, _ in self._news(owner):
            path.unlink()

    def _news(self, owner: Owner) -> Iterator[tuple[Path, dict[str, Any]]]:
        for path in sorted(self._path("_").parent.glob("*.news")):
            if (saved := read_json(path)).get("job") == owner.key and saved.keys() >= {"change", "reason"}:
                yield path, saved
