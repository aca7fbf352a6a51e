"""The headers of NITF 2.0 (MIL-STD-2500A), which are only ever read."""

from ecibgen.nitf import headers
from ecibgen.nitf.fields import BINARY, INT, A, E, Field, N, Scope, Table, When, number
from ecibgen.nitf.headers import extensions, lengths

OVERFLOW_TAGS = ("Registered Extensions", "Controlled Extensions")

_SECURITY_SIZES = {"CLAS": 1, "CODE": 40, "CTLH": 40, "REL": 40, "CAUT": 20, "CTLN": 20, "DWNG": 6}
_DOWNGRADED_BY_AN_EVENT = "999998"


def _security(prefix: str) -> Table:
    return (
        *(Field(prefix + name, size, E) for name, size in _SECURITY_SIZES.items()),
        When(lambda scope: scope[f"{prefix}DWNG"] == _DOWNGRADED_BY_AN_EVENT, (Field(f"{prefix}DEVT", 40, E),)),
    )


def _as_in_2_1(table: Table, first: str, last: str | None = None) -> Table:
    names = [row.name if isinstance(row, Field) else None for row in table]
    return table[names.index(first) : names.index(last) + 1 if last else None]


def _look_up_bytes(scope: Scope) -> int:
    return number(scope, "NELUT") * (3 if scope["SCOLOR"] == "C" else 1)


FILE_HEADER: Table = (
    *_as_in_2_1(headers.FILE_HEADER, "FHDR", "OSTAID"),
    Field("FDT", 14, A),
    Field("FTITLE", 80, E),
    *_security("FS"),
    *_as_in_2_1(headers.FILE_HEADER, "FSCOP", "ENCRYP"),
    Field("ONAME", 27, E),
    *_as_in_2_1(headers.FILE_HEADER, "OPHONE", "HL"),
    *lengths("images", "NUMI", Field("LISH", 6, INT), Field("LI", 10, INT)),
    *lengths("graphics", "NUMS", Field("LSSH", 4, INT), Field("LS", 6, INT)),
    *lengths("labels", "NUML", Field("LLSH", 4, INT), Field("LL", 3, INT)),
    *_as_in_2_1(headers.FILE_HEADER, "NUMT"),
)

IMAGE_SUBHEADER: Table = (
    Field("IM", 2, A),
    Field("IID", 10, A),
    Field("IDATIM", 14, A),
    Field("TGTID", 17, A),
    Field("ITITLE", 80, E),
    *_security("IS"),
    *_as_in_2_1(headers.IMAGE_SUBHEADER, "ENCRYP", "ICORDS"),
    When(lambda scope: scope["ICORDS"] not in "N ", (Field("IGEOLO", 60, A),)),
    *_as_in_2_1(headers.IMAGE_SUBHEADER, "NICOM"),
)

SYMBOL_SUBHEADER: Table = (
    *_as_in_2_1(headers.GRAPHIC_SUBHEADER, "SY", "SNAME"),
    *_security("SS"),
    Field("ENCRYP", 1, INT),
    Field("STYPE", 1, A),
    Field("NLIPS", 4, INT),
    Field("NPIXPL", 4, INT),
    Field("NWDTH", 4, INT),
    Field("NBPP", 1, INT),
    *_as_in_2_1(headers.GRAPHIC_SUBHEADER, "SDLVL", "SLOC"),
    Field("SLOC2", 10, N),
    Field("SCOLOR", 1, A),
    Field("SNUM", 6, A),
    Field("SROT", 3, INT),
    Field("NELUT", 3, INT),
    Field("DLUT", _look_up_bytes, BINARY),
    *extensions("SXSHDL", "SXSOFL", "SXSHD"),
)

LABEL_SUBHEADER: Table = (
    Field("LA", 2, A),
    Field("LID", 10, A),
    *_security("LS"),
    Field("ENCRYP", 1, INT),
    Field("LFS", 1, A),
    Field("LCW", 2, INT),
    Field("LCH", 2, INT),
    Field("LDLVL", 3, INT),
    Field("LALVL", 3, INT),
    Field("LLOC", 10, N),
    Field("LTC", 3, BINARY),
    Field("LBC", 3, BINARY),
    *extensions("LXSHDL", "LXSOFL", "LXSHD"),
)

TEXT_SUBHEADER: Table = (
    Field("TE", 2, A),
    Field("TEXTID", 10, A),
    Field("TXTDT", 14, A),
    Field("TXTITL", 80, E),
    *_security("TS"),
    *_as_in_2_1(headers.TEXT_SUBHEADER, "ENCRYP"),
)

DATA_EXTENSION_SUBHEADER: Table = (
    Field("DE", 2, A),
    Field("DESTAG", 25, A),
    Field("DESVER", 2, INT),
    *_security("DES"),
    When(lambda scope: scope["DESTAG"].strip() in OVERFLOW_TAGS, (Field("DESOFLW", 6, A), Field("DESITEM", 3, INT))),
    *_as_in_2_1(headers.DATA_EXTENSION_SUBHEADER, "DESSHL"),
)

RESERVED_EXTENSION_SUBHEADER: Table = (
    Field("RE", 2, A),
    Field("RESTAG", 25, A),
    Field("RESVER", 2, INT),
    *_security("RES"),
    *_as_in_2_1(headers.RESERVED_EXTENSION_SUBHEADER, "RESSHL"),
)
