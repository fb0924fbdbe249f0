"""Array types and decibels."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Keeps the level of an exact null finite, so that it can be written as JSON.
FLOOR_DB = -300.0
NEPERS_PER_DB = math.log(10) / 20


def to_db(magnitude: ArrayLike) -> Floats:
    """20 log10 of a field ratio."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(magnitude), 10 ** (FLOOR_DB / 20))))


def from_db(level_db: ArrayLike) -> Floats:
    """The field ratio of a level."""
    return np.asarray(10 ** (np.asarray(level_db, dtype=float) / 20))
