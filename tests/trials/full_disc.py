"""A dual-layer DVD filled with files of a colour frame's size, in one directory. It needs 9 GB of free space."""

import hashlib

import numpy as np

from ecibgen.archive.trees import open_tree
from ecibgen.udf.media import DISCS
from ecibgen.udf.writer import image_chunks, image_sectors
from tests.udf.emulator import mounted_files, needs_emulator
from tests.udf.test_writer import MOMENT

FRAME_BYTES = 1_065_001


@needs_emulator
def test_linux_returns_every_file_of_a_full_dual_layer_disc(tmp_path):
    capacity = next(disc.sectors for disc in DISCS if disc.name == "dvd-dl")
    sizes = {f"EPF/34S024E/{n:010}001A.IEB": FRAME_BYTES - n % 2048 for n in range(capacity * 2048 // FRAME_BYTES)}
    while image_sectors(sizes) > capacity:
        sizes.popitem()
    rng, written, image = np.random.default_rng(0), {}, tmp_path / "full.iso"

    def content(path):
        data = rng.bytes(sizes[path])
        written[path] = hashlib.md5(data).hexdigest()
        yield data

    try:
        with image.open("wb") as file:
            file.writelines(image_chunks("ECIBU34S024EIEX001", MOMENT, sizes, content))
        print(f"{image.stat().st_size:,} bytes, {len(sizes):,} files")
        assert image.stat().st_size > 0.999 * capacity * 2048 > 4 << 30
        assert mounted_files(image, tmp_path, timeout=3600) == written
        ours = open_tree(image)
        assert {path: hashlib.md5(ours.read(path)).hexdigest() for path in ours.sizes} == written
    finally:
        image.unlink(missing_ok=True)
