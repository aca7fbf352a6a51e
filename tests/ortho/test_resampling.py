import cv2
import numpy as np
import pytest
from rasterio import Affine
from rasterio.warp import Resampling, reproject

from ecibgen.ortho.warp import compiled_cubic, opencv_cubic
from ecibgen.terrain.ground import Lattice, Lookup
from tests.support import texture


def at(columns, rows):
    return Lookup((columns, rows), (0, 0), columns.shape)


def turned(degrees, shift=0):
    y, x = np.mgrid[-100:100, -80:80]
    places = (x + 1j * y) * np.exp(1j * np.radians(degrees)) + (95.3 + 105.6j) + shift * (1 + 1j)
    return places.real.astype(np.float32), places.imag.astype(np.float32)


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("degrees", [0, 12, 45, 90, 200])
def test_the_compiled_cubic_is_gdals(degrees, bands):
    image = texture(400, 400, bands, grain=0.7)
    image[:, 180:200], image[:, 200:220] = 0, 255  # overshoots both ends of the range
    # Slightly enlarged, so that GDAL does not widen its kernel
    grid = (
        Affine.translation(200.3, 200.6) * Affine.rotation(degrees) * Affine.scale(0.7) * Affine.translation(-99, -99)
    )
    place = Affine(1, 0, 500_000, 0, -1, 0)
    exact = np.zeros((bands, 200, 200), np.float32)
    crs = {"src_crs": "EPSG:32631", "dst_crs": "EPSG:32631", "XSCALE": 1, "YSCALE": 1}
    reproject(image, exact, src_transform=place, dst_transform=place * grid, resampling=Resampling.cubic, **crs)
    y, x = np.mgrid[:200, :200] + 0.5
    ours = compiled_cubic(image.transpose(1, 2, 0), at(*(np.float32(v - 0.5) for v in grid * (x, y))))
    errors = ours.transpose(2, 0, 1) - exact.clip(0, 255)
    assert np.abs(errors).max() < 2 and errors.std() < 0.35 and abs(errors.mean()) < 0.02  # rounding alone gives 0.29


def test_positions_between_nodes_are_those_of_the_lattice():
    image = texture(300, 300, 3).transpose(1, 2, 0)
    y, x = np.mgrid[:22, :62].astype(np.float32)
    lookup = Lookup((10 + 4 * x + y + np.sin(y), 70 + 4 * y - x), (0, 0), (80, 240), Lattice(4))
    differences = cv2.absdiff(compiled_cubic(image, lookup), compiled_cubic(image, at(lookup.columns, lookup.rows)))
    assert differences.max() <= 1 and differences.mean() < 0.01


@pytest.mark.parametrize("bands", [1, 3])
def test_the_fallback_rounds_and_clips_every_band_as_opencv_does_bytes(bands):
    image = np.random.default_rng(0).choice(np.array([0, 90, 255], np.uint8), (40, 40, bands))
    rows, columns = np.mgrid[2:37:0.7, 2:37:0.3].astype(np.float32)
    values = opencv_cubic(image, at(columns, rows))
    difference = values - np.atleast_3d(cv2.remap(image, columns, rows, cv2.INTER_CUBIC)).astype(int)
    assert values.dtype == np.uint8 and np.abs(difference).max() <= 1 and np.mean(difference != 0) < 0.01


@pytest.mark.parametrize("degrees", [0, 12, 45, 90, 200])
@pytest.mark.parametrize("shift", [0, -150, 150, 1000])
def test_resampling_a_few_rows_at_a_time_leaves_no_trace(degrees, shift):
    image = np.random.default_rng(0).uniform(0, 255, (210, 190, 3)).astype(np.float32)
    columns, rows = turned(degrees, shift)
    columns[70, 5] = rows[70, 5] = -9  # an unknown position
    whole = cv2.remap(image, columns, rows, cv2.INTER_CUBIC)
    assert np.abs(opencv_cubic(image, at(columns, rows)) - whole).max() < 1e-3
