import hashlib

import numpy as np
import pytest

from tests.support import texture, tree
from tests.udf.emulator import mounted_files, needs_emulator
from tests.udf.test_writer import image_of

pytestmark = [needs_emulator, pytest.mark.slow]


def md5_of(files):
    return {path: hashlib.md5(data).hexdigest() for path, data in files.items()}


def test_linux_mounts_a_builds_image_and_returns_every_file(shop):
    (volume,) = shop.build(shop.raster("a.tif", texture(900, 900)), media="dvd").volumes
    on_disk = {path.partition("/")[2]: data for path, data in tree(shop.out).items() if "/" in path}
    assert "EPF/TOC.xml" in on_disk
    assert mounted_files(shop.out / f"{volume.id}.iso", shop.directory) == md5_of(on_disk)


def test_linux_returns_awkward_sizes_from_a_directory_of_many_sectors(tmp_path):
    rng = np.random.default_rng(0)
    sizes = [0, 1, 2047, 2048, 2049, 300_001, *range(2, 300)]
    files = {f"EPF/34S024E/{size}{'x' * (size % 7)}": rng.bytes(size) for size in sizes}
    (tmp_path / "a.iso").write_bytes(image_of(files))
    assert mounted_files(tmp_path / "a.iso", tmp_path) == md5_of(files)
