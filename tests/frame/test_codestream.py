import struct

import cv2
import numpy as np
import pytest
import rasterio

from ecibgen.frame import codestream, openjpeg
from tests.support import texture

CEILINGS = {1: 353_894, 3: 1_061_683}


def markers(stream):
    """Marker segments up to the data, and the data."""
    assert stream[:2] == b"\xff\x4f" and stream[-2:] == b"\xff\xd9"
    found, at = [], 2
    while stream[at + 1] != 0x93:
        length = int.from_bytes(stream[at + 2 : at + 4])
        found.append((stream[at + 1], stream[at + 4 : at + 2 + length]))
        at += 2 + length
    return found, stream[at + 2 : -2]


def frame_of(image):
    padding = ((0, max(0, 2304 - image.shape[0])), (0, max(0, 2304 - image.shape[1])), (0, 0))
    return np.ascontiguousarray(np.pad(image, padding, mode="symmetric")[:2304, :2304])


def rough(bands):
    return frame_of(texture(768, 768, bands, grain=0.8).transpose(1, 2, 0))


@pytest.mark.parametrize("bands", [1, 3])
def test_the_markers_are_those_of_c_2_2(bands):
    pixels = rough(bands)
    assert codestream.predict_coarseness(pixels) >= 2
    stream = codestream.encode(pixels)
    found, data = markers(stream)
    assert [code for code, _ in found] == [0x51, 0x52, 0x5C, 0x64, 0x90, 0x58]  # SIZ COD QCD COM SOT PLT
    siz, cod, qcd, _, sot, plt = (body for _, body in found)
    assert struct.unpack(">H8IH", siz[:36]) == (2, 2304, 2304, 0, 0, 2304, 2304, 0, 0, bands)
    assert siz[36:] == bytes([7, 1, 1]) * bands
    assert cod == bytes([0b111, 2, 0, 5, bands == 3, 5, 4, 4, 0, 0]) + b"\x88" * 6
    assert len(qcd) + 2 == 35 and qcd[0] == 0b0100_0010
    assert (sot[:2], sot[6:]) == (b"\0\0", b"\0\1")
    assert 0.995 * CEILINGS[bands] < len(stream) <= CEILINGS[bands]

    lengths, value = [], 0
    for byte in plt[1:]:
        value = value << 7 | byte & 127
        if byte < 128:
            lengths.append(value)
            value = 0
    assert len(lengths) == (1 + 1 + 4 + 9 + 25 + 81) * 5 * bands and sum(lengths) == len(data)
    starts = np.cumsum([0, *lengths[:-1]])
    assert all(data[start : start + 2] == b"\xff\x91" for start in starts)
    assert data.count(b"\xff\x92") >= len(lengths)
    by_layer = np.array(lengths).reshape(-1, 5).sum(axis=0)  # in RPCL the layer changes fastest
    rates = np.cumsum(by_layer) * 8 / pixels.size
    assert rates == pytest.approx([0.03125, 0.0625, 0.125, 0.25, 0.533333], rel=0.02)


def test_noise_keeps_to_the_ceiling():
    pixels = np.random.default_rng(0).integers(0, 256, (2304, 2304, 1), np.uint8)
    assert len(codestream.encode(pixels)) <= CEILINGS[1]


def test_a_wrong_prediction_is_encoded_again(monkeypatch):
    pixels = frame_of(texture(768, 768, grain=2).transpose(1, 2, 0))
    best = cv2.PSNR(pixels, codestream.decode(codestream.encode(pixels, fast=False)))
    monkeypatch.setattr(codestream, "predict_coarseness", lambda _: 5)
    assert cv2.PSNR(pixels, codestream.decode(codestream.encode(pixels))) > best - 0.1


def test_the_self_check_catches_a_library_that_behaves_differently(monkeypatch):
    assert codestream.coarse_quantiser_works()

    def shifted(pixels, ratios, coarseness):
        return openjpeg.compress(pixels // (1 + bool(coarseness)), ratios, coarseness)

    monkeypatch.setattr(codestream, "compress", shifted)
    assert not codestream.coarse_quantiser_works.__wrapped__()


@pytest.mark.parametrize("kind", ["whole", "smooth", "mostly empty"])
@pytest.mark.parametrize(
    ("name", "bands"),
    [
        ("aerial-rgb/2019_YELL_2_541000_4977000_image_crop.png", 3),
        ("spacenet/RGB-PanSharpen_AOI_2_Vegas_img0.tif", 3),
        ("quickbird-za/qb2_basic1b.tif", 1),
        ("pleiades-s2p-triplet/img_01.tif", 1),
    ],
)
def test_the_fast_quantiser_loses_at_most_a_twentieth_of_a_decibel(real_data, name, bands, kind):
    with rasterio.open(real_data / name) as dataset:
        image = dataset.read(range(1, bands + 1)).transpose(1, 2, 0)
    image = cv2.convertScaleAbs(image, alpha=255 / np.percentile(image, 99.8))
    pixels = frame_of(
        np.atleast_3d(cv2.resize(image, None, fx=2, fy=2, interpolation=2) if kind == "smooth" else image)
    )
    if kind == "mostly empty":
        pixels[:, 700:] = 0
    fast, plain = (cv2.PSNR(pixels, codestream.decode(codestream.encode(pixels, fast=f))) for f in (True, False))
    assert fast >= plain - 0.05
