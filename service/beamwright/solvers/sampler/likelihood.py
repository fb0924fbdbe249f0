"""The response of a set of atoms, and its misfit against the mask, in single precision.

A response has a row for each beam's real part and, unless it is real, a row for each imaginary
part after those. It is a sum over atoms, so a move costs one atom's share and not the whole sum.
"""

from typing import Any

import numpy as np

from beamwright.model.jit import lean, lean_inlined
from beamwright.model.units import Floats, Ints
from beamwright.solvers.polynomial import phasor32
from beamwright.solvers.sampler.atoms import position, weight
from beamwright.solvers.sampler.space import (
    DELAY,
    GAIN,
    LOWER_OFFSET,
    LOWER_SLOPE,
    UPPER_OFFSET,
    UPPER_SLOPE,
    Atom,
    U,
    V,
    W,
)

_ONE = np.float32(1)
_TINY = np.float32(1e-9)
# The misfit of a beam whose weights are all zero, which would break no upper bound.
_SILENT = 1e15


@lean
def _add_cosine(
    grid: Floats, beam: int, x: float, gain: float, turns: float, before: Floats, after: Floats
) -> None:
    fx, fgain, fturns = np.float32(x), np.float32(gain), np.float32(turns)
    for m in range(grid.shape[2]):
        after[beam, m] = before[beam, m] + fgain * phasor32(fx * grid[beam, U, m] + fturns)[0]


@lean
def _add_phasors(
    atom: Atom, grid: Floats, point: Ints, sign: float, before: Floats, after: Floats
) -> None:
    x, y, z = position(atom, point)
    fx, fy, fz = np.float32(x), np.float32(y), np.float32(z)
    beams, _, length = grid.shape
    for beam in range(beams):
        signed_gain, phase = weight(atom, point, beam * atom.sides)
        gain, turns, imag = np.float32(sign * signed_gain), np.float32(phase), beams + beam
        for m in range(length):
            path = fx * grid[beam, U, m] + fy * grid[beam, V, m] + fz * grid[beam, W, m]
            cos, sin = phasor32(path + turns * grid[beam, DELAY, m])
            after[beam, m] = before[beam, m] + gain * cos
            after[imag, m] = before[imag, m] + gain * sin
        if atom.paired and x != 0:
            signed_gain, phase = weight(atom, point, beam * atom.sides + 1)
            gain, turns = np.float32(sign * signed_gain), np.float32(phase)
            for m in range(length):
                cos, sin = phasor32(turns * grid[beam, DELAY, m] - fx * grid[beam, U, m])
                after[beam, m] += gain * cos
                after[imag, m] += gain * sin


@lean_inlined
def radiate(
    atom: Atom, grid: Floats, point: Ints, sign: float, before: Floats, after: Floats
) -> None:
    """after = before + sign x the atom's response. The two must not be the same array."""
    if atom.real:
        x = position(atom, point)[0]
        halves = 2 if atom.paired and x != 0 else 1
        for beam in range(len(grid)):
            gain, turns = weight(atom, point, beam)
            _add_cosine(grid, beam, x, sign * halves * gain, turns, before, after)
    else:
        _add_phasors(atom, grid, point, sign, before, after)


@lean
def largest_loss(atom: Atom, points: Ints, beam: int, failures: int) -> float:
    """The sum of the one or two largest amplitudes: no failure moves the response further."""
    first = second = 0.0
    for index in range(len(points)):
        is_pair = atom.paired and position(atom, points[index])[0] != 0
        for side in range(2 if is_pair else 1):
            gain = abs(weight(atom, points[index], beam * atom.sides + side % atom.sides)[0])
            first, second = max(first, gain), max(second, min(first, gain))
    return first if failures == 1 else first + second


@lean_inlined
def _bits(level: np.float32) -> np.int32:
    """Positive floats are in the same order as their bits, and an integer maximum vectorises."""
    return np.float32(level).view(np.int32)


@lean_inlined
def _magnitude(response: Floats, real: int, imag: int, m: int) -> np.float32:
    return np.float32(np.sqrt(response[real, m] ** 2 + response[imag, m] ** 2))


@lean_inlined
def _violation(grid: Floats, beam: int, m: int, level: Any, spread: Any) -> Any:
    """Q / sigma for a level that may be off by the spread either way."""
    above = (level + spread) * grid[beam, UPPER_SLOPE, m] - grid[beam, UPPER_OFFSET, m]
    below = grid[beam, LOWER_OFFSET, m] - (level - spread) * grid[beam, LOWER_SLOPE, m]
    return max(above, below, np.float32(0))


@lean
def misfit(grid: Floats, beam: int, response: Floats, loss: float, gaussian: bool) -> float:
    """One beam's -log likelihood: the sum of Q^2 / 2 sigma^2, or of Q / sigma (Chan, 2.2.2).

    Q is the violation as a share of the bound, with levels relative to the beam's own peak. Times
    8.686 that is Chan's violation in dB while it is small, and it needs no logarithm.
    """
    beams, _, length = grid.shape
    imag, highest = len(response) - beams + beam, _bits(_TINY)
    if imag == beam:
        for m in range(length):
            highest = max(highest, _bits(abs(response[beam, m]) * grid[beam, GAIN, m]))
    else:
        for m in range(length):
            highest = max(highest, _bits(_magnitude(response, beam, imag, m) * grid[beam, GAIN, m]))
    if highest == _bits(_TINY):
        return _SILENT
    scale = _ONE / np.int32(highest).view(np.float32)
    spread, total = np.float32(loss) * scale, np.float32(0)
    square, linear = np.float32(0.5 * gaussian), np.float32(not gaussian)
    if imag == beam and gaussian and not loss:
        # The commonest case, with a third fewer operations.
        for m in range(length):
            violation = _violation(grid, beam, m, abs(response[beam, m]) * scale, np.float32(0))
            total += violation * violation
        return float(square * total)
    if imag == beam:
        for m in range(length):
            violation = _violation(grid, beam, m, abs(response[beam, m]) * scale, spread)
            total += violation * (square * violation + linear)
    else:
        for m in range(length):
            violation = _violation(
                grid, beam, m, _magnitude(response, beam, imag, m) * scale, spread
            )
            total += violation * (square * violation + linear)
    return float(total)
