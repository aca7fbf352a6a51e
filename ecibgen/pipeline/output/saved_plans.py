"""What a job keeps between its runs: jobs/KEY-EEE.json says whose it is, and two files of `codec` lie beside it."""

import logging
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ecibgen.job.loader import LoadedJob
from ecibgen.pipeline.output import codec
from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.files import read_json, write_file, write_json
from ecibgen.pipeline.output.owners import Owner

log = logging.getLogger("ecibgen")


@dataclass(frozen=True)
class SavedPlan:
    output: Output
    owner: Owner
    edition: int
    home: Path
    """The job file's folder."""
    moved: tuple[str, str] | None
    """The folder that held both it and the output when they were saved, and the one that does now."""

    @classmethod
    def of(cls, loaded: LoadedJob) -> "SavedPlan":
        output, owner, edition = Output(loaded.job.output), Owner.of(loaded), loaded.job.product.edition
        home = loaded.document.place.file.absolute().parent
        output.check_format()
        found = []
        for path in sorted((output.private / "jobs").glob(f"*-{edition:03}.json")):
            saved = read_json(path)
            try:
                other = Owner(**saved["owner"])
                if owner.is_same_as(other, output.directory):
                    found.append((other.file != owner.file, other.key, _move(saved, home, output.directory)))
            except (KeyError, TypeError):
                continue
        _, key, moved = min(found, default=(False, owner.key, None))
        return cls(output, replace(owner, key=key), edition, home, moved)

    def _path(self, kind: str) -> Path:
        return self.output.private / "jobs" / f"{self.owner.key}-{self.edition:03}.{kind}"

    def read(self, kind: str) -> Any:
        """None if there is none that can be read."""
        try:
            return codec.decode(self._path(kind).read_bytes(), self.moved)
        except FileNotFoundError:
            return None
        except ValueError as error:
            log.warning("%s cannot be used, as %s; the job is planned afresh", self._path(kind), error)
            return None

    def write(self, **values: Any) -> None:
        for kind, value in values.items():
            write_file(self._path(kind), [codec.encode(value)])
        places = {"home": str(self.home), "output": str(self.output.directory)}
        write_json(self._path("json"), {"owner": asdict(self.owner), **places})


def _move(saved: dict[str, Any], home: Path, output: Path) -> tuple[str, str] | None:
    before, now = (Path(saved["home"]), Path(saved["output"])), (home, output)
    if before == now or home.anchor != output.anchor or before[0].anchor != before[1].anchor:
        return None
    old, new = (os.path.commonpath(pair) for pair in (before, now))
    is_whole = [path.relative_to(old) for path in before] == [path.relative_to(new) for path in now]
    return (old + os.sep, new + os.sep) if is_whole else None
