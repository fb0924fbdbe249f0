"""The Hilbert curve through a square of 2^32 x 2^32 points, four levels to a table look-up."""

import numpy as np

from beamwright.model.jit import lean_inlined
from beamwright.model.units import Ints


def _tables() -> tuple[Ints, Ints]:
    """Maps (orientation, 4 bits of a, 4 of b) to (next orientation, 8 bits of index), and back."""
    forward, backward = np.zeros((2, 1024), np.int64)
    for key in range(1024):
        swapped, flipped, index = key >> 9, key >> 8 & 1, 0
        for level in (3, 2, 1, 0):
            a, b = (key >> 4 + level & 1) ^ flipped, (key >> level & 1) ^ flipped
            a, b = (b, a) if swapped else (a, b)
            index = index << 2 | (3 * a) ^ b
            swapped, flipped = swapped ^ (b == 0), flipped ^ (b == 0 and a == 1)
        orientation = swapped << 9 | flipped << 8
        forward[key] = orientation | index
        backward[key & 0x300 | index] = orientation | key & 0xFF
    return forward, backward


_FORWARD, _BACKWARD = _tables()


@lean_inlined
def to_index(a: int, b: int) -> int:
    """The 64-bit distance along the curve, from the low 32 bits of each coordinate."""
    index = entry = 0
    for shift in range(28, -4, -4):
        entry = _FORWARD[entry & 0x300 | (a >> shift & 15) << 4 | b >> shift & 15]
        index = index << 8 | entry & 0xFF
    return index


@lean_inlined
def to_point(index: int) -> tuple[int, int]:
    """The inverse of `to_index`."""
    a = b = entry = 0
    for shift in range(56, -8, -8):
        entry = _BACKWARD[entry & 0x300 | index >> shift & 0xFF]
        a, b = a << 4 | entry >> 4 & 15, b << 4 | entry & 15
    return a, b
