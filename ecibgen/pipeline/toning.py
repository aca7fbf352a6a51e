"""Compare the scenes' overlaps on the cluster, and decide each scene's tone."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import cv2
import numpy as np

from ecibgen.arc.shapes import Shape, overlap
from ecibgen.job.schema import Job
from ecibgen.mosaic.balance import MOST_GAIN_CELLS, gain_cells, global_balance, local_balance
from ecibgen.mosaic.overlaps import MOST_SAMPLES, Comparison, compare
from ecibgen.mosaic.stretch import Curve, Linear, final_curve, first_stretch, percentiles_in
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.mosaic.tone import Tone
from ecibgen.ortho.ground import Patch, inside
from ecibgen.ortho.neighbours import blocks, overlapping_pairs
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.plane import LocalPlane
from ecibgen.ortho.tiles import TileCache
from ecibgen.ortho.views import View, Viewer
from ecibgen.pipeline.references import Reference
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.sources.census import PERCENTILES

_THUMBNAIL_BLUR = np.array([0.09, 0.82, 0.09], np.float32)


@dataclass
class Toning:
    tones: list[Tone]
    balance: dict[int, Linear] = field(default_factory=dict)
    """What balancing added to each scene's first stretch."""
    comparisons: list[Comparison] = field(default_factory=list)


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
    job: Job,
    reference: Reference,
    runner: Runner,
) -> Toning:
    bands, gsd, settings = job.product.bands, float(job.product.gsd), job.radiometry
    toning = Toning([tone_alone(placed, bands, settings.stretch) for placed in scenes])
    tasks = [
        _Task({i: thumbnails[i], j: thumbnails[j]}, (), overlap(clear[i], clear[j]))
        for i, j in (overlapping_pairs(clear) if settings.balance else ())
    ]
    if reference.scenes:
        tasks += [_Task({index: thumbnail}, *reference.under(clear[index])) for index, thumbnail in thumbnails.items()]
    tasks = [task for task in tasks if not task.shared.is_empty]
    results = runner.all("Comparing tones", partial(_compare, gsd, reference.finished), tasks)
    toning.comparisons = list(filter(None, unwrapped(results)))
    labels = blocks(len(scenes), [(c.first, c.second) for c in toning.comparisons if c.second is not None])
    by_block = defaultdict(list)
    for comparison in toning.comparisons:
        by_block[labels[comparison.first]].append(comparison)
    for comparisons in by_block.values():
        indices = sorted({index for c in comparisons for index in (c.first, c.second) if index is not None})
        _balance_block({index: scenes[index] for index in indices}, comparisons, toning, job)
    return toning


def _balance_block(scenes: dict[int, PlacedScene], comparisons: list[Comparison], toning: Toning, job: Job) -> None:
    stretches = {index: toning.tones[index].linear for index in scenes}
    at = {i: stretches[i](percentiles_in(job.product.bands, p.census)).astype(np.float64) for i, p in scenes.items()}
    balance = global_balance({index: levels[PERCENTILES.index(50)] for index, levels in at.items()}, comparisons)
    local = local_balance(scenes, balance, comparisons, float(job.product.gsd)) if job.radiometry.local else {}
    curve = Curve()
    if job.radiometry.stretch == "auto" and all(c.second is not None for c in comparisons):
        areas = {index: placed.census.outline.area * placed.gsd**2 for index, placed in scenes.items()}
        pooled = [(balance[index](levels).astype(np.float64), areas[index]) for index, levels in at.items()]
        delivered = sum(area for index, area in areas.items() if stretches[index].identity)
        curve = final_curve(pooled, as_delivered=delivered >= sum(areas.values()) / 3, balanced=True)
    toning.balance |= balance
    for index in scenes:
        toning.tones[index] = Tone(stretches[index].then(balance[index]), curve, local.get(index))
