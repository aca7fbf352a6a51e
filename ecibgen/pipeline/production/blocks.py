"""Which frames one task makes. A block decodes its sources once, and again only where it meets the next."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import groupby

from ecibgen.arc.grid import Frame

_SQUARE, _ALONG_STRIPS = (6, 6), (12, 3)  # frames across and down


def blocks_of(
    frames: Collection[Frame], in_strips: Callable[[Frame], bool], threads: Callable[[], int]
) -> Iterator[Sequence[Frame]]:
    """Blocks get smaller towards the end, so that the workers finish together. Each is in rows from the north."""
    corners: dict[str, tuple[int, int]] = {}
    for frame in frames:
        left, top = corners.get(frame.zone.code, (frame.column, frame.row))
        corners[frame.zone.code] = min(left, frame.column), max(top, frame.row)

    def block_of(frame: Frame) -> tuple[str, int, int, int]:
        (across, down), (left, top) = _ALONG_STRIPS if in_strips(frame) else _SQUARE, corners[frame.zone.code]
        return frame.zone.code, down, (top - frame.row) // down, (frame.column - left) // across

    remaining = len(frames)
    for _, block in groupby(sorted(frames, key=lambda f: (block_of(f), -f.row, f.column)), block_of):
        waiting = [list(block)]
        while waiting:
            part, striped = waiting[-1], in_strips(waiting[-1][0])
            share = remaining / (2 * threads() - 1)
            if striped:  # each part of a row would decode all of its strips
                share = max(share, min(_ALONG_STRIPS[0], len(frames) / threads()))
            if len(part) > max(1, share):
                waiting += reversed(_halves(waiting.pop(), striped))
            else:
                remaining -= len(part)
                yield waiting.pop()


def _halves(frames: list[Frame], striped: bool) -> list[list[Frame]]:
    rows, columns = sorted({frame.row for frame in frames}), sorted({frame.column for frame in frames})
    if len(rows) >= (2 if striped else len(columns)):
        first = [frame for frame in frames if frame.row >= rows[len(rows) // 2]]
    else:
        first = [frame for frame in frames if frame.column < columns[len(columns) // 2]]
    return [first, [frame for frame in frames if frame not in first]]
