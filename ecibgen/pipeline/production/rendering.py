"""Render, encode and store frames in small blocks, so that neighbours share decoded source tiles."""

import hashlib
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

from ecibgen._version import VERSION
from ecibgen.arc.grid import FRAME_SIZE, Frame
from ecibgen.arc.names import FrameName
from ecibgen.errors import BuildError, EcibError
from ecibgen.frame.provenance import FrameSource
from ecibgen.frame.small_picture import picture_of
from ecibgen.frame.stored import StoredFrame
from ecibgen.frame.writing import FrameSettings, frame_file
from ecibgen.imagery.datasets import Stamp
from ecibgen.imagery.raster import Window
from ecibgen.mosaic.compositor import Compositor
from ecibgen.mosaic.layers import Layer
from ecibgen.pipeline.cluster.runner import Runner, failure_to_write
from ecibgen.pipeline.output.fingerprint import fingerprint
from ecibgen.pipeline.output.frame_store import FrameRecord, FrameStore
from ecibgen.pipeline.planning.plan import Plan
from ecibgen.pipeline.planning.zones import ZonePlan
from ecibgen.pipeline.production.engine import Engine, choose_engine

_FDT = slice(25, 33)  # its date, in a NITF file
_BLOCKS_PER_THREAD = 6  # so that no worker is left with much to do at the end


@dataclass(frozen=True)
class FrameTask:
    frame: Frame
    layers: tuple[Layer, ...]
    inputs: str
    previous: StoredFrame | None
    namesakes: Mapping[str, str]
    """The checksums of this place's frames in the volumes that stay, by their names."""


@dataclass(frozen=True)
class Block:
    settings: FrameSettings
    feather: int
    engine: Engine
    store: FrameStore
    tasks: tuple[FrameTask, ...]


@dataclass(frozen=True, slots=True)
class Outcome:
    record: FrameRecord
    reused: bool


def render_frames(
    plan: Plan, frames: Collection[Frame], standing: Mapping[str, str], store: FrameStore, runner: Runner
) -> dict[Frame, Outcome | EcibError]:
    """`standing` has the checksum of each frame, by its name, in the output's volumes that stay as they are."""
    if not frames:
        return {}
    engine = choose_engine(plan.job.encoder, plan.settings.bands, uuid.uuid4().hex, runner)
    total, namesakes = len(frames), defaultdict[str, dict[str, str]](dict)
    for name, digest in standing.items():
        namesakes[_place_of(name)][name] = digest
    side = next(side for side in (3, 2, 1) if side == 1 or total >= side * side * _BLOCKS_PER_THREAD * runner.threads)
    blocks = (
        Block(plan.settings, plan.job.seams.feather, engine, store, tasks)
        for zone_plan in plan.zones.values()
        for tasks in _neighbours(plan, zone_plan, frames, namesakes, engine, side)
    )
    outcomes: dict[Frame, Outcome | EcibError] = {}
    for block, results in runner.map("Rendering frames", _render_block, blocks, total, lambda block: len(block.tasks)):
        for index, task in enumerate(block.tasks):
            outcomes[task.frame] = results if isinstance(results, EcibError) else results[index]
    return outcomes


def _place_of(name: object) -> str:
    """A frame's name without its version."""
    return str(name)[:10] + str(name)[13:]


def _neighbours(
    plan: Plan,
    zone_plan: ZonePlan,
    wanted: Collection[Frame],
    namesakes: Mapping[str, Mapping[str, str]],
    engine: Engine,
    side: int,
) -> Iterator[tuple[FrameTask, ...]]:
    layers = zone_plan.layers
    common = fingerprint([VERSION, plan.settings, plan.job.seams.feather, zone_plan.zone, engine.compiled])

    def task(frame: Frame) -> FrameTask:
        indices = zone_plan.frames[frame.number]
        old = plan.previous.frames.get(frame)
        before = old and (old.stored, Stamp.of(old.stored.file))
        digests = [plan.digests[layers[index].placed.name] for index in indices if not layers[index].inherited]
        inputs = fingerprint([common, frame.number, before, *digests])
        taken = namesakes.get(_place_of(old.stored.name if old and not digests else plan.settings.name_of(frame)), {})
        return FrameTask(frame, tuple(layers[index] for index in indices), inputs, old.stored if old else None, taken)

    in_strips = {index for index, layer in enumerate(layers) if layer.placed.scene.raster.has_long_strips}

    def block_of(frame: Frame) -> tuple[int, int, int]:
        """Frames in a row share strips, as frames in a square share tiles."""
        across, down = (side, side) if in_strips.isdisjoint(zone_plan.frames[frame.number]) else (side * side, 1)
        return down, -(frame.row // down), frame.column // across

    frames = sorted((f for f in wanted if f.zone == zone_plan.zone), key=lambda f: (block_of(f), -f.row, f.column))
    return (tuple(map(task, block)) for _, block in groupby(frames, block_of))


def _is_kept(record: FrameRecord, task: FrameTask) -> bool:
    return task.previous is not None and record.name == str(task.previous.name)


def _is_free(name: str | None, digest: str, task: FrameTask) -> bool:
    return task.namesakes.get(name or "", digest) == digest


def _after(name: FrameName) -> FrameName:
    if name.version == 999:
        raise BuildError("it is at version 999, the last that a name can hold")
    return replace(name, version=name.version + 1)


def _render_block(block: Block) -> list[Outcome | EcibError]:
    if not block.store.directory.parent.exists():  # a worker that joins late has had no check
        raise BuildError(f"a worker does not see {block.store.directory.parent}; share it under the same path")
    block.engine.prove()
    results: list[Outcome | EcibError] = []
    with Compositor(
        block.tasks[0].frame.zone, block.settings.bands, block.feather, block.engine.resampler
    ) as compositor:
        for task in block.tasks:
            try:
                found = block.store.find(task.frame, task.inputs)
                found = found if found and _is_free(found.name, found.sha256, task) else None
                record = found or _render(task, block, compositor)
                results.append(Outcome(record, reused=found is not None or _is_kept(record, task)))
            except EcibError as error:
                results.append(BuildError(str(error)))
            except OSError as error:
                results.append(failure_to_write(error))
    return results


def _render(task: FrameTask, block: Block, compositor: Compositor) -> FrameRecord:
    frame, settings, store = task.frame, block.settings, block.store
    old, window = task.previous, Window(*frame.box[:2], FRAME_SIZE, FRAME_SIZE)
    picture = compositor.render(task.layers, window) if task.layers else None
    if picture and any(not task.layers[index].inherited for index in picture.shown):
        placed = [layer.placed for layer in task.layers]
        sources = [FrameSource(item.scene.metadata, item.centre, item.pixel_size) for item in placed]
        name = _after(settings.name_of(frame, old.name.version if old else 0))
        data = frame_file(settings, frame, name, picture, sources, block.engine.encode)
        names = tuple(dict.fromkeys(sources[index].metadata.name for index in picture.shown))
        pixels, of_mask = picture.pixels, store.put_mask(frame, None if picture.is_full else picture.owners > 0)
    elif old:
        name, data, names, pixels = old.name, old.read(), old.sources, old.pixels()
        of_mask = store.put_mask(frame, None)
    else:
        return store.put_record(frame, FrameRecord(task.inputs))
    # Every revision of a frame has its own name (A.2.6.1).
    while not _is_free(str(name), hashlib.sha256(data).hexdigest(), task):
        data, name = data.replace(str(name).encode(), str(_after(name)).encode(), 2), _after(name)
    produced = data[_FDT].decode("ascii", "replace")
    of_frame, of_picture = store.put_files(frame, data, picture_of(pixels))
    return store.put_record(
        frame, FrameRecord(task.inputs, str(name), len(data), of_frame, produced, names, of_picture, of_mask)
    )
