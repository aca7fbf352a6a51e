"""Compare the scenes' overlaps on the cluster, and decide each scene's tone."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ecibgen.alignment.neighbours import blocks, overlapping_pairs
from ecibgen.arc.shapes import Shape, overlap
from ecibgen.imagery.census import PERCENTILES
from ecibgen.imagery.tiles import TileCache
from ecibgen.job.picture import Radiometry
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.plane import LocalPlane
from ecibgen.ortho.views import View, Viewer
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.planning.references import Reference
from ecibgen.terrain.ground import Patch, inside
from ecibgen.tone.balance import MOST_GAIN_CELLS, gain_cells, global_balance, local_balance
from ecibgen.tone.mapping import Tone
from ecibgen.tone.overlaps import MOST_SAMPLES, Comparison, compare
from ecibgen.tone.stretch import Curve, Linear, final_curve, first_stretch, percentiles_in

_THUMBNAIL_BLUR = np.array([0.09, 0.82, 0.09], np.float32)


@dataclass(frozen=True)
class Toning:
    tones: list[Tone]
    balance: dict[int, Linear]
    """What balancing added to each scene's first stretch."""
    comparisons: list[Comparison]


def tone_alone(placed: PlacedScene, bands: int, mode: str) -> Tone:
    stretch = first_stretch(placed.scene.raster, placed.census, bands, mode)
    if mode == "none":
        return Tone(stretch)
    levels = stretch(percentiles_in(bands, placed.census)).astype(np.float64)
    return Tone(stretch, final_curve([(levels, 1)], as_delivered=stretch.identity, balanced=False))


def reference_viewer(scenes: Sequence[PlacedScene], bands: int, finished: bool) -> Viewer:
    return Viewer(scenes, lambda placed: tone_alone(placed, bands, "none" if finished else "auto"))


@dataclass(frozen=True)
class _Task:
    thumbnails: dict[int, Thumbnail]
    reference: Sequence[PlacedScene]
    shared: Shape


def _compare(gsd: float, finished: bool, task: _Task) -> Comparison | None:
    thumbnails, cache = list(task.thumbnails.values()), TileCache()
    plane = LocalPlane.over(task.shared)
    sizes = [thumbnail.gsd for thumbnail in thumbnails] + [placed.gsd for placed in task.reference]
    plane = plane.at(max(1.5 * max(sizes), math.sqrt(plane.project(task.shared).envelope.area / MOST_SAMPLES)))
    region = plane.project(task.shared)
    if region.is_empty:
        return None
    patch = Patch.around(plane, region.bounds)
    views = [thumbnail.view(patch, cache) for thumbnail in thumbnails]
    if task.reference:
        with reference_viewer(task.reference, views[0][0].shape[2], finished) as viewer:
            if not (view := viewer.view(plane, patch.window)):
                return None
            views.append(_softened(view))
    # About four blocks to each cell of the local correction
    cell = min(t.placed.scene.raster.width * t.placed.pixel_size[0] / gain_cells(t.placed, gsd)[0] for t in thumbnails)
    block = max(1, round(max(cell, max(patch.window[2:]) * plane.gsd / (2 * MOST_GAIN_CELLS)) / 2 / plane.gsd))
    scenes = {index: thumbnail.placed for index, thumbnail in task.thumbnails.items()}
    return compare(scenes, (views[0], views[1]), inside(region, patch), patch, block)


def _softened(view: View) -> View:
    """As blurred as a thumbnail's view, or the sharper of the two would seem to have more contrast."""
    levels, valid = view
    stack = np.dstack([levels * valid[:, :, None], valid]).astype(np.float32)
    stack = np.asarray(cv2.sepFilter2D(stack, -1, _THUMBNAIL_BLUR, _THUMBNAIL_BLUR), np.float32)
    return stack[:, :, :-1] / np.maximum(stack[:, :, -1:], np.float32(1e-6)), valid


def decide_tones(
    scenes: list[PlacedScene],
    clear: list[Shape],
    thumbnails: dict[int, Thumbnail],
    reference: Reference,
    settings: Radiometry,
    bands: int,
    gsd: float,
    runner: Runner,
) -> Toning:
    alone = [tone_alone(placed, bands, settings.stretch) for placed in scenes]
    tasks = [
        _Task({i: thumbnails[i], j: thumbnails[j]}, (), overlap(clear[i], clear[j]))
        for i, j in (overlapping_pairs(clear) if settings.balance else ())
    ]
    if reference.scenes:
        tasks += [_Task({index: thumbnail}, *reference.under(clear[index])) for index, thumbnail in thumbnails.items()]
    tasks = [task for task in tasks if not task.shared.is_empty]
    results = runner.all("Comparing tones", partial(_compare, gsd, reference.finished), tasks)
    comparisons = list(filter(None, unwrapped(results)))
    tones, balance = dict(enumerate(alone)), dict[int, Linear]()
    for block in _by_block(len(scenes), comparisons):
        indices = sorted({index for c in block for index in (c.first, c.second) if index is not None})
        stretches = {index: alone[index].linear for index in indices}
        own_tones, own_balance = _balanced({index: scenes[index] for index in indices}, stretches, block, settings, gsd)
        tones |= own_tones
        balance |= own_balance
    return Toning(list(tones.values()), balance, comparisons)


def _by_block(count: int, comparisons: list[Comparison]) -> list[list[Comparison]]:
    labels = blocks(count, [(c.first, c.second) for c in comparisons if c.second is not None])
    by_block = defaultdict(list)
    for comparison in comparisons:
        by_block[labels[comparison.first]].append(comparison)
    return list(by_block.values())


def _balanced(
    scenes: dict[int, PlacedScene],
    stretches: dict[int, Linear],
    comparisons: list[Comparison],
    settings: Radiometry,
    gsd: float,
) -> tuple[dict[int, Tone], dict[int, Linear]]:
    """One block's tones, and what balancing added to each stretch."""
    at = {
        index: stretch(percentiles_in(len(stretch.gain), scenes[index].census)).astype(np.float64)
        for index, stretch in stretches.items()
    }
    balance = global_balance({index: levels[PERCENTILES.index(50)] for index, levels in at.items()}, comparisons)
    local = local_balance(scenes, balance, comparisons, gsd) if settings.local else {}
    curve = Curve()
    if settings.stretch == "auto" and all(c.second is not None for c in comparisons):
        areas = {index: placed.census.outline.area * placed.gsd**2 for index, placed in scenes.items()}
        pooled = [(balance[index](levels).astype(np.float64), areas[index]) for index, levels in at.items()]
        delivered = sum(area for index, area in areas.items() if stretches[index].identity)
        curve = final_curve(pooled, as_delivered=delivered >= sum(areas.values()) / 3, balanced=True)
    return {index: Tone(stretches[index].then(balance[index]), curve, local.get(index)) for index in scenes}, balance
