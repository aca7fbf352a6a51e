"""The media that a volume may be sized for."""

from dataclasses import dataclass
from typing import Any

from ecibgen.job.values import parse_number, pick, scalar
from ecibgen.udf.descriptors import SECTOR

# The smaller of the +R and -R kinds; Blu-ray with its default spare area.
_DISC_SECTORS = {
    "dvd": 2_295_104,
    "dvd-dl": 4_171_712,
    "bd": 11_826_176,
    "bd-dl": 23_652_352,
    "bdxl": 47_305_728,
}
_BYTES = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12}
_BYTES |= {"kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}


@dataclass(frozen=True)
class Medium:
    name: str
    sectors: int | None
    """None for network delivery, which has no limit and no disc image."""

    def fill(self, size: int) -> float | None:
        return size / (self.sectors * SECTOR) if self.sectors else None


DISCS = tuple(Medium(name, sectors) for name, sectors in _DISC_SECTORS.items())
NETWORK = Medium("network", None)


def parse_medium(value: Any) -> Medium:
    text = scalar(value)
    if not text[:1].isdigit():
        name = pick(text, (*_DISC_SECTORS, NETWORK.name))
        return Medium(name, _DISC_SECTORS.get(name))
    size = parse_number(text, _BYTES)
    if not 10**6 <= size < SECTOR * 2**32:
        raise ValueError(f"a medium holds from 1 MB to 8 TB, not {text}; give a unit, as in 700MB")
    return Medium(text, int(size) // SECTOR)
