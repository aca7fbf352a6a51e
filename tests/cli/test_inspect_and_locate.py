import json

import pytest

import ecibgen
from ecibgen.cli.summaries import describe_nitf
from tests.support import position_in, run_cli, tags_of, texture


def test_inspect_reads_the_conformance_samples_as_gdal_does(real_data):
    paths = sorted((real_data / "nitf-jitc").iterdir())
    assert len(paths) == 8
    for path in paths:
        document, theirs = ecibgen.inspect(path), tags_of(path)
        assert document["header"]["FTITLE"] == theirs["NITF_FTITLE"]
        assert document["images"][0]["subheader"]["IID1"] == theirs["NITF_IID1"]
        tres = document["tres"] + document["images"][0]["tres"]
        assert {tre["tag"] for tre in tres} == {tag.split("_")[0] for tag in tags_of(path, "TRE")}
        assert describe_nitf(json.loads(json.dumps(document))).isascii()
    assert len(ecibgen.inspect(real_data / "nitf-jitc" / "ns3361c.nsf")["images"]) == 4


def test_inspect_shows_an_unknown_tre_raw(real_data):
    path = real_data / "ecrg-frames" / "000000009s0013.lf2"
    shown = run_cli("inspect", path).stdout
    assert tags_of(path, "TRE")["ACCPOB"][:60] in shown and "    ARV                000605184\n" in shown


def test_inspect_refuses_what_is_not_nitf(shop):
    result = run_cli("inspect", shop.raster("a.tif", texture(8, 8)))
    assert result.returncode == 2 and "a.tif: not a NITF 2.1" in result.stderr


def test_locate_agrees_with_a_built_frame(shop):
    shop.build(shop.raster("a.tif", texture(50, 50)))
    (frame,) = shop.frames
    location = ecibgen.locate(45.53, 3.6, "5m")
    column, row = position_in(frame, 3.6, 45.53, 5)
    assert frame.match(location.frame.name) and location.pixel == (int(row), int(column))
    assert (location.zone, location.cell, location.quadrant, location.overlap) == ("2", "45N003E", "B", None)
    west, south, east, north = ecibgen.locate_frame(frame).bbox
    assert [*position_in(frame, west, north, 5), *position_in(frame, east, south, 5)] == pytest.approx(
        [0, 0, 2304, 2304], abs=1e-4
    )


def test_locate_takes_negative_degrees_and_shows_the_overlap():
    location = json.loads(run_cli("locate", "-79.99", "-179.999", "--gsd", "1", "--json").stdout)
    assert (location["zone"], location["cell"], location["overlap"]["zone"]) == ("H", "80S180W", "J")


def test_locate_a_frame_across_180_degrees_and_of_a_non_standard_series():
    west, _, east, _ = ecibgen.locate(10, 179.9999, 5).frame.bbox
    assert 179.8 < west < 180 and -180 < east < -179.9
    name = ecibgen.locate(10, 10, 3).frame.name
    with pytest.raises(ecibgen.InputError, match="give the GSD"):
        ecibgen.locate_frame(name)
    assert ecibgen.locate_frame(name, 3) == ecibgen.locate(10, 10, 3).frame
