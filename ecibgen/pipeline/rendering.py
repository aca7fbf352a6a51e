"""Render, encode and store frames in small blocks, so that neighbours share decoded source tiles."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import groupby

from ecibgen._version import VERSION
from ecibgen.arc.grid import FRAME_SIZE, Frame
from ecibgen.errors import BuildError, EcibError
from ecibgen.frame.provenance import FrameSource
from ecibgen.frame.writing import FrameSettings, frame_file
from ecibgen.mosaic.composite import Compositor
from ecibgen.mosaic.layers import Layer
from ecibgen.pipeline.fingerprint import fingerprint
from ecibgen.pipeline.frame_store import FrameRecord, FrameStore
from ecibgen.pipeline.planning import Plan, ZonePlan
from ecibgen.pipeline.runner import Runner, failure_to_write
from ecibgen.sources.raster import Window

_BLOCKS_PER_THREAD = 6  # so that no worker is left with much to do at the end


@dataclass(frozen=True)
class FrameTask:
    frame: Frame
    layers: tuple[Layer, ...]
    inputs: str


@dataclass(frozen=True)
class Block:
    settings: FrameSettings
    store: FrameStore
    tasks: tuple[FrameTask, ...]


@dataclass(frozen=True, slots=True)
class Outcome:
    record: FrameRecord
    reused: bool


def render_frames(plan: Plan, store: FrameStore, runner: Runner) -> dict[Frame, Outcome | EcibError]:
    total = sum(len(zone_plan.frames) for zone_plan in plan.zones.values())
    side = next(side for side in (3, 2, 1) if side == 1 or total >= side * side * _BLOCKS_PER_THREAD * runner.threads)
    blocks = (
        Block(plan.settings, store, tasks)
        for zone_plan in plan.zones.values()
        for tasks in _neighbours(zone_plan, plan.settings, side)
    )
    outcomes: dict[Frame, Outcome | EcibError] = {}
    for block, results in runner.map("Rendering frames", _render_block, blocks, total, lambda block: len(block.tasks)):
        for index, task in enumerate(block.tasks):
            outcomes[task.frame] = results if isinstance(results, EcibError) else results[index]
    return outcomes


def _neighbours(plan: ZonePlan, settings: FrameSettings, side: int) -> Iterator[tuple[FrameTask, ...]]:
    layer_inputs = cache(lambda index: fingerprint(plan.layers[index]))
    common = fingerprint([VERSION, settings, plan.zone])

    def block_of(frame: Frame) -> tuple[int, int]:
        return -(frame.row // side), frame.column // side

    frames = sorted(map(plan.zone.frame, plan.frames), key=lambda frame: (block_of(frame), -frame.row, frame.column))
    for _, block in groupby(frames, block_of):
        yield tuple(
            FrameTask(
                frame,
                tuple(plan.layers[index] for index in plan.frames[frame.number]),
                fingerprint([common, frame.number, *map(layer_inputs, plan.frames[frame.number])]),
            )
            for frame in block
        )


def _render_block(block: Block) -> list[Outcome | EcibError]:
    results: list[Outcome | EcibError] = []
    with Compositor(block.tasks[0].frame.zone, block.settings.bands) as compositor:
        for task in block.tasks:
            try:
                found = block.store.find(task.frame, task.inputs)
                results.append(Outcome(found or _render(task, block, compositor), reused=found is not None))
            except EcibError as error:
                results.append(BuildError(str(error)))
            except OSError as error:
                results.append(failure_to_write(error))
    return results


def _render(task: FrameTask, block: Block, compositor: Compositor) -> FrameRecord:
    frame, settings, store = task.frame, block.settings, block.store
    picture = compositor.render(task.layers, Window(*frame.box[:2], FRAME_SIZE, FRAME_SIZE))
    if not picture.shown:
        return store.put_record(frame, FrameRecord(task.inputs))
    placed = [layer.placed for layer in task.layers]
    sources = [FrameSource(item.scene.metadata, item.centre, item.pixel_size) for item in placed]
    name = settings.name_of(frame)
    data = frame_file(settings, frame, name, picture, sources)
    names = tuple(sources[index].metadata.name for index in picture.shown)
    checksum = store.put_file(frame, data)
    return store.put_record(
        frame, FrameRecord(task.inputs, str(name), len(data), checksum, settings.produced[:8], names)
    )
