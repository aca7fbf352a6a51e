"""The state of an output's volumes, and their seals."""

import getpass
import socket
from collections.abc import Sequence
from datetime import UTC, datetime

from ecibgen.errors import InputError, Problem
from ecibgen.pipeline.output.ledger import Ledger, VolumeRecord
from ecibgen.pipeline.output.owners import Owner
from ecibgen.results import Seal, Status, VolumeStatus


def status_of(ledger: Ledger) -> Status:
    volumes = (_status(ledger.read(name) or _unknown(name), ledger) for name in ledger.ids())
    return Status(output=str(ledger.output.directory), volumes=tuple(volumes))


def _unknown(name: str) -> VolumeRecord:
    return VolumeRecord(id=name, owner=Owner("", "", ""), files={})


def _status(record: VolumeRecord, ledger: Ledger) -> VolumeStatus:
    faults = ledger.faults(record)
    mend = "restore it from the disc, or undo its seal and run its job" if record.seal else "run its job to mend it"
    return VolumeStatus(
        id=record.id,
        job=str(record.owner),
        edition=record.edition,
        state="damaged" if faults else "sealed" if record.seal else "built",
        frames=len(record.frames),
        bytes=record.size,
        checksum=record.checksum,
        verdict=f"{faults[0]}; {mend}" if faults else "conforms",
        seal=record.seal,
    )


def set_seals(ledger: Ledger, names: Sequence[str], *, undo: bool) -> None:
    """All or none. Every byte is checked first, and a seal that stands is left as it is."""
    known, directory = ledger.ids(), ledger.output.directory
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            *(Problem(f"it has no volume {name}; `ecibgen status` lists them", directory) for name in unknown)
        )
    records = [ledger.read(name) or _unknown(name) for name in names or known if undo or not ledger.is_sealed(name)]
    faults = {record.id: ledger.faults(record, deep=True) for record in records if not undo}
    if damaged := [
        f"{name} cannot be sealed, since {own[0]}; run its job first" for name, own in faults.items() if own
    ]:
        raise InputError(*(Problem(message, directory) for message in damaged))
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    for record in records:
        ledger.set_seal(record.id, None if undo else Seal(now, _user(), record.checksum))


def _user() -> str:
    try:
        name = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        name = "unknown"
    return f"{name}@{socket.gethostname()}"
