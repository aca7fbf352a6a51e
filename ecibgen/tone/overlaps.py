"""Compare the tones of two images where they show the same ground, leaving out cloud and real change."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ecibgen.arc.grid import Floats
from ecibgen.imagery.raster import Mask
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.views import View
from ecibgen.terrain.ground import Patch, Singles

MOST_SAMPLES = 30_000

_LEAST_SAMPLES = 12
_TRIALS = 80
_CUTOFF = 3.0
_LEAST_SCATTER = 2.0  # grey levels


@dataclass(frozen=True)
class Comparison:
    """Arrays of two hold the first image's and the second's. The second may be a reference, with no index."""

    first: int
    second: int | None
    means: Floats
    deviations: Floats
    correlation: Floats
    """For each band."""
    count: int
    blocks: Singles
    """The mean levels in small blocks of the overlap: 2 x blocks x bands."""
    weights: Singles
    """The share of each block that was compared."""
    places: Singles
    """Each block's column and row in each scene, from 0 to 1."""
    ground: Floats
    """Each block's longitude and latitude."""


def compare(
    scenes: dict[int, PlacedScene], views: tuple[View, View], wanted: Mask, patch: Patch, block: int
) -> Comparison | None:
    """`scenes` has one item if the second view is a reference's. `block` is in the patch's pixels."""
    both = wanted & views[0][1] & views[1][1]
    if both.sum() < _LEAST_SAMPLES:
        return None
    samples = np.array([levels[both] for levels, _ in views], np.float64)
    agreeing = _agreeing(*samples)
    samples = samples[:, agreeing]
    means, deviations = samples.mean(axis=1), samples.std(axis=1)
    covariance = np.mean((samples[0] - means[0]) * (samples[1] - means[1]), axis=0)
    used = both.copy()
    used[both] = agreeing
    size = (math.ceil(used.shape[1] / block), math.ceil(used.shape[0] / block))
    y, x = np.indices(used.shape) + 0.5
    stack = np.dstack([views[0][0], views[1][0], x, y, np.ones_like(x)]) * used[:, :, None]
    sums = np.array(
        [
            cv2.resize(np.ascontiguousarray(plane), size, interpolation=cv2.INTER_AREA)
            for plane in stack.transpose(2, 0, 1)
        ]
    )
    sums = sums[:, sums[-1] > 0.1]
    averages = sums[:-1] / sums[-1]
    ground = patch.plane.to_lonlat(averages[-2] + patch.window.left, averages[-1] + patch.window.top)
    places = [
        np.column_stack(p.model.to_pixel(*ground)) / (p.scene.raster.width, p.scene.raster.height)
        for p in scenes.values()
    ]
    first, second = (*scenes, None)[:2]
    assert first is not None
    return Comparison(
        first,
        second,
        means,
        deviations,
        covariance / np.maximum(deviations.prod(axis=0), 1e-6),
        int(agreeing.sum()),
        averages[:-2].reshape(2, samples.shape[2], -1).transpose(0, 2, 1).astype(np.float32),
        sums[-1].astype(np.float32),
        np.array(places, np.float32),
        np.column_stack(ground),
    )


def _agreeing(first: Floats, second: Floats) -> Mask:
    """The samples near one rising line, which is found by least median so that nearly half may be cloud or change."""
    rng = np.random.default_rng(0)
    x, y = (values.mean(axis=1) for values in (first, second))
    some, (i, j) = rng.integers(len(x), size=1500), rng.integers(len(x), size=(2, _TRIALS))
    with np.errstate(all="ignore"):
        slopes = np.append((y[i] - y[j]) / (x[i] - x[j]), 1)
    slopes = slopes[(slopes > 1 / 8) & (slopes < 8)][:, None]
    # Distances that favour neither image, so that no slope wins by being small
    misses = (y[some] - slopes * x[some]) / np.sqrt(slopes)
    centres = np.median(misses, axis=1, keepdims=True)
    best = np.median(np.abs(misses - centres), axis=1).argmin()
    distances = np.abs((y - slopes[best] * x) / np.sqrt(slopes[best]) - centres[best])
    kept: Mask = distances <= _CUTOFF * max(1.48 * np.median(distances), _LEAST_SCATTER)
    for _ in range(3):
        gains = np.clip((second[kept].std(axis=0) + 0.5) / (first[kept].std(axis=0) + 0.5), 1 / 8, 8)
        by_band = np.abs(second - second[kept].mean(axis=0) - gains * (first - first[kept].mean(axis=0))) / np.sqrt(
            gains
        )
        limits = _CUTOFF * np.maximum(1.48 * np.median(by_band, axis=0), _LEAST_SCATTER)
        if (refined := (by_band <= limits).all(axis=1)).sum() >= _LEAST_SAMPLES / 2:
            kept = refined
    return kept
