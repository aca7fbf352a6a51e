"""Move a scene's edge inwards to the line of least cost: where it and what lies below it agree."""

from typing import Any

import cv2
import numpy as np
import shapely

from ecibgen.arc.shapes import Shape, merged
from ecibgen.imagery.masks import grown, shrunk, traced
from ecibgen.imagery.raster import Mask
from ecibgen.ortho.views import View
from ecibgen.terrain.ground import Patch

MOST_CELLS = 512

_DEEPEST = 0.2  # of the scene's width: a better scene gives up no more than this
_BASE_COST = 1.5  # grey levels, which keep a seam short
_DEPTH_COST = 2.5  # grey levels at the greatest depth, which keep it near the edge
_MOST_DIFFERENCE = 28  # OpenCV's cut takes 1000 for the cost of leaving the overlap
_LEAST_CELLS = 4


def strip_to_yield(top: View, below: View, own: Mask, patch: Patch, margin: int) -> Shape:
    """What the top scene should leave to the scenes below, in the patch's plane.

    `own` is its clear ground. The seam keeps `margin` cells inside both, to leave room for feathering.
    """
    mine, theirs = shrunk(own & top[1], margin), shrunk(below[1], margin)
    depth = cv2.distanceTransform(np.pad(own, 1).view(np.uint8), cv2.DIST_L2, 5)[1:-1, 1:-1]
    deepest = max(2 * _DEEPEST * float(depth.max()), margin + 2)
    theirs &= depth < deepest
    shared = mine & theirs
    if shared.sum() < _LEAST_CELLS:
        return shapely.MultiPolygon()
    difference = np.where(top[1] & below[1], np.abs(top[0] - below[0]).mean(axis=2), 0).astype(np.float32)
    # Feathering spreads a seam, so it must keep clear of a difference, not just miss it.
    difference = np.asarray(cv2.GaussianBlur(cv2.dilate(difference, np.ones((3, 3))), (0, 0), 1), np.float32)
    cost = np.minimum(difference, _MOST_DIFFERENCE) + _BASE_COST + _DEPTH_COST * depth / deepest
    # Only the overlap and its rim take part. A minimum cut between the two rims is the path of least cost.
    left, top_row, width, height = cv2.boundingRect(grown(shared, 2).view(np.uint8))
    box = np.s_[top_row : top_row + height, left : left + width]
    images = [
        np.repeat(np.sqrt(10 * cost[box] / 3)[:, :, None], 3, axis=2).astype(np.float32),
        np.zeros((height, width, 3), np.float32),
    ]
    masks = [cv2.UMat(255 * mask[box].astype(np.uint8)) for mask in (mine, theirs)]
    finder: Any = cv2.detail.GraphCutSeamFinder("COST_COLOR", 1e5, 1000)
    kept = finder.find(images, [(0, 0), (0, 0)], masks)[0].get() > 0
    given = np.zeros_like(shared)
    given[box] = shared[box] & ~kept
    # With the margin that was held back, and beyond the scene's edge, so that no sliver of it is left there
    given |= ~mine & shrunk(below[1], 1) & grown(given | (theirs & ~mine), margin + 1)
    shape = merged(part.simplify(0.75) for part in traced(given) if part.area >= _LEAST_CELLS)
    return shapely.transform(shape, lambda points: points + patch.window[:2])
