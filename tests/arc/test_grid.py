from fractions import Fraction

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from ecibgen.arc.cells import Cell, south_west_corner
from ecibgen.arc.grid import check_gsd, zone, zone_at, zones
from ecibgen.arc.names import FrameName, VolumeId, data_series, series_bands, series_gsd
from ecibgen.arc.shapes import frames_touching, from_zone, geographic_bounds, geographic_box, to_zone

# Tables A-IV to A-VII. For each zone: subframe rows, frame rows, equatorward and poleward extent,
# subframe columns, frame columns, east-west constant. A-V prints zone 3's 78 rows as 708.
TABLES = {
    ("5", 2001792, (1162, 195, 2001024, 79.9693075)): """
        1854 309 0 32.0084404 19254 3209 7393152
        936 156 31.9048533 48.0644542 15762 2627 6051840
        468 78 47.9608671 56.0406676 12804 2134 4915200
        468 78 55.9370804 64.0168809 10374 1729 3983232
        240 40 63.9132937 68.0567811 8508 1418 3266688
        240 40 67.9531939 72.0966814 7152 1192 2744448
        234 39 71.9930942 76.0329944 5736 956 2201472
        240 40 75.9294073 80.0728947 4296 716 1648512""",
    ("1", 10009728, (5796, 967, 10008576, 79.9838877)): """
        9270 1545 0 32.0059846 96270 16045 36966528
        4644 774 31.9852687 48.0193348 78804 13134 30259200
        2322 387 47.9986189 56.0156520 64002 10667 24576000
        2322 387 55.9949361 64.0119692 51870 8645 19916928
        1164 194 63.9912533 68.0101277 42534 7089 16332672
        1164 194 67.9894119 72.0082863 35736 5956 13721472
        1164 194 71.9875705 76.0064449 28668 4778 11008128
        1164 194 75.9857291 80.0046035 21468 3578 8243328""",
    ("0.5", 20019072, (11590, 1933, 20020608, 79.9957800)): """
        18540 3090 0 32.0065985 192534 32089 73932672
        9276 1546 31.9962404 48.0098978 157602 26267 60518400
        4638 773 47.9995396 56.0063683 128004 21334 49152000
        4638 773 55.9960102 64.0028389 103734 17289 39833472
        2322 387 63.9924808 68.0010742 85068 14178 32665728
        2328 388 67.9907161 72.0096676 71472 11912 27443328
        2322 387 71.9993095 76.0079029 57336 9556 22015872
        2322 387 75.9975447 80.0061381 42936 7156 16486272""",
}

GSDS = st.sampled_from([Fraction(g) for g in ("10", "5", "2", "1", "0.5", "0.0401", "0.3", "7.25", "250")])
LATITUDES = st.floats(-90, 90) | st.sampled_from([0.0, 32.0, -32.0, 80.0, -80.0, 90.0, -90.0])
LONGITUDES = st.floats(-180, 180) | st.sampled_from([0.0, 180.0, -180.0])


@pytest.mark.parametrize(("key", "table"), TABLES.items(), ids=["5", "1", "0.5"])
def test_reproduces_the_standards_tables(key, table):
    gsd, north_south, (subframes, frames, constant, polar_limit) = Fraction(key[0]), *key[1:]
    for line, north, south in zip(table.strip().splitlines(), "12345678", "ABCDEFGH", strict=True):
        for code, sign in ((north, 1), (south, -1)):
            z = zone(gsd, code)
            near, far = (float(sign * lat) for lat in z.latitudes[::sign])
            ours = [6 * z.rows, z.rows, near, far, 6 * z.columns, z.columns, z.east_west_constant]
            assert ours == pytest.approx([float(value) for value in line.split()], abs=6e-8, rel=0)
            assert z.north_south_constant == north_south
    for code in "9J":
        z = zone(gsd, code)
        assert (z.subframes, z.rows, z.columns, z.polar_constant) == (subframes, frames, frames, constant)
    last = zone(gsd, "8")
    assert float(last.latitudes[1] - last.frame_height) == pytest.approx(polar_limit, abs=6e-8)


@given(GSDS, LATITUDES, LONGITUDES)
def test_a_point_goes_to_a_name_and_pixel_and_back(gsd, lat, lon):
    frame, row, column = zone_at(gsd, lat).locate(lon, lat)
    name = FrameName.parse(str(FrameName(frame.number, 1, "A", data_series(gsd, 1), frame.zone.code)).lower())
    back = zone(gsd, name.zone).frame(name.number)
    assert back == frame and 0 <= row < 2304 and 0 <= column < 2304
    centre = back.zone.to_lonlat(back.box[0] + column + 0.5, back.box[1] + row + 0.5)
    assert pyproj.Geod(ellps="WGS84").inv(lon, lat, *map(float, centre))[2] < 0.85 * gsd


@given(GSDS, st.floats(80, 90), LONGITUDES, st.sampled_from("9J"))
def test_the_polar_plane_is_projs_azimuthal_equidistant(gsd, lat, lon, code):
    z, lat = zone(gsd, code), lat if code == "9" else -lat
    assert z.to_metres(*z.to_pixel(lon, lat)) == pytest.approx(pyproj.Proj(z.projection)(lon, lat), abs=1e-3)


def test_frames_count_from_the_south_west_in_both_hemispheres():
    assert zone(Fraction(5), "1").locate(-180, 0)[0].number == 0
    assert zone(Fraction(5), "A").frame(0).corners[3] == pytest.approx((-180, -32.0084404))
    assert zone(Fraction(5), "A").locate(-180, -1e-9)[0].number == 308 * 3209
    pole, row, column = zone(Fraction(5), "J").locate(0, -90)
    assert (pole.row, pole.column, row, column) == (97, 97, 1152, 1152)


def test_names():
    assert str(FrameName(33 + 34 * 18, 2, "A", "IB", "B")) == "00000000JZ002A.IBB"
    assert str(FrameName(34**10 - 1, 999, "9", "IL", "J")) == "ZZZZZZZZZZ9999.ILJ"
    codes = [data_series(Fraction(gsd), bands) for bands in (1, 3) for gsd in ("10", "5", "2", "1", ".5", "3")]
    assert " ".join(codes) == "IA IB IC ID IE IF IG IH II IJ IK IL"
    assert (series_gsd("IK"), series_gsd("IF"), series_bands("IG")) == (0.5, None, 3)
    assert str(VolumeId("U", Cell(-34, 24), "IB", "X", 1)) == "ECIBU34S024EIBX001"
    assert VolumeId.parse("ecibz05n001wikd012") == VolumeId("Z", Cell(5, -1), "IK", "D", 12)


@pytest.mark.parametrize("name", ["00000000IO001A.IB1", "0000000000001A.IBI", "0000000000001A.LF2", "0001A.IB1"])
def test_wrong_frame_names(name):
    with pytest.raises(ValueError, match="not an ECIB frame name"):
        FrameName.parse(name)


def test_cells():
    assert [str(Cell.at(*p)) for p in ((-0.5, -0.5), (0, 0), (180, 90))] == ["01S001W", "00N000E", "89N180W"]
    assert [q.bounds[:2] for q in Cell(5, 7).quadrants] == [(7, 5.5), (7.5, 5.5), (7, 5), (7.5, 5)]
    assert south_west_corner([Cell(51, -180), Cell(52, 179), Cell(52, 178)]) == Cell(51, 178)
    for wrong in ("90N000E", "00S000E", "10N180E", "34S24E"):
        with pytest.raises(ValueError, match="not a cell"):
            Cell.parse(wrong)


def test_the_range_of_gsds():
    for gsd in [Fraction("0.0401"), *map(Fraction, range(1, 501))]:
        check_gsd(gsd)
        assert all(z.rows > 0 for z in zones(gsd))
    for gsd in ("0.04", "0", "-5", "750", "5000"):
        with pytest.raises(ValueError, match="GSD"):
            check_gsd(Fraction(gsd))


@given(st.sampled_from("129ABJ"), st.floats(0, 1), st.floats(0, 1) | st.sampled_from([0.5, 1.0]))
def test_a_frames_outline_comes_back_as_that_frame(code, up, along):
    z = zone(Fraction(50), code)
    frame = z.frame(round(up * (z.rows - 1)) * z.columns + round(along * (z.columns - 1)))
    inner = shapely.box(*frame.box).buffer(-2, join_style="mitre")
    outline = from_zone(inner, z)
    assert outline.is_valid and np.abs(outline.bounds[::2]).max() <= 180
    back = to_zone(outline, z)
    assert back.intersection(shapely.box(*frame.box)).symmetric_difference(inner).area < 0.5 * inner.length
    assert frame in frames_touching(back, z)


def test_a_box_across_180_degrees_keeps_its_west_and_east():
    assert geographic_bounds(geographic_box(179, 10, -178, 11)) == (179, 10, -178, 11)
    assert geographic_bounds(geographic_box(-180, 10, 180, 11)) == (-180, 10, 180, 11)
