"""The output directory: its lock, its saved state, and which of its files are ecibgen's own.

.ecibgen/state.json        the version of this layout
.ecibgen/begun-EEE-TIME    when each edition was begun; format 1 had one time for all
.ecibgen/jobs/             each job's decisions, and the outline of its plan: see saved_plans
.ecibgen/frames/           see frame_store
.ecibgen/volumes/          each volume's record, seal and untold change: see ledger
.ecibgen/facts/            what the reports say of each volume, and of the last run
.ecibgen/thumbnails/       the scenes in small, for planning
.ecibgen/written/          the checksums of the reports, seamlines and clouds
.ecibgen/staging/          volumes that are not yet complete
"""

import hashlib
import itertools
import logging
import os
import re
import shutil
from collections.abc import Iterator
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

FORMAT = 2


@dataclass(frozen=True)
class Output:
    directory: Path

    @property
    def private(self) -> Path:
        return self.directory / ".ecibgen"

    def frames_of(self, job: str) -> FrameStore:
        return FrameStore(self.private / "frames", job)

    @property
    def thumbnails(self) -> Path:
        return self.private / "thumbnails"

    @property
    def logs(self) -> Path:
        return self.directory / "logs"

    @property
    def staging(self) -> Path:
        return self.private / "staging"

    def check_format(self) -> None:
        state = read_json(self.private / "state.json")
        if isinstance(version := state.get("format"), int) and version > FORMAT:
            message = f"a later ecibgen wrote it (format {version}); upgrade, or choose another output"
            raise InputError(Problem(message, self.private / "state.json"))

    def production_time(self, product: Product, begun: str | None = None) -> str:
        """CCYYMMDDhhmmss: the job's, or SOURCE_DATE_EPOCH, or when this edition was begun here."""
        begun = begun or self.begun(product.edition)
        if product.production_date:
            return product.production_date.replace("-", "0")
        if epoch := os.environ.get("SOURCE_DATE_EPOCH", "").strip():
            if not re.fullmatch(r"[0-9]{1,10}", epoch):
                raise InputError(Problem(f"SOURCE_DATE_EPOCH is {epoch!r}; set it to whole seconds since 1970"))
            return f"{datetime.fromtimestamp(int(epoch), UTC):%Y%m%d%H%M%S}"
        return begun

    def begun(self, edition: int) -> str:
        """The time is also the name of an empty file, which outlasts damage to any file's contents."""
        self.check_format()
        saved = [path.name[-14:] for path in self.private.glob(f"begun-{edition:03}-{'[0-9]' * 14}")]
        editions = {path.stem[-3:] for path in self.private.glob("volumes/ECIB*.json")}
        if not saved and (f"{edition:03}" in editions or not editions):
            saved = [path.name[-14:] for path in self.private.glob(f"begun-{'[0-9]' * 14}")]
        return min(saved, default=f"{datetime.now(UTC):%Y%m%d%H%M%S}")

    def begin(self, edition: int, begun: str) -> None:
        if not any(self.private.glob(f"begun-{edition:03}-*")):
            (self.private / f"begun-{edition:03}-{begun}").touch()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process ends, however that happens."""
        self.check_format()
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
            shutil.rmtree(self.staging, ignore_errors=True)
            for directory in (self.directory, self.directory / "reports", self.private, *self.private.glob("*/")):
                for left_over in directory.glob(f".{'[0-9a-f]' * 32}{PARTIAL}"):
                    left_over.unlink()
            yield
        finally:
            shutil.rmtree(self.staging, ignore_errors=True)
            lock.release()

    def remove_if_ours(self, name: str) -> None:
        digest = sha256_of(self.directory / name)
        if digest and (self.private / "written" / digest).exists():
            (self.directory / name).unlink()
            (self.private / "written" / digest).unlink()

    def write_beside(self, name: str, data: bytes) -> Path:
        """Write a file of the whole job's. If one is there that we did not write, or that was edited, it stays."""
        ledger, digest = self.private / "written", hashlib.sha256(data).hexdigest()
        path = self.directory / name
        for count in itertools.count(1):
            found = sha256_of(path)
            if not os.path.lexists(path) or found == digest or (found and (ledger / found).exists()):
                break
            path = (self.directory / name).with_stem(f"{Path(name).stem}-{count}")
        if path != self.directory / name:
            log.warning("%s is not as ecibgen wrote it, and stays; the new one is %s", name, path.name)
        # An empty file is named for each checksum, before the file that has it is written.
        write_file(ledger / digest, [])
        write_file(path, [data])
        if found and found != digest:
            (ledger / found).unlink(missing_ok=True)
        return path
