"""Finished frames, each with a record of what it was made from. Volumes are hard links to them."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from ecibgen.arc.grid import Frame
from ecibgen.pipeline.files import read_json, sha256_of, write_file, write_json
from ecibgen.pipeline.fingerprint import fingerprint


@dataclass(frozen=True, slots=True)
class FrameRecord:
    inputs: str
    """The fingerprint of all that the frame's bytes follow from."""
    name: str | None = None
    """None for a place that proved to have no imagery, and so has no file."""
    size: int = 0
    sha256: str = ""
    produced: str = ""
    sources: tuple[str, ...] = ()


@dataclass(frozen=True)
class FrameStore:
    directory: Path

    def path(self, frame: Frame) -> Path:
        return self.directory / frame.zone.code / str(frame.row) / f"{frame.column}.ntf"

    def find(self, frame: Frame, inputs: str) -> FrameRecord | None:
        """The record of a frame made from these inputs, if it and its file are whole."""
        saved = read_json(self.path(frame).with_suffix(".json"))
        try:
            record = FrameRecord(**saved["record"] | {"sources": tuple(saved["record"]["sources"])})
            if saved["check"] != fingerprint(record) or record.inputs != inputs:
                return None
        except (KeyError, TypeError):
            return None
        return record if record.name is None or sha256_of(self.path(frame)) == record.sha256 else None

    def put_file(self, frame: Frame, data: bytes) -> str:
        return write_file(self.path(frame), [data])

    def put_record(self, frame: Frame, record: FrameRecord) -> FrameRecord:
        if record.name is None:
            self.path(frame).unlink(missing_ok=True)
        write_json(self.path(frame).with_suffix(".json"), {"record": asdict(record), "check": fingerprint(record)})
        return record

    def keep_only(self, frames: Iterable[Frame]) -> None:
        wanted = {(frame.zone.code, str(frame.row), str(frame.column)) for frame in frames}
        for path in self.directory.glob("*/*/*"):
            if (*path.parts[-3:-1], path.stem) not in wanted:
                path.unlink()
