"""Small pictures of frames, and the sheets that put them side by side for the page."""

import base64
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from ecibgen.arc.grid import FRAME_SIZE, Frame
from ecibgen.sources.raster import Samples, Window

PICTURE_SIDE = FRAME_SIZE // 4
MOST_PICTURE_BYTES = 100_000
"""An allowance for one picture. Noise alone takes more."""
SHEET_SIDE = 1152

_PAGE_PIXELS = 24_000_000
_READ_REDUCED = {1: cv2.IMREAD_COLOR, 2: cv2.IMREAD_REDUCED_COLOR_2, 4: cv2.IMREAD_REDUCED_COLOR_4}


def as_jpeg(pixels: Samples, quality: int = 80) -> bytes:
    ordered = cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR) if pixels.shape[2:] == (3,) else pixels
    return cv2.imencode(".jpg", ordered, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def picture_of(pixels: Samples) -> bytes:
    """From a frame's pixels. OpenCV halves an image several times as fast as it quarters one."""
    for side in (2 * PICTURE_SIDE, PICTURE_SIDE):
        pixels = cv2.resize(pixels, (side, side), interpolation=cv2.INTER_AREA)
    return as_jpeg(pixels)


def reduced(picture: bytes, side: int) -> Samples:
    """Red, green and blue, which are equal for a pan frame."""
    how = _READ_REDUCED.get(PICTURE_SIDE // side, cv2.IMREAD_REDUCED_COLOR_8)
    pixels = cv2.imdecode(np.frombuffer(picture, np.uint8), how)
    if pixels is None:
        raise OSError("a frame's picture is damaged")
    return cv2.resize(pixels, (side, side), interpolation=cv2.INTER_AREA)[:, :, ::-1]


def side_for(frames: int, largest: int = PICTURE_SIDE) -> int:
    """Pixels for each frame that keep the page quick."""
    return next((s for s in (largest >> k for k in range(7)) if s % 9 == 0 and frames * s * s <= _PAGE_PIXELS), 9)


@dataclass(frozen=True)
class Sheet:
    """Neighbouring frames, at `side` pixels each."""

    frames: tuple[Frame, ...]
    side: int

    @property
    def first(self) -> Frame:
        """The place at its upper left."""
        return Frame(self.frames[0].zone, max(f.row for f in self.frames), min(f.column for f in self.frames))

    @property
    def window(self) -> Window:
        """In zone pixels, reduced as the frames are."""
        places = [self.place_of(frame) for frame in self.frames]
        left, top = min(place.left for place in places), min(place.top for place in places)
        right, bottom = max(place.left for place in places), max(place.top for place in places)
        return Window(left, top, right + self.side - left, bottom + self.side - top)

    def place_of(self, frame: Frame) -> Window:
        left, top = (edge // FRAME_SIZE * self.side for edge in frame.box[:2])
        return Window(left, top, self.side, self.side)


def sheets_of(frames: Iterable[Frame], side: int) -> list[Sheet]:
    across, groups = SHEET_SIDE // side, defaultdict(list)
    for frame in frames:
        groups[frame.row // across, frame.column // across].append(frame)
    return [Sheet(tuple(group), side) for group in groups.values()]


def data_url(pixels: Samples) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(as_jpeg(pixels, 75)).decode()
