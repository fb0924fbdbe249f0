"""Canonical signed digits: the shortest way to write an integer in signed powers of two."""

import numpy as np
from numpy.typing import ArrayLike

from beamwright.model.units import Floats, Ints


def count_terms(integers: ArrayLike) -> Ints:
    """Non-zero digits of each integer. They stand where the bits of 3n/2 and n/2 differ."""
    magnitude = np.abs(np.asarray(integers, dtype=np.int64))
    half = magnitude >> 1
    return np.asarray(np.bitwise_count((magnitude + half) ^ half), dtype=np.int64)


def odd_part(integers: ArrayLike) -> Ints:
    """Each magnitude without its factors of two, which cost only wiring. Zero stays zero."""
    magnitude = np.abs(np.asarray(integers, dtype=np.int64))
    return np.asarray(magnitude // np.maximum(magnitude & -magnitude, 1))


def signed_width(low: int, high: int) -> int:
    """The bits of the narrowest two's-complement word that holds low, high and zero."""
    return max(high, -low - 1, 0).bit_length() + 1


def word_bits(integers: Floats | Ints) -> int:
    """As `signed_width`, for all of these whole numbers."""
    return signed_width(int(integers.min()), int(integers.max()))
