import io
import shutil
import subprocess
from datetime import datetime

import numpy as np
import pytest

from ecibgen.errors import FormatError
from ecibgen.udf.reader import read_extents, read_image
from ecibgen.udf.writer import image_chunks, image_sectors
from tests.support import texture, tree

MOMENT = datetime(2026, 1, 31, 12, 30)
needs_readers = pytest.mark.skipif(
    not (shutil.which("udfinfo") and shutil.which("7z")), reason="udftools and p7zip-full are not installed"
)


def image_of(files):
    sizes = {path: len(data) for path, data in files.items()}
    image = b"".join(image_chunks("ECIBU34S024EIBX001", MOMENT, sizes, lambda path: [files[path]]))
    assert len(image) == 2048 * image_sectors(sizes) and len(image) % 65536 == 0
    return image


def udfinfo(path):
    result = subprocess.run(["udfinfo", path], capture_output=True, text=True, check=True)
    assert not result.stderr
    return dict(line.split("=", 1) for line in result.stdout.splitlines())


def extracted(path):
    target = path.with_suffix(".extracted")
    subprocess.run(["7z", "x", "-tudf", f"-o{target}", path], capture_output=True, check=True)
    return {p.relative_to(target).as_posix(): p.read_bytes() for p in target.rglob("*") if p.is_file()}


def read_back(image):
    stream = io.BytesIO(image)
    listing = read_image(stream)
    assert not listing.faults
    return {path: b"".join(read_extents(stream, extents)) for path, extents in listing.files.items()}


@needs_readers
def test_files_of_awkward_sizes_come_back(tmp_path):
    rng = np.random.default_rng(0)
    files = {f"EPF/{'d' * (size % 5 + 1)}/{size}": rng.bytes(size) for size in (0, 1, 2047, 2048, 2049, 300_001)}
    (tmp_path / "a.iso").write_bytes(image := image_of(files))
    assert extracted(tmp_path / "a.iso") == files == read_back(image)
    assert image == image_of(dict(reversed(files.items())))


@needs_readers
@pytest.mark.slow
def test_25000_files_in_one_directory(tmp_path):
    files = {f"EPF/34S024E/{number:010}001A.IEB": str(number).encode() for number in range(25_000)}
    (tmp_path / "a.iso").write_bytes(image := image_of(files))
    assert udfinfo(tmp_path / "a.iso")["numfiles"] == "25000"
    assert extracted(tmp_path / "a.iso") == files == read_back(image)


@needs_readers
def test_a_builds_image_is_udf_1_50_and_holds_the_volume(shop):
    (volume,) = shop.build(shop.raster("a.tif", texture(200, 200)), media="dvd").volumes
    image = shop.out / f"{volume.id}.iso"
    facts = udfinfo(image)
    expected = {"label": volume.id, "udfrev": "1.50", "integrity": "closed", "accesstype": "readonly", "numfiles": "10"}
    assert {key: facts[key] for key in expected} == expected and image.stat().st_size == volume.bytes
    subprocess.run(["sha256sum", "-c", "--strict", "--quiet", f"{volume.id}.sha256"], cwd=shop.out, check=True)
    on_disk = {path.partition("/")[2]: data for path, data in tree(shop.out).items() if "/" in path}
    assert extracted(image) == on_disk


@pytest.mark.skipif(not shutil.which("mkudffs"), reason="udftools is not installed")
def test_the_reader_takes_another_writers_file_system(tmp_path):
    command = ["mkudffs", "--new-file", "-b", "2048", "-r", "1.50", "-l", "OTHER", tmp_path / "a.img", "1000"]
    subprocess.run(command, capture_output=True, check=True)
    with (tmp_path / "a.img").open("rb") as file:
        listing = read_image(file)
    assert (listing.label, listing.revision, listing.faults) == ("OTHER", 0x150, [])


def test_a_file_that_changes_size_is_an_error():
    with pytest.raises(FormatError, match="changed size"):
        list(image_chunks("LABEL", MOMENT, {"a": 5}, lambda _: [b"four"]))
