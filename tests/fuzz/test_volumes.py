"""Anyone's volume may be damaged. Every command that reads one must say so, and not crash."""

import struct
from contextlib import suppress

import pytest

import ecibgen
from ecibgen.archive.inheritance import read_frame, scenes_in
from ecibgen.archive.volumes import open_volumes
from ecibgen.udf.descriptors import tagged
from tests.fuzz.mutations import campaign, damaged_bytes
from tests.support import texture

pytestmark = pytest.mark.slow


@pytest.fixture
def volume(shop):
    (shop.directory / "eula.txt").write_text("Terms")
    source = {"path": shop.raster("a.tif", texture(100, 100)), "license": "eula.txt"}
    (built,) = shop.build(source, media="dvd", product={"polygons": "both", "frame_description": "About"}).volumes
    return shop.out / built.id


def reader_of(shop, path):
    cut, corner = shop.directory / "cut.tif", (3.552, 45.546, 3.553, 45.547)
    job = shop.job("a.tif", name="next.yaml", output="next", previous=path, product={"edition": 2})
    commands = (
        lambda: ecibgen.validate(path),
        lambda: ecibgen.export(path, output=cut, bbox=corner),
        lambda: ecibgen.plan(job, workers=0),
        lambda: ecibgen.inspect(shop.frames[0]),
    )
    for command in commands:
        command()

    def use():
        cut.unlink(missing_ok=True)
        for command in commands:
            with suppress(ecibgen.EcibError):
                command()

    return use


def test_the_toc(shop, volume):
    campaign([volume / "EPF/TOC.xml"], reader_of(shop, volume), 10)


def test_the_shapefiles(shop, volume):
    campaign(list(volume.glob("EPF/SHAPEFILE/*")), reader_of(shop, volume), 10)


def test_a_frames_headers(shop, volume):
    spans = [(0, shop.frames[0].read_bytes().index(b"\xff\x4f\xff\x51") + 150)]
    campaign(shop.frames, reader_of(shop, volume), 10, lambda data, rng: damaged_bytes(data, rng, spans), found=[21])


def test_a_frame_alone(shop, volume):
    """Nothing is decoded, so there is time for much more damage."""
    (stored,) = open_volumes([volume])[0].frames
    spans = [(0, stored.read().index(b"\xff\x4f\xff\x51") + 150), (stored.size - 700, stored.size)]

    def use():
        ecibgen.validate(stored.file)
        scenes_in(read_frame(stored))

    use()
    campaign([stored.file], use, 100, lambda data, rng: damaged_bytes(data, rng, spans))


def damaged_descriptor(image, rng):
    """With its checksums made good, or the reader would look no further."""
    at = 2048 * rng.choice([32, 34, 35, 64, 256, 257, *range(259, 278)])
    tag, length, location = struct.unpack_from("<H8xHI", image, at)
    body = damaged_bytes(image[at + 16 : at + 16 + length], rng).ljust(length, b"\0")
    return image[:at] + tagged(tag, location, body) + image[at + 16 + length :]


def test_the_disc_image(shop, volume):
    image = volume.with_suffix(".iso")
    campaign([image], reader_of(shop, image), 10, damaged_descriptor)
    campaign([image], lambda: open_volumes([image]), 200, damaged_descriptor)
