"""Guaranteed bounds on a filter's magnitude over a range of frequencies.

On an interval of width w, the cubic that matches H and H' at both ends is within
w^4 max|H''''| / 384 of H, and it lies in the convex hull of its four Bezier control points.
Intervals are halved until none can hide a value beyond the best one seen.
"""

from typing import NamedTuple

import numpy as np

from beamwright.model.jit import kernel
from beamwright.model.units import Floats

# How far a bound may lie beyond the true extreme, as a share of it.
_TIGHTNESS = 1e-9
# Rounding in Horner's rule and in the phase, per tap, as a share of the sum of |taps|.
_ROUNDING = 8 * float(np.finfo(float).eps)
_MAX_HALVINGS = 60


class Extreme(NamedTuple):
    """A bound on the magnitude, and the frequency that comes closest to it."""

    magnitude: float
    frequency: float


def highest(taps: Floats, start: float, stop: float) -> Extreme:
    """|H| is at most this from start to stop, which are fractions of the Nyquist frequency."""
    return _extreme(taps, start, stop, 1.0)


def lowest(taps: Floats, start: float, stop: float) -> Extreme:
    """|H| is at least this from start to stop."""
    return _extreme(taps, start, stop, -1.0)


def _extreme(taps: Floats, start: float, stop: float, sign: float) -> Extreme:
    scale = float(np.abs(taps).max())
    if not scale:
        return Extreme(0.0, start)
    edges = np.linspace(start, stop, int(2 * len(taps) * (stop - start)) + 2)
    bound, omega = _maximise(np.asarray(taps, dtype=float) / scale, np.pi * edges, sign)
    return Extreme(max(sign * bound, 0.0) * scale, min(max(omega / np.pi, start), stop))


@kernel
def _value_and_slope(taps: Floats, omega: float) -> tuple[complex, complex]:
    """H and dH/d omega, with time counted from the middle tap so that H turns slowly."""
    delay = complex(np.cos(omega), -np.sin(omega))
    middle = (len(taps) - 1) / 2
    value = slope = 0j
    for index in range(len(taps) - 1, -1, -1):
        value = value * delay + taps[index]
        slope = slope * delay + taps[index] * (index - middle)
    advance = complex(np.cos(omega * middle), np.sin(omega * middle))
    return value * advance, -1j * slope * advance


@kernel
def _hull_bound(a: complex, b: complex, c: complex, d: complex, sign: float) -> float:
    """An upper bound on sign |z| over the convex hull of four points."""
    if sign > 0:
        return max(abs(a), abs(b), abs(c), abs(d))
    if a + d == 0:
        return 0.0
    along = (a + d).conjugate() / abs(a + d)
    return -min((a * along).real, (b * along).real, (c * along).real, (d * along).real)


@kernel
def _maximise(taps: Floats, edges: Floats, sign: float) -> tuple[float, float]:
    """An upper bound on sign |H| between the first and last edge, and where it is approached."""
    fourth_derivative = rounding = 0.0
    for index in range(len(taps)):
        fourth_derivative += abs(taps[index]) * (index - (len(taps) - 1) / 2) ** 4
        rounding += abs(taps[index]) * len(taps) * _ROUNDING

    # A stack of points: the two on top are the ends of the interval that is examined next.
    omega = np.empty(len(edges) + _MAX_HALVINGS)
    value = np.empty(len(omega), np.complex128)
    slope = np.empty(len(omega), np.complex128)
    best, where = -np.inf, edges[0]
    for top in range(len(edges)):
        omega[top] = edges[top]
        value[top], slope[top] = _value_and_slope(taps, edges[top])
        if sign * abs(value[top]) > best:
            best, where = sign * abs(value[top]), edges[top]

    proven, top = best, len(edges) - 1
    while top > 0:
        width = omega[top] - omega[top - 1]
        left, right = value[top - 1], value[top]
        inner_left, inner_right = left + slope[top - 1] * width / 3, right - slope[top] * width / 3
        bound = _hull_bound(left, inner_left, inner_right, right, sign)
        bound += fourth_derivative * width**4 / 384
        if bound <= best + _TIGHTNESS * abs(best) + rounding or top + 1 == len(omega):
            proven = max(proven, bound)
            top -= 1
            continue
        omega[top + 1], value[top + 1], slope[top + 1] = omega[top], right, slope[top]
        omega[top] -= width / 2
        value[top], slope[top] = _value_and_slope(taps, omega[top])
        if sign * abs(value[top]) > best:
            best, where = sign * abs(value[top]), omega[top]
        top += 1
    return proven + rounding, where
