"""The security fields that every NITF header has (MIL-STD-2500C Table 1)."""

from collections.abc import Mapping

from ecibgen.nitf.fields import Scope

Marking = Mapping[str, str]
"""The fields' values by their names, less the prefix that each header gives them."""

SECURITY_SIZES = {
    "CLAS": 1,
    "CLSY": 2,
    "CODE": 11,
    "CTLH": 2,
    "REL": 20,
    "DCTP": 2,
    "DCDT": 8,
    "DCXM": 4,
    "DG": 1,
    "DGDT": 8,
    "CLTX": 43,
    "CATP": 1,
    "CAUT": 40,
    "CRSN": 1,
    "SRDT": 8,
    "CTLN": 15,
}
"""The security fields, less the prefix that each header gives them."""


CLASSIFICATIONS = "URCST"  # lowest first

_EXEMPTIONS = (
    *(f"X{n}" for n in range(1, 9)),
    *(f"X25{n}" for n in range(1, 10)),  # as Table C-I spells them
    *(f"25X{n}" for n in range(1, 10)),  # as MIL-STD-2500C does
)


CHOICES = {
    "DCTP": ("DD", "DE", "GD", "GE", "O", "X"),
    "DCXM": _EXEMPTIONS,
    "DG": ("S", "C", "R"),
    "CATP": ("O", "D", "M"),
    "CRSN": tuple("ABCDEFG"),
}


_LEVELS = {"U": "UNCLASSIFIED", "R": "RESTRICTED", "C": "CONFIDENTIAL", "S": "SECRET", "T": "TOP SECRET"}


def marking_of(record: Scope, prefix: str) -> dict[str, str]:
    """A header's security fields, less their prefix. Those that NITF 2.0 lacks are blank."""
    return {name: record.get(prefix + name, "").strip() for name in SECURITY_SIZES}


def rank(classification: str) -> int:
    """-1 for what is no classification."""
    return CLASSIFICATIONS.find(classification) if len(classification) == 1 else -1


def banner(marking: Marking) -> str:
    """A marking as one line."""
    level, codewords, handling, release = (marking[name].strip() for name in ("CLAS", "CODE", "CTLH", "REL"))
    parts = _LEVELS.get(level, level), codewords, handling, release and f"REL TO {release}"
    return "//".join(filter(None, parts))
