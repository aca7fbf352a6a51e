"""Balance the tones of one block of overlapping scenes: globally, then locally, by sparse least squares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from ecibgen.arc.grid import Floats
from ecibgen.ortho.placement import PlacedScene
from ecibgen.tone.mapping import PEDESTAL, LocalGain
from ecibgen.tone.overlaps import Comparison
from ecibgen.tone.stretch import Linear

MOST_GAIN_CELLS = 24
"""Of the local correction, along a scene's longer side."""

_LEAST_CELL = 32  # product pixels
_SCENE_ERROR = 25  # grey levels by which a scene's own tone is typically out
_CONTRAST_TRUST = 12  # shading moves contrast far less than haze and stretches do
_UNSEEN_SHADING = 1.0  # times the square of the shading that an overlap shows: what both scenes share, it cannot show
_LEAST_ERROR = 0.25
_STIFFNESS = 0.05
_FADE = 5  # cells from an overlap over which a local correction dies away
_MOST_LOCAL = np.log(1.6)


def gain_cells(placed: PlacedScene, gsd: float) -> tuple[int, int]:
    """Across and down."""
    sides = np.multiply((placed.scene.raster.width, placed.scene.raster.height), placed.pixel_size)
    cell = max(sides.max() / MOST_GAIN_CELLS, _LEAST_CELL * gsd)
    across, down = np.maximum(np.rint(sides / cell), 1).astype(int).tolist()
    return across, down


def global_balance(medians: Mapping[int, Floats], comparisons: Sequence[Comparison]) -> dict[int, Linear]:
    """A gain and an offset for each scene and band, that make the overlaps' means and contrasts agree.

    Gains are solved as logarithms whose mean is zero, and brightness about each scene's median, so the block
    as a whole neither fades nor drifts. A reference has no unknowns, and so draws the block to itself.
    """
    position = {index: count for count, index in enumerate(medians)}
    ends = [
        (row, position[i], sign)
        for row, c in enumerate(comparisons)
        for i, sign in ((c.first, 1), (c.second, -1))
        if i is not None
    ]
    rows, columns, signs = np.transpose(ends)
    design = scipy.sparse.csr_array((signs.astype(float), (rows, columns)), shape=(len(comparisons), len(position)))
    # An overlap that is shaded across may differ by shading alone. Taking that for a difference between whole
    # scenes would tilt the block from dark to bright, so it is trusted less, and left to the local correction.
    errors = np.array([_LEAST_ERROR + _UNSEEN_SHADING * _shading(c) ** 2 * (c.second is not None) for c in comparisons])
    size = (np.array([min(c.count / 500, 1) for c in comparisons]) * (_SCENE_ERROR / errors) ** 2)[:, None]

    def solve(differences: Floats, weights: Floats) -> Floats:
        solved = []
        for band_differences, band_weights in zip(differences.T, weights.T, strict=True):
            weighted = design.T @ scipy.sparse.diags_array(band_weights)
            normal = weighted @ design + scipy.sparse.eye_array(len(position))
            solved.append(np.atleast_1d(scipy.sparse.linalg.spsolve(normal.tocsc(), weighted @ band_differences)))
        return np.transpose(solved)

    deviations, means = (np.array([getattr(c, name) for c in comparisons]) for name in ("deviations", "means"))
    # Flat water, or ground that has changed altogether, says nothing of contrast.
    telling = (
        np.clip([c.correlation for c in comparisons], 0, 1) ** 2 * np.clip(deviations.min(axis=1) / 3 - 0.2, 0, 1) ** 2
    )
    gains = np.exp(
        solve(np.log((deviations[:, 1] + 1e-3) / (deviations[:, 0] + 1e-3)), _CONTRAST_TRUST * size * telling)
    )
    pivots = np.array(list(medians.values()))
    for row, c in enumerate(comparisons):
        for side, index in enumerate((c.first, c.second)):
            if index is not None:
                at = position[index]
                means[row, side] = gains[at] * (means[row, side] - pivots[at]) + pivots[at]
    shifts = solve(means[:, 1] - means[:, 0], size * np.ones_like(telling))
    return {index: Linear.of(gains[at], pivots[at] * (1 - gains[at]) + shifts[at]) for index, at in position.items()}


def _shading(c: Comparison) -> float:
    """Grey levels of smooth difference across an overlap that no gain and offset explain."""
    if len(c.weights) < 12:
        return 0.0
    first, second = c.blocks.mean(axis=2, dtype=np.float64)
    x, y = np.nan_to_num(c.places[0].T.astype(np.float64))
    smooth = np.column_stack([x, y, x * x, x * y, y * y])
    smooth -= smooth.mean(axis=0)
    terms = np.column_stack([smooth, np.ones_like(x), first + second])
    fit = np.linalg.lstsq(terms, second - first, rcond=None)[0]
    # Less what a fit of five terms finds in any noise
    noise = np.var(second - first - terms @ fit) * 10 / len(x)
    return float(np.sqrt(max(np.var(smooth @ fit[:5]) - noise, 0)))


def _interpolation(places: Floats, cells: tuple[int, int]) -> tuple[Any, Floats]:
    """For each place, its four nodes and their weights."""
    position = np.clip(np.nan_to_num(places), 0, 1 - 1e-6) * cells
    corner = position.astype(np.int32)
    u, v = (position - corner).T
    first = corner[:, 1] * (cells[0] + 1) + corner[:, 0]
    nodes = first[:, None] + np.array([0, 1, cells[0] + 1, cells[0] + 2], np.int32)
    return nodes, np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])


def _membrane(cells: tuple[int, int]) -> Any:
    across, down = (scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n + 1)) for n in cells)
    return scipy.sparse.kronsum(across.T @ across, down.T @ down)


def local_balance(
    scenes: Mapping[int, PlacedScene], balance: Mapping[int, Linear], comparisons: Sequence[Comparison], gsd: float
) -> dict[int, LocalGain]:
    """A smooth gain over each scene for what the global balance leaves, such as vignetting and haze."""
    cells = {index: gain_cells(placed, gsd) for index, placed in scenes.items()}
    counts = [(across + 1) * (down + 1) for across, down in cells.values()]
    starts = dict(zip(cells, np.cumsum([0, *counts]).tolist(), strict=False))
    nodes, shares, gaps = [], [], []
    for c in comparisons:
        columns, values = np.zeros((len(c.weights), 2, 4), np.int32), np.zeros((len(c.weights), 2, 4), np.float32)
        for side, index in enumerate((c.first, c.second)):
            if index is not None:
                own, share = _interpolation(c.places[side].astype(np.float64), cells[index])
                columns[:, side], values[:, side] = own + starts[index], share * (1 - 2 * side)
        levels = np.log(np.maximum(balanced_blocks(c, balance), -PEDESTAL / 2) + PEDESTAL)
        nodes.append(columns.ravel())
        shares.append(values.ravel())
        gaps.append(levels[1] - levels[0])
    differences, weights = np.concatenate(gaps), np.concatenate([c.weights for c in comparisons])
    rows = np.arange(0, 8 * len(weights) + 1, 8)
    design = scipy.sparse.csr_array(
        (np.concatenate(shares), np.concatenate(nodes), rows), shape=(len(weights), sum(counts))
    )
    membranes = {shape: _membrane(shape) for shape in set(cells.values())}
    smooth = _STIFFNESS * (
        scipy.sparse.block_diag([membranes[shape] for shape in cells.values()])
        + scipy.sparse.eye_array(sum(counts)) / _FADE**2
    )
    solution, trust = np.zeros((sum(counts), differences.shape[1])), weights
    for _ in range(2):
        weighted = design.T @ scipy.sparse.diags_array(trust)
        normal = (weighted @ design + smooth).tocsr()
        jacobi = scipy.sparse.diags_array(1 / normal.diagonal())
        for band, wanted in enumerate((weighted @ differences).T):
            solution[:, band] = scipy.sparse.linalg.cg(normal, wanted, x0=solution[:, band], rtol=1e-3, M=jacobi)[0]
        misses = np.abs(design @ solution - differences).mean(axis=1)
        trust = weights / (1 + (misses / max(4 * np.median(misses), 0.01)) ** 2)
    gains = np.exp(solution.clip(-_MOST_LOCAL, _MOST_LOCAL)).astype(np.float32)
    local = {}
    for (index, placed), count in zip(scenes.items(), counts, strict=True):
        own_gains = gains[starts[index] : starts[index] + count].reshape(cells[index][1] + 1, cells[index][0] + 1, -1)
        if np.abs(own_gains - 1).max() > 0.003:  # less is under one grey level, and not worth its time
            local[index] = LocalGain(own_gains.copy(), (placed.scene.raster.width, placed.scene.raster.height))
    return local


def balanced_blocks(
    c: Comparison, balance: Mapping[int, Linear], local: Mapping[int, LocalGain] | None = None
) -> Floats:
    """A comparison's block means as the corrections leave them."""
    levels = c.blocks.astype(np.float64)
    for side, index in enumerate((c.first, c.second)):
        if index is not None and index in balance:
            levels[side] = levels[side] * balance[index].gain + balance[index].offset
        if index is not None and local and index in local:
            rows, columns, bands = local[index].nodes.shape
            nodes, shares = _interpolation(c.places[side].astype(np.float64), (columns - 1, rows - 1))
            gains = np.einsum("nk,nkb->nb", shares, local[index].nodes.reshape(-1, bands)[nodes])
            levels[side] = (levels[side] + PEDESTAL) * gains - PEDESTAL
    return levels
