"""The output directory: its lock, its saved state, and which of its files are ecibgen's own.

.ecibgen/state.json        the version of this layout
.ecibgen/begun-TIME        when the output was first begun
.ecibgen/frames/           see frame_store
.ecibgen/volumes/ID.json   the job that made a volume, and the checksum of each of its files
.ecibgen/thumbnails/       the scenes in small, for planning
.ecibgen/written/          the checksums of the reports and seamlines
.ecibgen/staging/          volumes that are not yet complete
"""

import hashlib
import itertools
import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import locket

from ecibgen.errors import BuildError, InputError, Problem
from ecibgen.job.schema import Product
from ecibgen.pipeline.output.files import PARTIAL, read_json, sha256_of, write_file, write_json
from ecibgen.pipeline.output.frame_store import FrameStore

log = logging.getLogger("ecibgen")

FORMAT = 1


@dataclass(frozen=True)
class Output:
    directory: Path

    @property
    def private(self) -> Path:
        return self.directory / ".ecibgen"

    @property
    def frames(self) -> FrameStore:
        return FrameStore(self.private / "frames")

    @property
    def thumbnails(self) -> Path:
        return self.private / "thumbnails"

    @property
    def logs(self) -> Path:
        return self.directory / "logs"

    @property
    def staging(self) -> Path:
        return self.private / "staging"

    def _state(self) -> dict[str, object]:
        state = read_json(self.private / "state.json")
        if isinstance(version := state.get("format"), int) and version > FORMAT:
            message = f"a later ecibgen wrote it (format {version}); upgrade, or choose another output"
            raise InputError(Problem(message, self.private / "state.json"))
        return state

    def production_time(self, product: Product, begun: str | None = None) -> str:
        """CCYYMMDDhhmmss: the job's, or SOURCE_DATE_EPOCH, or when this output was first begun."""
        begun = begun or self.begun()
        if product.production_date:
            return product.production_date.replace("-", "0")
        if epoch := os.environ.get("SOURCE_DATE_EPOCH", "").strip():
            if not re.fullmatch(r"[0-9]{1,10}", epoch):
                raise InputError(Problem(f"SOURCE_DATE_EPOCH is {epoch!r}; set it to whole seconds since 1970"))
            return f"{datetime.fromtimestamp(int(epoch), UTC):%Y%m%d%H%M%S}"
        return begun

    def begun(self) -> str:
        """The time is also the name of an empty file, which outlasts damage to any file's contents."""
        self._state()
        saved = [path.name[6:] for path in self.private.glob("begun-" + "[0-9]" * 14)]
        return min(saved, default=f"{datetime.now(UTC):%Y%m%d%H%M%S}")

    @contextmanager
    def locked(self, begun: str) -> Iterator[None]:
        """The system drops the lock when its process ends, however that happens."""
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            lock = locket.lock_file(self.private / "lock", timeout=0)
            lock.acquire()
        except locket.LockError:
            raise BuildError(f"{self.directory}: another run is building here; wait for it to end") from None
        except OSError as error:
            raise InputError(
                Problem(f"it cannot be written ({error.strerror}); choose another output", self.directory)
            ) from None
        try:
            write_json(self.private / "state.json", {"format": FORMAT})
            if not any(self.private.glob("begun-*")):
                (self.private / f"begun-{begun}").touch()
            shutil.rmtree(self.staging, ignore_errors=True)
            for directory in (self.directory, self.private, self.private / "volumes", self.private / "written"):
                for left_over in directory.glob(f".{'[0-9a-f]' * 32}{PARTIAL}"):
                    left_over.unlink()
            yield
        finally:
            shutil.rmtree(self.staging, ignore_errors=True)
            lock.release()

    def write_beside(self, name: str, data: bytes) -> Path:
        """Write a file of the whole job's. If one is there that we did not write, or that was edited, it stays."""
        ledger, digest = self.private / "written", hashlib.sha256(data).hexdigest()
        path = self.directory / name
        for count in itertools.count(1):
            found = sha256_of(path)
            if not os.path.lexists(path) or found == digest or (found and (ledger / found).exists()):
                break
            path = self.directory / f"{Path(name).stem}-{count}{Path(name).suffix}"
        if path.name != name:
            log.warning("%s is not as ecibgen wrote it, and stays; the new one is %s", name, path.name)
        # An empty file is named for each checksum, before the file that has it is written.
        write_file(ledger / digest, [])
        write_file(path, [data])
        if found and found != digest:
            (ledger / found).unlink(missing_ok=True)
        return path

    def manifest_path(self, volume: str) -> Path:
        return self.private / "volumes" / f"{volume}.json"

    def published(self) -> list[str]:
        return sorted(path.stem for path in (self.private / "volumes").glob("ECIB*.json"))

    def entries_of(self, volume: str) -> list[Path]:
        """A volume's directory and the files that go beside it, whether or not they exist."""
        suffixes = ("", ".iso", ".sha256", ".vrt", ".mask.tif", ".label.txt", "_composite.ntf")
        numbered = self.directory.glob(f"{volume}_composite_[0-9][0-9][0-9].ntf")
        return [*(self.directory / f"{volume}{suffix}" for suffix in suffixes), *numbered]

    def files_of(self, volume: str) -> dict[str, str] | None:
        """The checksums of what was published, or None if its manifest is missing or damaged."""
        files = read_json(self.manifest_path(volume)).get("files")
        return files if isinstance(files, dict) else None

    def foreign_files(self, volume: str) -> list[Path]:
        """What stands in a volume's place and was not written by ecibgen."""
        present = [entry for entry in self.entries_of(volume) if os.path.lexists(entry)]
        if not self.manifest_path(volume).exists():
            return present
        ours = self.files_of(volume)
        files = [
            path for entry in present for path in (entry, *entry.rglob("*")) if path.is_symlink() or not path.is_dir()
        ]
        names = {path: path.relative_to(self.directory).as_posix() for path in files}
        if ours is not None:
            return [path for path, name in names.items() if name not in ours]
        return [path for path, name in names.items() if not _OUR_NAMES.fullmatch(name)]

    def claim(self, volume: str, job: str, files: Mapping[str, str]) -> None:
        write_json(self.manifest_path(volume), {"job": job, "files": files})

    def withdraw(self, volume: str) -> None:
        """Take a volume of ours out of its place. Renaming first means that no half of it is ever seen there."""
        trash = self.staging / f"{volume}.withdrawn"
        trash.mkdir(parents=True, exist_ok=True)
        for entry in self.entries_of(volume):
            if entry.exists():
                entry.rename(trash / entry.name)
        shutil.rmtree(trash)


# What ecibgen would have written, for when a manifest is damaged
_OUR_NAMES = re.compile(
    r"ECIB\w{14}(\.(iso|sha256|vrt|mask\.tif|label\.txt)|_composite(_\d{3})?\.ntf"
    r"|/EPF/(TOC\.xml|SHAPEFILE/\w+_(frames|source)\.(shp|shx|dbf|prj)|\w{7,8}/\w{14}\.I\w\w))"
)
