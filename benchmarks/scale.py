"""How time and memory grow: python -m benchmarks.scale DIRECTORY [workers|frames|scenes...]"""

import argparse
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.inputs import Case, Inputs, frames_around, write_job
from benchmarks.measure import Cost, ecibgen


def build(inputs: Inputs, case: Case, workers: int) -> Cost:
    shutil.rmtree(inputs.directory / "scale-out", ignore_errors=True)
    return ecibgen("build", write_job(inputs.directory / "scale.yaml", case), "--workers", workers)


def by_workers(inputs: Inputs) -> None:
    one, two = (build(inputs, inputs.case("rgb-rpc"), workers) for workers in (1, 2))
    print(f"One worker {one.wall:.0f} s, two {two.wall:.0f} s: {one.wall / two.wall:.2f} times as fast")
    print(f"CPU seconds: {one.cpu:.0f} and {two.cpu:.0f}")


def by_frames(inputs: Inputs) -> None:
    for across in (3, 9):
        cost = build(inputs, replace(inputs.case("rgb-rpc"), frames=frames_around("0.5", across)), 1)
        print(f"{across**2} frames: {cost.cpu:.0f} CPU s, {cost.megabytes:.0f} MB")


def by_scenes(inputs: Inputs, sides: tuple[int, ...] = (14, 45)) -> None:
    """Plan a square block of orthos, with every step on. Their overlaps match, since the texture repeats."""
    image, pixel = inputs.with_overviews(), 0.875
    step = np.array([(inputs.side - 1500) // period * period for period in inputs.texture.shape[:0:-1]]) * pixel
    for side in sides:
        for index, place in enumerate(np.ndindex(side, side)):
            path = inputs.ortho(image, f"block-{side}/{index}", (np.array(place) - side // 2) * step, pixel)
        job = write_job(inputs.directory / "block.yaml", Case([path.with_stem("*")], [], "pan", balanced=True))
        cost = ecibgen("plan", job)
        frames = side**2 * step.prod() / 1152**2
        print(
            f"{side**2} scenes, {frames:,.0f} frames: {cost.wall:.0f} s, {cost.cpu:.0f} CPU s, {cost.megabytes:.0f} MB"
        )


def main() -> None:
    trials = {"workers": by_workers, "frames": by_frames, "scenes": by_scenes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("trials", nargs="*", default=list(trials))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    print(f"--help: {ecibgen('--help').wall:.2f} s")
    for name in arguments.trials:
        trials[name](Inputs(arguments.directory.absolute(), 9))


if __name__ == "__main__":
    main()
