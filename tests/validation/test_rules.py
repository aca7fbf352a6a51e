"""Each rule, by damaging a good volume."""

import io
import json
import re
import shutil
import struct
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import Affine

import ecibgen
from ecibgen.errors import FormatError
from ecibgen.frame import openjpeg
from ecibgen.frame.codestream import decode, encode_fast
from ecibgen.nitf.fields import walk
from ecibgen.nitf.file import read_nitf, tre_area, write_nitf
from ecibgen.nitf.headers import FILE_HEADER
from ecibgen.nitf.listing import listing
from ecibgen.nitf.tres import Tre
from ecibgen.udf.descriptors import tagged
from ecibgen.udf.reader import read_image
from ecibgen.udf.writer import image_chunks
from ecibgen.validation.frames import check_frame
from ecibgen.validation.rules import RULES, Findings
from tests.support import UTM, Workshop, run_cli, texture

ID = "ECIBU45N003EIBX001"


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    """Two frames, side by side."""
    shop = Workshop(tmp_path_factory.mktemp("good"))
    (shop.directory / "eula.txt").write_text("Terms\nand conditions")
    scene = shop.raster("a.tif", texture(900, 900), transform=UTM["transform"] * Affine.translation(1500, 0))
    product = {"polygons": "both", "frame_description": "About"}
    security = {"control_handling": "DS"}
    assert (
        shop.build({"path": scene, "license": "eula.txt"}, media="dvd", product=product, security=security).frames == 2
    )
    return shop


class Volume:
    def __init__(self, out):
        self.root, self.iso = out / ID, out / f"{ID}.iso"
        self.epf = self.root / "EPF"
        self.frame, self.other = sorted(self.epf.glob("45N003E/*"), reverse=True)
        self.target, self.options = self.root, {}

    def edit(self, path, old, new, count=1):
        data = (self.epf / path).read_bytes()
        changed, made = re.subn(old, new, data, count=count, flags=re.DOTALL)
        assert made
        (self.epf / path).write_bytes(changed)

    def toc(self, old, new, count=1):
        self.edit("TOC.xml", old.encode(), new.encode(), count)

    def rewrite(self, change):
        """Let `change` alter the header, the image's fields and TREs, and the segments' data."""
        file = io.BytesIO(self.frame.read_bytes())
        nitf = read_nitf(file)
        data = [segment.read(file) for segment in nitf.segments]
        change(nitf, data)
        nitf.segments[0].fields |= tre_area("IXSHDL", "IXSOFL", "IXSHD", nitf.segments[0].tres)
        nitf.fields |= tre_area("XHDL", "XHDLOFL", "XHD", nitf.tres)
        self.frame.write_bytes(
            write_nitf(nitf.fields, [(s.kind, s.fields, d) for s, d in zip(nitf.segments, data, strict=True)])
        )

    def fields(self, segment, **values):
        self.rewrite(lambda nitf, _: (nitf if segment is None else nitf.segments[segment]).fields.update(values))

    def tre(self, tag, change):
        def apply(nitf, _):
            for owner in (nitf, nitf.segments[0]):
                altered = [Tre(t.tag, change(t.data)) if t.tag == tag else t for t in owner.tres]
                owner.tres = [t for t in altered if t.data is not None]

        self.rewrite(apply)

    def stream(self, change):
        self.rewrite(lambda _, data: data.__setitem__(0, change(data[0])))

    def marker(self, code, offset, value):
        self.stream(lambda s: put(s, s.index(bytes([0xFF, code])) + 4 + offset, value))

    def encode(self, ratios):
        self.stream(lambda s: openjpeg.compress(decode(s) ^ texture(2304, 2304, grain=0.5)[0, :, :, None], ratios))

    def repaint(self, change):
        self.stream(lambda s: encode_fast(change(decode(s)), 353_894))
        self.deep()
        self.target = self.frame

    def call_it(self, name):
        self.toc(ID[5:15], name[5:15], 0)
        self.target = self.root.rename(self.root.with_name(name))

    def image(self, change=None, label=ID):
        files = {p.relative_to(self.root).as_posix(): p.read_bytes() for p in self.root.rglob("*") if p.is_file()}
        sizes = {path: len(data) for path, data in files.items()}
        data = b"".join(image_chunks(label, datetime(2026, 1, 1), sizes, lambda path: [files[path]]))
        self.iso.write_bytes(change(data) if change else data)
        self.target = self.iso

    def deep(self, *_):
        self.options["deep"] = True

    def check(self):
        (result,) = ecibgen.validate(self.target, **self.options)
        return result


def put(data, at, value):
    return data[:at] + value + data[at + len(value) :]


def least_tres(nitf, _):
    image = nitf.segments[0]
    image.tres = [
        Tre("ACCHZB", b"01M  00012   000") if t.tag == "ACCHZB" else t for t in image.tres if t.tag != "SNSPSB"
    ]


def revision_1_02(image):
    at = 35 * 2048
    return put(image, at, tagged(6, 35, put(image[at + 16 : at + 446], 224, b"\x02\x01")))


def garbled(stream):
    """Packet headers that promise more data than there is."""
    return put(stream, stream.index(b"\xff\x91") + 6, b"\xfe\xfe\xfe\xfe\xfe")


@pytest.fixture
def volume(good, tmp_path):
    return Volume(shutil.copytree(good.out, tmp_path / "out"))


SHP = "SHAPEFILE/45N003E_frames"
SOURCE = "SHAPEFILE/45N003EU_source"
DAMAGE = [
    ("file-unreadable", lambda v: v.frame.open("wb").truncate(300 << 20)),
    ("nitf-structure", lambda v: v.frame.write_bytes(v.frame.read_bytes()[:-9])),
    ("nitf-structure", lambda v: v.frame.write_bytes(v.frame.read_bytes() + b"more")),
    ("nitf-structure", lambda v: v.frame.write_bytes(b"")),
    ("field-characters", lambda v: v.edit(v.frame, b"BF01A", b"BF01\x07")),
    ("field-characters", lambda v: v.edit(v.frame, b"Terms\r\n", b"Terms \n")),
    ("field-value", lambda v: v.fields(None, FDT="20261331000000")),
    ("field-value", lambda v: v.fields(0, IDATIM="20240101000000")),
    ("field-value", lambda v: v.fields(1, TEXTID="OTHER")),
    ("field-value", lambda v: v.tre("GEOPSB", lambda d: d.replace(b"WGE", b"NAS"))),
    ("field-value", lambda v: v.tre("J2KLRA", lambda d: d.replace(b"533333", b"400000"))),
    ("field-value", lambda v: v.tre("ACCHZB", lambda d: put(d, 2, b"FT "))),
    ("tre-missing", lambda v: v.tre("ACCHZB", lambda _: None)),
    ("tre-missing", lambda v: [v.tre(tag, lambda _: None) for tag in ("SNSPSB", "BNDPLB")]),
    ("tre-structure", lambda v: v.tre("SNSPSB", lambda d: d + b" ")),
    ("tre-unexpected", lambda v: v.rewrite(lambda nitf, _: nitf.segments[0].tres.append(Tre("OTHERA", b"1")))),
    ("codestream-structure", lambda v: v.stream(lambda s: s[:-5000])),
    ("codestream-structure", lambda v: v.stream(lambda s: b"\0\0\0\x0cjP  \r\n\x87\n" + s)),
    ("codestream-profile", lambda v: v.marker(0x51, 0, b"\0\0")),
    ("codestream-profile", lambda v: v.marker(0x52, 1, b"\0")),
    ("codestream-profile", lambda v: v.marker(0x52, 9, b"\1")),
    ("codestream-profile", lambda v: v.marker(0x52, 10, b"\x77")),
    ("codestream-profile", lambda v: v.marker(0x5C, 0, b"\x22")),
    ("codestream-rate", lambda v: v.encode([256, 128, 64, 32, 14.5])),
    ("codestream-layers", lambda v: v.encode([100, 80, 64, 32, 16])),
    ("codestream-decode", lambda v: v.deep(v.stream(garbled))),
    ("frame-name", lambda v: v.fields(None, FTITLE="other")),
    ("frame-name", lambda v: v.frame.rename(v.frame.with_name("ZZZZZZZZZZ001A.IB2"))),
    ("frame-position", lambda v: v.tre("GEOLOB", lambda d: put(d, 9, b"002001792"))),
    ("frame-position", lambda v: v.tre("GEOLOB", lambda d: put(d, 27, b"9"))),
    ("frame-position", lambda v: v.fields(0, IGEOLO="+45.000+003.000" * 4)),
    ("frame-position", lambda v: v.frame.write_bytes(v.other.read_bytes())),
    ("frame-bands", lambda v: v.frame.rename(v.frame.with_suffix(".IH2"))),
    ("polygon-open", lambda v: v.tre("BNDPLB", lambda d: d[:-3] + b"123")),
    ("polygon-outside", lambda v: v.tre("BNDPLB", lambda d: put(d, 34, b"+004"))),
    ("marking-low", lambda v: v.fields(0, ISCLAS="S")),
    ("marking-low", lambda v: v.fields(None, FSCLAS="S")),
    ("marking-low", lambda v: v.toc(r"(<frame .*?<classification>)U", r"\1S")),
    ("marking-differs", lambda v: v.toc("<classification>U", "<classification>S")),
    ("marking-differs", lambda v: v.toc("<control_handling>DS", "<control_handling>")),
    ("volume-structure", lambda v: (v.epf / "TOC.xml").unlink()),
    ("volume-structure", lambda v: (v.epf / "frames").mkdir()),
    ("volume-structure", lambda v: v.epf.rename(v.root / "DATA")),
    ("volume-structure", lambda v: (v.frame.unlink(), v.frame.symlink_to(v.iso))),
    ("volume-stray", lambda v: (v.epf / "Thumbs.db").touch()),
    ("volume-id", lambda v: v.toc("EIBX", "EIDX", 0)),
    ("volume-id", lambda v: v.toc("<product_edition>001", "<product_edition>002")),
    ("volume-id", lambda v: v.toc("45N003EIBX", "45N004EIBM", 0)),
    ("volume-zone", lambda v: v.frame.rename(v.frame.with_suffix(".IB1"))),
    ("frame-directory", lambda v: v.frame.parent.rename(v.epf / "45N007E")),
    ("frame-repeated", lambda v: shutil.copy(v.frame, str(v.frame).replace("001A", "002A"))),
    ("toc-xml", lambda v: v.toc("</product>", "")),
    ("toc-xml", lambda v: v.toc("<Table", '<!DOCTYPE a [<!ENTITY e SYSTEM "../../eula.txt">]><Table')),
    ("toc-schema", lambda v: v.toc('file_status="new"', 'file_status="old"')),
    ("toc-value", lambda v: v.toc('gsd="5"', 'gsd="1"')),
    ("toc-count", lambda v: v.toc("<number_of_frames>2", "<number_of_frames>3")),
    ("toc-count", lambda v: v.toc('number_of_sources="1"', 'number_of_sources="2"')),
    ("toc-path", lambda v: v.toc(r"\./45N003E/", "../../")),
    ("toc-file-missing", lambda v: v.frame.unlink()),
    ("toc-file-unlisted", lambda v: v.toc("<frame .*?</frame>", "")),
    ("toc-rectangle", lambda v: v.toc(r"<lat_lon>\+45", "<lat_lon>+44")),
    ("toc-rectangle", lambda v: v.toc(r",\+003\.", ",+013.", 5)),
    ("shapefile-missing", lambda v: (v.epf / f"{SHP}.prj").unlink()),
    ("shapefile-structure", lambda v: (v.epf / f"{SHP}.shp").write_bytes(b"junk" * 40)),
    ("shapefile-structure", lambda v: v.edit(f"{SOURCE}.dbf", b"Img_Date", b"Img_Dayy")),
    ("shapefile-content", lambda v: v.edit(f"{SHP}.dbf", b"001A", b"009A")),
    ("shapefile-content", lambda v: v.edit(f"{SHP}.shp", b"^(.{156}).{8}", lambda m: m[1] + struct.pack("<d", 3.4))),
    ("shapefile-content", lambda v: v.edit(f"{SOURCE}.dbf", b"20200506", b"6/5/2020")),
    ("marking-form", lambda v: v.fields(0, ISDCDT="20400101")),
    ("marking-form", lambda v: v.fields(0, ISDCTP="GD", ISDG="S", ISDGDT="20400101")),
    ("subheader-short", lambda v: v.rewrite(least_tres)),
    ("tre-form", lambda v: v.tre("ACCHZB", lambda d: re.sub(rb"\+45\.(\d{10})\d", rb"+045.\1", d))),
    ("sensor-missing", lambda v: v.tre("SNSPSB", lambda _: None)),
    ("polygon-padding", lambda v: v.repaint(lambda pixels: pixels * 0)),
    ("polygon-imagery", lambda v: v.repaint(lambda pixels: pixels | 128)),
    ("volume-extent", lambda v: v.call_it(ID.replace("X001", "M001"))),
    ("media-overflow", lambda v: v.options.update(media="1MB")),
    ("udf-structure", lambda v: v.image(lambda d: d[: len(d) // 2])),
    ("udf-structure", lambda v: v.image(lambda d: d[:-2048])),
    ("udf-structure", lambda v: v.image(lambda d: put(d, 259 * 2048 + 60, b"\1"))),
    ("udf-revision", lambda v: v.image(revision_1_02)),
    ("udf-label", lambda v: v.image(label="MYDISC")),
    ("checksum-differs", lambda v: v.deep(v.stream(lambda s: put(s, len(s) - 9, b"\1\2")))),
    ("checksum-differs", lambda v: v.deep(v.image())),
    ("checksum-absent", lambda v: v.deep(v.iso.with_suffix(".sha256").unlink())),
]


def test_every_rule_has_a_case():
    assert {code for code, _ in DAMAGE} == set(RULES)


@pytest.mark.parametrize(("code", "damage"), DAMAGE, ids=[f"{code}-{i}" for i, (code, _) in enumerate(DAMAGE)])
@pytest.mark.slow
def test_damage_is_found(volume, code, damage):
    damage(volume)
    result = volume.check()
    assert code in {finding.code for finding in result.findings}
    assert result.conforms == (RULES[code][0] == "warning"), result.findings


def test_a_good_volume_has_no_findings_in_any_form(volume):
    results = ecibgen.validate(volume.root, volume.epf, volume.iso, volume.frame, deep=True, media="dvd")
    assert [(r.kind, r.frames, r.findings) for r in results] == [("volume", 2, ())] * 2 + [
        ("image", 2, ()),
        ("frame", 1, ()),
    ]
    assert len(ecibgen.validate(volume.root.parent)) == 2


def test_what_the_specification_allows_and_we_do_not_write(volume):
    volume.tre("SNSPSB", lambda _: None)
    volume.fields(0, ISORCE="", ICORDS=" ", IID2="", COMRAT="0052")
    volume.toc(r"\./45N003E/", r".\\45n003e\\", 0)
    volume.toc(r"<shapefile>\s*<file_name>", r"<shapefile><file_name>.\\SHAPEFILE\\")
    cell = "".join(f"<lat_lon>{point}</lat_lon>" for point in ("46,3", "46,4", "45,4", "45,3", "46,3"))
    volume.toc("<bounding_rectangle>.*?</bounding_rectangle>", f"<bounding_rectangle>{cell}</bounding_rectangle>")
    for path in sorted(volume.root.rglob("*"), reverse=True):
        path.rename(path.with_name(path.name.lower()))
    assert volume.check().findings == ()


def test_every_fixed_field_is_checked(good):
    """Changing any field of any header gives a finding, unless the tables leave its value to the producer."""
    path = good.frames[0]
    data = path.read_bytes()
    nitf = read_nitf(io.BytesIO(data))
    free = {"OSTAID", "ONAME", "OPHONE", "TGTID", "ISORCE", "TXTITL"}
    free |= {p + name for p in ("FS", "IS", "TS") for name in ("CODE", "CTLH", "REL", "CLTX", "CAUT", "CTLN")}
    starts = [0, int(nitf.fields["HL"]), nitf.segments[1].offset - 282]
    tables = [(FILE_HEADER, nitf.fields), *((s.kind.table, s.fields) for s in nitf.segments[:2])]
    for at, (table, record) in zip(starts, tables, strict=True):
        for name, _, value in walk(table, record):
            found = Findings("frame")
            check_frame(put(data, at, b"9" if data[at : at + 1] != b"9" else b"8"), path.name, found, deep=False)
            assert found.items or name in free, name
            at += len(value)


@pytest.mark.slow
def test_the_command(volume):
    assert run_cli("validate", volume.root).stdout.endswith("the volume conforms (2 frames, 0 errors, 0 warnings)\n")
    volume.fields(0, ICAT="MAP")
    result = run_cli("validate", "--json", volume.frame)
    (finding,) = json.loads(result.stdout)["results"][0]["findings"]
    assert result.returncode == 1 and finding == {
        "code": "field-value",
        "severity": "error",
        "file": volume.frame.name,
        "field": "ICAT",
        "expected": "VIS",
        "found": "MAP",
        "clause": "Table C-III",
    }
    assert run_cli("validate", volume.root / "absent").returncode == 2


def test_a_build_does_not_publish_what_does_not_conform(shop, monkeypatch):
    monkeypatch.setattr("ecibgen.frame.profile.igeolo", lambda _: "+00.000+000.000" * 4)
    with pytest.raises(ecibgen.BuildError, match=r"not published\n.*frame-position"):
        shop.build(shop.raster("a.tif", texture(50, 50)), media="dvd")
    assert not list(shop.out.glob("ECIB*"))


def mutations(span):
    some_bytes = st.binary(min_size=1, max_size=4) | st.sampled_from([b"99999", b"00000", b"     ", b"-", b"\xff\xff"])
    return st.lists(st.tuples(st.integers(0, span), some_bytes), min_size=1, max_size=4)


def mutated(data, changes, start=0):
    for at, value in changes:
        data = put(data, (start + at) % len(data), value)
    return data


@settings(max_examples=500)
@given(mutations(4500), st.booleans(), st.integers(0, 30_000))
@pytest.mark.slow
def test_no_damage_to_a_frame_crashes_the_readers(good, changes, in_codestream, cut):
    data = good.frames[0].read_bytes()
    start = data.index(b"\xff\x4f\xff\x51")
    data = mutated(data, [(at % 200, v) for at, v in changes], start) if in_codestream else mutated(data, changes)
    data = data[:cut] if cut % 10 == 1 else data
    found = Findings("frame")
    check_frame(data, good.frames[0].name, found, deep=False)
    try:
        json.dumps(listing(read_nitf(io.BytesIO(data))))
    except FormatError:
        assert "nitf-structure" in {finding.code for finding in found.items}


@settings(max_examples=400)
@given(st.sampled_from([32, 34, 35, 64, 256, 257, *range(259, 278)]), mutations(480))
@pytest.mark.slow
def test_no_damage_to_an_image_crashes_the_reader(good, sector, changes):
    image = (good.out / f"{ID}.iso").read_bytes()
    at = sector * 2048
    tag, length, location = struct.unpack_from("<H8xHI", image, at)
    damaged = mutated(image[at : at + 2048], changes, 16)
    # With its checksums made good, the damage gets past the first line of defence.
    image = put(image, at, put(damaged, 0, tagged(tag, location, damaged[16 : 16 + length])))
    try:
        files = read_image(io.BytesIO(image)).files
    except FormatError:
        return
    assert all(offset + size <= len(image) for extents in files.values() for offset, size in extents)


@settings(max_examples=150)
@given(
    st.sampled_from(["TOC.xml", *(f"{s}.{e}" for s in (SHP, SOURCE) for e in ("shp", "shx", "dbf", "prj"))]),
    mutations(4000),
)
@pytest.mark.slow
def test_no_damage_to_a_toc_or_shapefile_crashes_the_validator(good, name, changes):
    path = good.out / ID / "EPF" / name
    original = path.read_bytes()
    try:
        path.write_bytes(mutated(original, changes))
        (result,) = ecibgen.validate(good.out / ID)
    finally:
        path.write_bytes(original)
    assert result.frames == 2


def test_a_frame_in_both_the_directory_and_the_image_is_decoded_once(good, tmp_path, monkeypatch):
    volume, checked = Volume(shutil.copytree(good.out, tmp_path / "out")), []

    def counting(data, *arguments, **options):
        checked.append(data)
        return check_frame(data, *arguments, **options)

    monkeypatch.setattr("ecibgen.validation.volumes.check_frame", counting)
    assert len(ecibgen.validate(tmp_path / "out", deep=True)) == 2 and len(checked) == 2
    volume.frame.write_bytes(volume.frame.read_bytes().replace(b"\xff\x91\x00\x04", b"\xff\x90\x00\x04", 1))
    results = {result.kind: result for result in ecibgen.validate(tmp_path / "out", deep=True)}
    assert len(checked) == 2 + 3 and results["volume"].findings and not results["image"].findings
