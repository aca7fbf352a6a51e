"""The marker segments of a JPEG 2000 codestream (ISO/IEC 15444-1 Annex A)."""

from dataclasses import dataclass
from enum import IntEnum

from ecibgen.errors import FormatError

_MOST_SEGMENTS = 10_000


class Marker(IntEnum):
    SIZ = 0x51
    COD = 0x52
    COC = 0x53
    PLT = 0x58
    QCD = 0x5C
    QCC = 0x5D
    POC = 0x5F
    SOT = 0x90
    SOD = 0x93


@dataclass(frozen=True)
class Headers:
    """The main header and the first tile-part's."""

    segments: list[tuple[int, bytes]]
    tile_start: int
    data_start: int

    def all(self, marker: Marker) -> list[bytes]:
        return [body for code, body in self.segments if code == marker]

    def packet_lengths(self) -> list[int]:
        lengths, value = [], 0
        for body in self.all(Marker.PLT):
            for byte in body[1:]:
                value = (value << 7 | byte & 0x7F) & 0xFFFFFFFF
                if byte < 0x80:
                    lengths.append(value)
                    value = 0
        return lengths


def read_headers(stream: bytes) -> Headers:
    if stream[:4] != b"\xff\x4f\xff\x51":
        raise FormatError("it is in a JP2 wrapper" if stream[4:8] == b"jP  " else "it does not begin with SOC and SIZ")
    segments: list[tuple[int, bytes]] = []
    at, tile_start = 2, 0
    while len(segments) < _MOST_SEGMENTS:
        if at + 4 > len(stream) or stream[at] != 0xFF:
            raise FormatError(f"there is no marker at byte {at}")
        code, length = stream[at + 1], int.from_bytes(stream[at + 2 : at + 4])
        if code == Marker.SOD and tile_start:
            return Headers(segments, tile_start, at + 2)
        if length < 2 or at + 2 + length > len(stream):
            raise FormatError(f"the marker at byte {at} has an impossible length")
        if code == Marker.SOT:
            tile_start = at
        segments.append((code, stream[at + 4 : at + 2 + length]))
        at += 2 + length
    raise FormatError("its headers do not end")
