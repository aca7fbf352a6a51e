"""How time and memory grow: python -m benchmarks.scale DIRECTORY [workers|decodes|frames|scenes...]"""

import argparse
import io
import json
import logging
import math
import re
import shutil
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.inputs import Case, Inputs, frames_around, write_job
from benchmarks.measure import Cost, ecibgen
from ecibgen import api


def build(inputs: Inputs, case: Case, workers: int) -> Cost:
    shutil.rmtree(inputs.directory / "scale-out", ignore_errors=True)
    return ecibgen("build", write_job(inputs.directory / "scale.yaml", case), "--workers", workers)


def by_workers(inputs: Inputs) -> None:
    """The two take turns, so that the machine's drift favours neither."""
    walls, rendering = np.zeros(3), np.zeros(3)
    for turn in range(4):
        for workers in (2, 1) if turn % 2 else (1, 2):
            cost = build(inputs, inputs.case("rgb-rpc"), workers)
            print(f"{workers}: {cost.wall:.0f} s and {cost.cpu:.0f} CPU s", flush=True)
            timings = json.loads((inputs.directory / "scale-out/report.json").read_text())["timings"]
            walls[workers] += cost.wall
            rendering[workers] += timings["Rendering frames"]
    whole, part = walls[1] / walls[2], rendering[1] / rendering[2]
    print(f"Two workers are {whole:.2f} times as fast as one, and {part:.2f} times while they render")


def by_decodes(inputs: Inputs) -> None:
    """Build the whole of a JPEG 2000 scene, and count the tiles that OpenJPEG says it has decoded."""
    shutil.rmtree(inputs.directory / "scale-out", ignore_errors=True)
    job = write_job(inputs.directory / "scale.yaml", replace(inputs.case("pan-nitf"), frames=[]))
    said, log = io.StringIO(), logging.getLogger("rasterio")
    log.addHandler(handler := logging.StreamHandler(said))
    log.setLevel(logging.DEBUG)
    decodes = Counter[str]()

    def progress(stage: str, done: int, total: int) -> None:
        decodes[stage] += len(re.findall(rf"Tile \d+/{tiles} has been decoded", said.getvalue()))
        said.truncate(said.seek(0))

    tiles = math.ceil(inputs.side / 1024) ** 2
    with rasterio.Env(CPL_DEBUG=True):
        api.build(job, workers=0, progress=progress)
    log.removeHandler(handler)
    for stage, count in (+decodes).items():
        print(f"{stage}: {count / tiles:.2f} decodes for each of {tiles} tiles")


def by_frames(inputs: Inputs) -> None:
    for across in (3, inputs.across):
        cost = build(inputs, replace(inputs.case("rgb-rpc"), frames=frames_around("0.5", across)), 1)
        print(f"{across**2} frames: {cost.cpu:.0f} CPU s, {cost.megabytes:.0f} MB")


def by_scenes(inputs: Inputs, sides: tuple[int, ...] = (14, 45)) -> None:
    """Plan a square block of orthos, with every step on. Their overlaps match, since the texture repeats."""
    image, pixel = inputs.with_overviews(), 0.875
    step = np.array([(inputs.side - 1500) // period * period for period in inputs.texture.shape[:0:-1]]) * pixel
    for side in sides:
        (inputs.directory / f"block-{side}/later.tif").unlink(missing_ok=True)
        shutil.rmtree(inputs.directory / f"block-{side}-out", ignore_errors=True)
        for index, place in enumerate(np.ndindex(side, side)):
            path = inputs.ortho(image, f"block-{side}/{index}", (np.array(place) - side // 2) * step, pixel)
        job = write_job(inputs.directory / f"block-{side}.yaml", Case([path.with_stem("*")], [], "pan", balanced=True))
        # No volume meets this, so a build makes and saves every decision, and renders nothing.
        job.write_text(job.read_text() + "require: {accuracy: 0.1}\n")
        first, again = ecibgen("build", job, status=1), ecibgen("plan", job)
        inputs.ortho(image, f"block-{side}/later", np.array([side - side // 2, 0]) * step, pixel)
        costs = {"first": first, "unchanged": again, "one more scene": ecibgen("plan", job)}
        print(f"{side**2} scenes, {side**2 * step.prod() / 1152**2:,.0f} frames")
        for name, cost in costs.items():
            share = f"{cost.wall / first.wall:.1%}"
            print(f"  {name}: {cost.wall:.1f} s ({share}), {cost.cpu:.0f} CPU s, {cost.megabytes:.0f} MB", flush=True)


def main() -> None:
    trials = {"workers": by_workers, "decodes": by_decodes, "frames": by_frames, "scenes": by_scenes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("trials", nargs="*", default=list(trials))
    parser.add_argument("--across", type=int, default=9, help="frames along each side")
    arguments = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    print(f"--help: {ecibgen('--help').wall:.2f} s")
    for name in arguments.trials:
        trials[name](Inputs(arguments.directory.absolute(), arguments.across))


if __name__ == "__main__":
    main()
