"""Mend an earlier release's volume, whose bytes cannot be made again: its image from its directory, or the reverse."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

from ecibgen.archive.trees import open_tree
from ecibgen.errors import BuildError
from ecibgen.pipeline.output.files import write_file
from ecibgen.pipeline.output.ledger import Ledger, VolumeRecord
from ecibgen.udf.writer import image_chunks


def can_restore(record: VolumeRecord, faulty: Collection[str]) -> bool:
    image = f"{record.id}.iso"
    return image in record.files and (set(faulty) == {image} or all("/" in path for path in faulty))


def restore(record: VolumeRecord, ledger: Ledger, produced: str) -> None:
    directory, image = ledger.output.directory, f"{record.id}.iso"
    for path in ledger.faulty(record):
        if path == image:
            root, names = directory / record.id, (name.partition("/")[2] for name in record.files if "/" in name)
            sizes = {name: (root / name).stat().st_size for name in sorted(names)}
            moment = datetime.strptime(produced, "%Y%m%d%H%M%S")
            chunks = image_chunks(record.id, moment, sizes, lambda name, root=root: [(root / name).read_bytes()])  # type: ignore[misc]
        else:
            chunks = iter([open_tree(directory / image).read(path.partition("/")[2])])
        staged = ledger.output.staging / "restored"
        if write_file(staged, chunks) != record.files[path]:
            raise BuildError(
                f"{directory / path} cannot be mended as it was; restore it, or build afresh with --replan"
            )
        (directory / path).parent.mkdir(parents=True, exist_ok=True)
        staged.replace(directory / path)
    ledger.write(replace(record, stats=ledger.stats_of(record.files)))
