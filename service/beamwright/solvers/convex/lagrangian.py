"""The method of multipliers, for programs too large to factorise.

It needs only products with the response rows, and it carries its multipliers from one program to
the next, so that an exchange of a few constraints costs a few iterations.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamwright.model.units import Complexes, Floats
from beamwright.solvers.convex.program import Program

_PENALTY = 600.0
_MULTIPLIER_UPDATES = 3
_STEPS = 40
_MEMORY = 12


class Lagrangian:
    """Each call comes closer to the optimum; the caller judges when it is close enough."""

    def __init__(self) -> None:
        self._keys = np.empty(0, int)
        self._right: Floats = np.empty(0)
        self._left: Complexes = np.empty(0, complex)

    def improve(self, program: Program, start: Floats, expired: Callable[[], bool]) -> Floats:
        program = _equilibrated(program)
        keys = program.cones.key
        right: Floats = np.zeros(len(keys))
        left: Complexes = np.zeros(len(keys), complex)
        _, now, before = np.intersect1d(keys, self._keys, assume_unique=True, return_indices=True)
        right[now], left[now] = self._right[before], self._left[before]
        x = start
        for _ in range(_MULTIPLIER_UPDATES):
            x, right, left = _minimise(program, x, right, left, expired)
        self._keys, self._right, self._left = keys, right, left
        return x


def project(right: Floats, left: Complexes) -> tuple[Floats, Complexes]:
    """The nearest points with |left| <= right."""
    radius = np.abs(left)
    mean = np.maximum(right + radius, 0) / 2
    return np.maximum(right, mean), left * (np.minimum(radius, mean) / np.maximum(radius, 1e-300))


def _equilibrated(program: Program) -> Program:
    """Scales each cone so that its largest term has a gradient of about 1."""
    basis, cones = program.basis, program.cones
    typical = np.abs(basis.axis).mean()
    parts = program.rows.view(program.rows.real.dtype)
    responses = typical * np.sqrt(np.einsum("ij,ij->i", parts, parts))
    norms = np.concatenate(
        [responses, np.full(len(basis.shared), typical), np.ones(len(program.linear))]
    )
    scale = 1 / np.maximum((norms[cones.signal] * np.abs(cones.factor)).max(axis=1), 1e-12)
    scaled = cones._replace(factor=cones.factor * scale[:, None], constant=cones.constant * scale)
    return replace(program, cones=scaled)


def _minimise(
    program: Program, x: Floats, right: Floats, left: Complexes, expired: Callable[[], bool]
) -> tuple[Floats, Floats, Complexes]:
    """Takes L-BFGS steps on the augmented Lagrangian, and returns x and the new multipliers.

    That function is cost(x) + |project(multipliers - penalty sides(x))|^2 / (2 penalty).
    """
    sides = program.sides(x)
    right = right - _PENALTY * (sides[0] + program.cones.constant)
    left = left - _PENALTY * sides[1]
    slope = 2 * program.squares.adjoint(program.squares.apply(x)) + program.linear
    gradient = slope - program.adjoint(*project(right, left))
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    for _ in range(_STEPS):
        direction = -_inverse_hessian(history, gradient)
        descent = float(gradient @ direction)
        if descent > -1e-9 or expired():
            break
        moved = program.sides(direction)
        bend = 2 * program.squares.adjoint(program.squares.apply(direction))
        quadratic = float(slope @ direction), float(bend @ direction)
        length = _line_minimum(right, left, moved, descent, *quadratic)
        x, slope = x + length * direction, slope + length * bend
        right, left = right - length * _PENALTY * moved[0], left - length * _PENALTY * moved[1]
        earlier, gradient = gradient, slope - program.adjoint(*project(right, left))
        if (gradient - earlier) @ direction > 0:
            history.append((length * direction, gradient - earlier))
    return x, *project(right, left)


def _inverse_hessian(history: deque[tuple[Floats, Floats]], gradient: Floats) -> Floats:
    """Nocedal's two-loop recursion."""
    if not history:
        return gradient / _PENALTY
    result, shares = gradient.copy(), []
    for step, change in reversed(history):
        shares.append(step @ result / (step @ change))
        result -= shares[-1] * change
    step, change = history[-1]
    result *= step @ change / (change @ change)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        result += (share - change @ result / (step @ change)) * step
    return result


def _line_minimum(
    right: Floats,
    left: Complexes,
    moved: tuple[Floats, Complexes],
    descent: float,
    slope: float,
    bend: float,
) -> float:
    """Roughly where the derivative along a direction is zero. It needs no product with the rows."""
    low, high, length = (0.0, descent), None, 1.0
    for _ in range(20):
        pull = project(right - length * _PENALTY * moved[0], left - length * _PENALTY * moved[1])
        resistance = float(pull[0] @ moved[0] + np.vdot(pull[1], moved[1]).real)
        derivative = slope + length * bend - resistance
        if abs(derivative) < -0.3 * descent:
            break
        if derivative < 0:
            low = (length, derivative)
        else:
            high = (length, derivative)
        if high is None:
            length *= 3
        else:
            share = min(max(low[1] / (low[1] - high[1]), 0.1), 0.9)
            length = low[0] + share * (high[0] - low[0])
    return length
