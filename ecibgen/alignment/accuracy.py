"""The CE90 that a scene may claim in the product. docs/mosaicking.md gives the formulas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ecibgen.alignment.links import Link
from ecibgen.arc.grid import Floats
from ecibgen.imagery.scene import CE90_PER_RMS
from ecibgen.ortho.placement import PlacedScene

_LEAST_CHECKED = 3


def rms(misses: Floats) -> float:
    """Of the lengths of points x 2."""
    return math.sqrt(np.mean(np.sum(misses**2, axis=1)))


def scatter(misses: Floats) -> float:
    """The CE90 of one more point like these, widened for how few they are."""
    count = len(misses)
    freedom = 2 * (count - 1)
    variance = np.sum(misses**2) / freedom
    quantile = freedom / 2 * (10 ** (2 / freedom) - 1)  # 90% of the F distribution with 2 and `freedom`
    return math.sqrt(2 * quantile * variance * (1 + 1 / count))


def block_accuracy(
    scenes: Mapping[int, PlacedScene],
    links: Sequence[tuple[Link, Floats, float | None]],
    shifts: Mapping[int, float],
) -> dict[int, float]:
    """For one connected block. Each link comes with its residuals and, if it is to the ground, the control's CE90.

    A scene with a checked path to control gets the errors along its best path. Any other keeps its stated figure,
    or the block's if that is worse.
    """
    position = {index: count for count, index in enumerate(scenes)}
    ground = len(position)
    variances: dict[tuple[int, int], float] = {}
    for link, misses, control in links:
        if len(misses) >= _LEAST_CHECKED and (link.second or control is not None):
            # No point is placed more finely than a pixel, however well the points agree.
            variance = max(scatter(misses), 2 * link.sigma) ** 2 + (control or 0) ** 2
            edge = position[link.first.scene], position[link.second.scene] if link.second else ground
            variances[edge] = min(variance, variances.get(edge, math.inf))
    graph = scipy.sparse.dok_array((ground + 1, ground + 1))
    for edge, variance in variances.items():
        graph[edge] = variance
    controlled = np.sqrt(scipy.sparse.csgraph.dijkstra(graph.tocsr(), directed=False, indices=ground))
    stated = np.array([placed.scene.metadata.absolute_accuracy for placed in scenes.values()])
    # Scenes' errors may all lean one way, so their mean is no better than they are.
    block = float(np.average(stated, weights=stated**-2))
    if all(link.second for link, *_ in links):
        spread = np.average(np.square([shifts[index] for index in scenes]), weights=stated**-2)
        block = max(block, CE90_PER_RMS * math.sqrt(spread))
    worst = dict.fromkeys(scenes, 0.0)
    for link, misses, _ in links:
        for end, _ in link.ends:
            worst[end.scene] = max(worst[end.scene], CE90_PER_RMS * rms(misses))
    return {
        index: float(controlled[count] if np.isfinite(controlled[count]) else max(stated[count], block, worst[index]))
        for index, count in position.items()
    }


def with_accuracy(placed: PlacedScene, absolute: float, height_error: float = 0) -> PlacedScene:
    """`height_error` is the LE90 of the terrain, which moves a point by that times the tangent of the incidence."""
    metadata = placed.scene.metadata
    lean = height_error * math.tan(math.radians(placed.incidence or 0))
    relative = metadata.relative_accuracy and math.hypot(metadata.relative_accuracy, lean)
    metadata = replace(metadata, absolute_accuracy=min(math.hypot(absolute, lean), 99_999), relative_accuracy=relative)
    return replace(placed, scene=replace(placed.scene, metadata=metadata))
