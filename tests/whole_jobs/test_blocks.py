from fractions import Fraction

import pytest

from ecibgen.arc.grid import Frame, zone_at
from ecibgen.pipeline.production.blocks import blocks_of


def square(side, latitude=44):
    zone = zone_at(Fraction(1, 2), latitude)
    return [Frame(zone, 101 + row, 77 + column) for row in range(side) for column in range(side)]


def shape(block):
    return len({frame.column for frame in block}), len({frame.row for frame in block})


@pytest.mark.parametrize("threads", [1, 2, 7, 1000])
def test_every_frame_is_in_one_block_of_one_zone_and_one_kind(threads):
    frames = square(14)[5:] + square(5, latitude=10)
    blocks = list(blocks_of(frames, lambda frame: frame.row % 5 < 2, lambda: threads))
    assert sum(map(len, blocks)) == len(frames) and {frame for block in blocks for frame in block} == set(frames)
    assert all(len({(frame.zone, frame.row % 5 < 2) for frame in block}) == 1 for block in blocks)


def test_blocks_are_squares_of_tiles_and_rows_of_strips():
    assert [shape(block) for block in blocks_of(square(12), lambda _: False, lambda: 1)] == [(6, 6)] * 4
    assert [shape(block) for block in blocks_of(square(12), lambda _: True, lambda: 1)] == [(12, 3)] * 4
    assert {shape(block)[0] for block in blocks_of(square(12), lambda _: True, lambda: 4)} == {12}


@pytest.mark.parametrize("threads", [2, 5, 64])
def test_workers_finish_together(threads):
    loads = [0] * threads
    for block in blocks_of(square(20), lambda _: False, lambda: threads):
        loads[loads.index(min(loads))] += len(block)
    assert max(loads) - min(loads) <= 1
