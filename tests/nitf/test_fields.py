import io

import jbpy
import pytest
from lxml import etree

from ecibgen.errors import FormatError
from ecibgen.nitf import headers
from ecibgen.nitf.fields import INT, A, Field, Loop, N, encode, walk
from ecibgen.nitf.file import KINDS, TEXT, read_nitf, write_nitf
from ecibgen.nitf.tres import TABLES
from tests.support import tags_of

ECRG = ["000000009s0013.lf2", "00000000hh0013.lf2"]


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        (Field("NAME", 4, A), "FIVE5", "NAME holds 4 characters"),
        (Field("NAME", 4, A), "caf\xe9", "BCS-A only"),
        (Field("NAME", 4, A), "a\nb", "BCS-A only"),
        (Field("COUNT", 2, INT), 100, "COUNT holds 2"),
        (Field("COUNT", 2, INT), -1, "digits only"),
        (Field("COUNT", 2, INT), None, "digits only"),
        (Field("LON", 6, N), "1.5", "LON holds 6"),
        (Field("LON", 3, N), "nan", "BCS-N only"),
    ],
)
def test_a_value_that_does_not_fit_is_an_error(field, value, message):
    with pytest.raises(FormatError, match=message):
        encode([field], {field.name: value})


def test_a_loop_fills_in_its_count_and_cannot_outgrow_it():
    table = [Field("N", 1, INT), Loop("items", "N", [Field("X", 2, A)])]
    assert encode(table, {"items": [{"X": "a"}, {}]}) == b"2a   "
    with pytest.raises(FormatError, match="N holds 1"):
        encode(table, {"items": [{}] * 10})


@pytest.mark.parametrize("name", ECRG)
def test_real_frames_parse_field_for_field_as_gdal_parses_them(real_data, name):
    path = real_data / "ecrg-frames" / name
    with path.open("rb") as file:
        nitf = read_nitf(file)
        texts = [segment.read(file).decode("latin-1") for segment in nitf.of_kind(TEXT)]
    image = nitf.segments[0]
    ours = {**nitf.fields, **image.fields, "FHDR": nitf.fields["FHDR"] + nitf.fields["FVER"]}
    theirs = {key[5:]: value for key, value in tags_of(path).items() if key[5:] in ours and key != "NITF_FBKGC"}
    assert len(theirs) > 55
    for key, value in theirs.items():
        assert ours[key].strip() == value or int(ours[key]) == int(value), key
    assert [text.strip() for text in texts] == [tags_of(path, "TEXT")[f"DATA_{i}"].strip() for i in range(len(texts))]

    parsed = {tre.get("name"): tre for tre in etree.fromstring(tags_of(path, "xml:TRE")["xml:TRE"])}
    known = [tre for tre in nitf.tres + image.tres if tre.tag in TABLES]
    assert {tre.tag for tre in known} == {"GEOPSB", "GEOLOB", "J2KLRA", "BNDPLB"}
    for tre in known:
        expected = [(field.get("name"), field.get("value")) for field in parsed[tre.tag].iter("field")]
        assert [(row.name, value.rstrip()) for _, row, value in walk(TABLES[tre.tag], tre.fields())] == expected


def test_real_files_are_written_back_byte_for_byte_and_agree_with_jbpy(real_data):
    paths = [*(real_data / "nitf-jitc").iterdir(), *(real_data / "ecrg-frames").iterdir()]
    assert len(paths) == 10
    for path in paths:
        file = io.BytesIO(path.read_bytes())
        nitf = read_nitf(file)
        assert write_nitf(nitf.fields, [(s.kind, s.fields, s.read(file)) for s in nitf.segments]) == file.getvalue()
        theirs = jbpy.Jbp()
        with path.open("rb") as stream:
            theirs.load(stream)
        for segment, other in zip(nitf.of_kind(KINDS[0]), theirs["ImageSegments"], strict=True):
            for name, row, value in walk(headers.IMAGE_SUBHEADER, segment.fields):
                if name in other["subheader"] and isinstance(value, str):
                    assert value.encode("latin-1") == other["subheader"][row.name].encoded_value
