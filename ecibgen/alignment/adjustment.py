"""One robust least-squares adjustment of a block of scenes.

A scene's correction is added to the pixel that its model gives: a shift, and for an affine correction
a slope along each axis. The scenes' stated accuracies hold the block where there is no control.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ecibgen.alignment.links import End, Link
from ecibgen.arc.grid import Floats
from ecibgen.imagery.projection import as_geotransform
from ecibgen.ortho.models import MapModel, Model, RpcModel
from ecibgen.ortho.placement import PlacedScene

Corrections = dict[int, Floats]
"""For each scene, 2 x 3: pixels along columns and rows, for 1 and for each of a point's two places."""

# The stated accuracies only choose the block's position, so they are scaled to hardly resist the points: as if a
# typical scene were known to this many pixels. Any weaker, and a free block would drift on rounding errors.
_FREE_PIXELS, _CONTROLLED_PIXELS, _SLOPE_PIXELS = 10, 1000, 10
_OUTLIER = 4.0
_AFFINE_POINTS = {"control": 6, "tie": 12, "reference": 12}
_AFFINE_SPREAD = 0.25  # the least standard deviation of their places; 0.58 is all over the scene


def _terms(end: End) -> Floats:
    return np.column_stack([np.ones(len(end.places)), end.places])


def residuals(link: Link, corrections: Corrections) -> Floats:
    """The gaps that are left, in metres."""
    moves = (
        sign * np.einsum("nij,jk,nk->ni", end.jacobians, corrections[end.scene], _terms(end)) for end, sign in link.ends
    )
    return np.asarray(link.gaps - sum(moves))


def adjust(scenes: dict[int, PlacedScene], links: Sequence[Link], made: Corrections) -> Corrections:
    """What to add to the corrections already `made`."""
    affine = {index for index, correction in made.items() if correction[:, 1:].any()}
    corrections = _solve(scenes, links, made, affine)
    ends: dict[int, list[tuple[Link, End]]] = {}
    for link in links:
        for end, _ in link.ends:
            ends.setdefault(end.scene, []).append((link, end))
    if more := {index for index in scenes if index not in affine and _supports_affine(ends[index], corrections)}:
        affine |= more
        corrections = _solve(scenes, links, made, affine)
    return corrections


def _supports_affine(ends: list[tuple[Link, End]], corrections: Corrections) -> bool:
    """Enough points, spread both ways, whose residuals slope far more than chance would have them."""
    if sum(len(link.gaps) / _AFFINE_POINTS[link.kind] for link, _ in ends) < 1:
        return False
    terms = np.concatenate([_terms(end) for _, end in ends])
    if np.linalg.eigvalsh(np.cov(terms[:, 1:].T))[0] < _AFFINE_SPREAD**2:
        return False
    misses = np.concatenate(
        [
            np.linalg.solve(end.jacobians, residuals(link, corrections)[:, :, None])[:, :, 0]
            * (1 if end is link.first else -1)
            for link, end in ends
        ]
    )
    before = np.median(np.linalg.norm(misses, axis=1))
    after = np.median(np.linalg.norm(misses - terms @ np.linalg.lstsq(terms, misses, rcond=None)[0], axis=1))
    return bool(before > 0.3 and after < 0.5 * before)


def _solve(scenes: dict[int, PlacedScene], links: Sequence[Link], made: Corrections, affine: set[int]) -> Corrections:
    position = {index: 6 * count for count, index in enumerate(scenes)}
    rows, columns, values, start = [], [], [], 0
    for link in links:
        for end, sign in link.ends:
            block = sign * np.einsum("nij,nk->nijk", end.jacobians, _terms(end)).reshape(-1, 6) / link.sigma
            rows.append(np.repeat(start + np.arange(len(block)), 6))
            columns.append(np.tile(position[end.scene] + np.arange(6), len(block)))
            values.append(block.ravel())
        start += link.gaps.size
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    design = scipy.sparse.csr_array(entries, shape=(start, 6 * len(scenes)))
    gaps = np.concatenate([link.gaps.ravel() / link.sigma for link in links])
    prior = _prior(scenes, affine, controlled=any(link.second is None for link in links))
    pull = prior * np.concatenate([made.get(index, np.zeros((2, 3))).ravel() for index in scenes])
    weights = np.ones(start)
    for _ in range(8):
        weighted = design.T @ scipy.sparse.diags_array(weights)
        solution = scipy.sparse.linalg.spsolve(
            (weighted @ design + scipy.sparse.diags_array(prior)).tocsc(), weighted @ gaps - pull
        )
        misses = np.linalg.norm((design @ solution - gaps).reshape(-1, 2), axis=1)
        weights = np.repeat(1 / (1 + (misses / max(_OUTLIER / 2, 2 * np.median(misses))) ** 2), 2)
    solved = solution.reshape(-1, 2, 3)
    return {index: solved[count] * (1, index in affine, index in affine) for count, index in enumerate(scenes)}


def _prior(scenes: dict[int, PlacedScene], affine: set[int], *, controlled: bool) -> Floats:
    stated = np.array([placed.scene.metadata.absolute_accuracy for placed in scenes.values()])
    shifts = (np.array([placed.pixel_size for placed in scenes.values()]) / stated[:, None]) ** 2
    shifts /= shifts.mean() * (_CONTROLLED_PIXELS if controlled else _FREE_PIXELS) ** 2
    slopes = np.array([[_SLOPE_PIXELS**-2 if index in affine else 1e12] * 2 for index in scenes])
    return np.dstack([shifts, slopes, slopes]).ravel()


def corrected(placed: PlacedScene, correction: Floats) -> PlacedScene:
    """With its model corrected. Its footprint is still the old one."""
    raster = placed.scene.raster
    slopes = correction[:, 1:] * 2 / (raster.width, raster.height)
    change = as_geotransform(np.column_stack([np.eye(2) + slopes, correction[:, 0] - correction[:, 1:].sum(axis=1)]))
    model: Model
    if isinstance(placed.model, RpcModel):
        model = replace(placed.model, rpc=placed.model.rpc.moved(change))
    else:
        model = MapModel(placed.model.grid.moved(change))
    return replace(placed, model=model, scene=replace(placed.scene, position=placed.scene.position.moved(change)))
