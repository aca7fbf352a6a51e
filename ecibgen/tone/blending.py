"""Take out the step that is left at a scene's seams, with a smooth gain that fades away from them."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ecibgen.arc.grid import Floats
from ecibgen.imagery.raster import Mask, Samples
from ecibgen.tone.mapping import interpolated, nodes_round

MOST_CELLS = 72
"""Along a scene's longer side."""
LEAST_CELL = 12  # product pixels
REACH = 24
"""Cells from a seam beyond which nothing is changed."""

# Each scale is a width in cells, with the most that it may change the logarithms of brightness and of colour. A short
# stretch of seam differs because its fields do, and to follow that closely would stain the ground beside it.
_OVER_LAND = ((8, 0.2, 0.05), (3, 0.1, 0.03), (1.3, 0.04, 0.012))
_OVER_WATER = ((8, 0.7, 0.3), (3, 0.4, 0.2), (1.3, 0.15, 0.1))
_FADING = 0.12  # of a seam's weight on its own line


@dataclass(frozen=True)
class Steps:
    """Points along a scene's seams."""

    places: Floats
    """From 0 to 1 across and down the scene, or beyond for the seams of other tiles of its picture."""
    wanted: Floats
    """The logarithms of the gains that would close the step: points x bands."""
    lengths: Floats
    """The cells of seam that each stands for."""
    wet: Mask


def blending_gains(steps: Steps, cells: tuple[int, int], water: Samples) -> Floats:
    """Their logarithms, as rows x columns x bands. `water` is each node's share of it, for it is matched apart."""
    padded = (cells[0] + 2 * REACH, cells[1] + 2 * REACH)
    places = (steps.places * cells + REACH) / padded
    near = ((places > 0) & (places < 1)).all(axis=1)
    gains = np.zeros((padded[1] + 1, padded[0] + 1, steps.wanted.shape[1]))
    for chosen, scales, share in ((~steps.wet, _OVER_LAND, 1), (steps.wet, _OVER_WATER, _padded(water))):
        if (used := near & chosen).any():
            wanted = steps.wanted[used] - interpolated(gains, places[used])
            gains += share * _spread(places[used], wanted, steps.lengths[used], padded, scales)
    return gains[REACH:-REACH, REACH:-REACH]


def _padded(water: Samples) -> Samples:
    return np.pad(water, REACH, "edge")[:, :, None]


def _spread(
    places: Floats, wanted: Floats, lengths: Floats, cells: tuple[int, int], scales: tuple[tuple[float, ...], ...]
) -> Floats:
    """From broad to fine, each scale takes what those before it left."""
    nodes, shares = nodes_round(places, cells)
    shape = (cells[1] + 1, cells[0] + 1)

    def blurred(values: Floats, width: float) -> Floats:
        sums = np.bincount(nodes.ravel(), (shares * (lengths * values)[:, None]).ravel(), shape[0] * shape[1])
        grid = sums.reshape(shape).astype(np.float32)
        return np.asarray(cv2.GaussianBlur(grid, (0, 0), width, borderType=cv2.BORDER_CONSTANT), np.float64)

    gains = np.zeros((*shape, wanted.shape[1]))
    for width, most_brightness, most_colour in scales:
        left = wanted - interpolated(gains, places)
        weight = blurred(np.ones(len(places)), width) + _FADING / (width * math.sqrt(2 * math.pi))
        change = np.dstack([blurred(band, width) / weight for band in left.T])
        brightness = change.mean(axis=2, keepdims=True)
        gains += most_brightness * np.tanh(brightness / most_brightness)
        gains += most_colour * np.tanh((change - brightness) / most_colour)
    return gains
