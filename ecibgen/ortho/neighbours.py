"""Which scenes overlap, and the blocks that they form."""

from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ecibgen.arc.shapes import Shape

_MOST_NEIGHBOURS = 10


def overlapping_pairs(shapes: Sequence[Shape]) -> list[tuple[int, int]]:
    """Each shape's largest overlaps, and enough others to keep every block connected. A deep stack has too many."""
    array = np.array(shapes, dtype=object)
    first, second = shapely.STRtree(array).query(array, "intersects")
    first, second = first[first < second], second[first < second]
    hulls = shapely.convex_hull(array)
    areas = shapely.area(shapely.intersection(hulls[first], hulls[second]))
    order = [index for index in np.argsort(-areas, kind="stable").tolist() if areas[index] > 0]
    ranks = sparse.csr_array((np.arange(1, len(order) + 1), (first[order], second[order])), shape=(len(array),) * 2)
    pairs = {(min(i, j), max(i, j)) for i, j in np.transpose(minimum_spanning_tree(ranks).nonzero()).tolist()}
    counts = [0] * len(array)
    for i, j in zip(first[order].tolist(), second[order].tolist(), strict=True):
        if min(counts[i], counts[j]) < _MOST_NEIGHBOURS:
            pairs.add((i, j))
            counts[i], counts[j] = counts[i] + 1, counts[j] + 1
    return sorted(pairs)


def blocks(count: int, pairs: Iterable[tuple[int, int]]) -> list[int]:
    """For each of `count` scenes, the number of its block. Solving each alone keeps a change in one from the others."""
    first, second = np.reshape(list(pairs), (-1, 2)).astype(int).T
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return list(connected_components(graph, directed=False)[1].tolist())
