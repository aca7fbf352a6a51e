"""What MIL-PRF-32466A C.2.2 fixes. The image is one tile of 8-bit samples, with the 9-7 wavelet, in RPCL order."""

SIDE = 2304
PRECISION = 8
LEVELS = 5
CODE_BLOCK = 64
PRECINCT = 256
GUARD_BITS = 2

RATIO = 15
LAYER_RATIOS = (256, 128, 64, 32, RATIO)
LAYERS = len(LAYER_RATIOS)

PROFILE_1 = 2
RPCL = 2
PRECINCTS_SOP_EPH = 0b111


def ceiling(bands: int) -> int:
    """The most bytes that a frame's codestream may have, markers included."""
    return SIDE * SIDE * bands // RATIO
