"""A dense primal-dual interior-point method for cones of three dimensions.

Mehrotra's predictor and corrector with Nesterov-Todd scaling. A general solver treats the dense
rows of an antenna pattern as a sparse matrix; here an iteration is one matrix product and one
Cholesky factorisation. A cone's vector is (v0, v1, v2) with v0 >= |(v1, v2)|.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from beamwright.model.jit import kernel
from beamwright.model.units import Floats
from beamwright.solvers.convex.program import Program

_MAX_ITERATIONS = 60
# The share of the way to the boundary that a step may go.
_REACH = 0.99


def solve(program: Program, start: Floats, tolerance: float, expired: Callable[[], bool]) -> Floats:
    """The optimum to within `tolerance`, or the last iterate once time has run out."""
    hessian, sides = program.dense()
    rows = sides.reshape(-1, len(start))
    offset = np.zeros(sides.shape[:2])
    offset[:, 0] = program.cones.constant
    x = start.copy()
    slack, dual = _centred((rows @ x).reshape(-1, 3) + offset, program.cost(x))
    infeasibility = 1.0
    for _ in range(_MAX_ITERATIONS):
        gap = float(np.vdot(slack, dual))
        if max(gap, 3 * infeasibility) < tolerance or expired():
            break
        primal_error = (rows @ x).reshape(-1, 3) + offset - slack
        dual_error = hessian @ x + program.linear - dual.ravel() @ rows
        newton = _Newton(hessian, sides, slack, dual, primal_error, dual_error)
        step, slack_step, dual_step, length = newton.predict_and_correct(gap)
        if not (length > 1e-6 and np.isfinite(step).all()):
            break
        x += length * step
        slack += length * slack_step
        dual += length * dual_step
        # Both residuals are linear, so they shrink by exactly this factor.
        infeasibility *= 1 - length
    return x


def _centred(slack: Floats, cost: float) -> tuple[Floats, Floats]:
    """Slacks well inside their cones, and the multipliers that put them on the central path."""
    radius = np.hypot(slack[:, 1], slack[:, 2])
    slack[:, 0] = np.maximum(slack[:, 0], 1.03 * radius + 0.03 + np.maximum(-slack[:, 0], 0))
    inverse = slack * [1, -1, -1] / (slack[:, 0] ** 2 - radius**2)[:, None]
    return slack, inverse * 0.3 * max(cost, 1.0) / len(slack)


class _Newton:
    """The optimality conditions, linearised where slacks and multipliers scale to one point."""

    def __init__(
        self,
        hessian: Floats,
        sides: Floats,
        slack: Floats,
        dual: Floats,
        primal_error: Floats,
        dual_error: Floats,
    ) -> None:
        self.scaling = nesterov_todd(slack, dual)
        self.point = _each(self.scaling, slack)
        self.sides, self.primal_error, self.dual_error = sides, primal_error, dual_error
        self.scaled_error = _each(self.scaling, primal_error)
        self.rows = _scaled_rows(self.scaling, sides).reshape(-1, len(hessian))
        normal = self.rows.T @ self.rows + hessian
        # Rounding would otherwise break the factorisation beside a very deep null.
        normal.flat[:: len(normal) + 1] *= 1 + 1e-14
        self.factor, self.failed = lapack.dpotrf(normal.T, overwrite_a=True, clean=False)

    def predict_and_correct(self, gap: float) -> tuple[Floats, Floats, Floats, float]:
        """The steps of x, the slacks and the multipliers, and how much of them to take."""
        _, slack_step, dual_step, reach = self._toward(-self.point)
        centre = (1 - min(reach, 1.0)) ** 3 * gap / len(self.point)
        target = corrected_target(self.point, slack_step, dual_step, centre)
        step, _, dual_step, reach = self._toward(target)
        slack_step = (self.sides.reshape(-1, len(step)) @ step).reshape(-1, 3) + self.primal_error
        length = 0.0 if self.failed else min(_REACH * reach, 1.0)
        return step, slack_step, _each(self.scaling, dual_step), length

    def _toward(self, target: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Solves for scaled steps of slack and multiplier that add up to the target."""
        load = (target - self.scaled_error).ravel() @ self.rows - self.dual_error
        step, _ = lapack.dpotrs(self.factor, load)
        slack_step = (self.rows @ step).reshape(-1, 3) + self.scaled_error
        dual_step = target - slack_step
        reach = min(longest_step(self.point, slack_step), longest_step(self.point, dual_step))
        return step, slack_step, dual_step, reach


@kernel
def _each(matrices: Floats, vectors: Floats) -> Floats:
    products = np.empty_like(vectors)
    for i in range(len(vectors)):
        m, v = matrices[i], vectors[i]
        for row in range(3):
            products[i, row] = m[row, 0] * v[0] + m[row, 1] * v[1] + m[row, 2] * v[2]
    return products


@kernel
def _scaled_rows(scaling: Floats, sides: Floats) -> Floats:
    rows = np.empty_like(sides)
    for i in range(len(sides)):
        for row in range(3):
            a, b, c = scaling[i, row, 0], scaling[i, row, 1], scaling[i, row, 2]
            for j in range(sides.shape[2]):
                rows[i, row, j] = a * sides[i, 0, j] + b * sides[i, 1, j] + c * sides[i, 2, j]
    return rows


@kernel
def _lorentz(a: Floats, b: Floats, i: int) -> float:
    return a[i, 0] * b[i, 0] - a[i, 1] * b[i, 1] - a[i, 2] * b[i, 2]  # type: ignore[no-any-return]


@kernel
def nesterov_todd(slack: Floats, dual: Floats) -> Floats:
    """Per cone the symmetric matrix V that keeps the cone and has V slack = V^-1 dual."""
    scaling = np.empty((len(slack), 3, 3))
    for i in range(len(slack)):
        s, z, v = slack[i], dual[i], scaling[i]
        s_norm, z_norm = _lorentz(slack, slack, i) ** 0.5, _lorentz(dual, dual, i) ** 0.5
        norm = (2 + 2 * (s[0] * z[0] + s[1] * z[1] + s[2] * z[2]) / (s_norm * z_norm)) ** 0.5
        w0 = (z[0] / z_norm + s[0] / s_norm) / norm
        w1 = (z[1] / z_norm - s[1] / s_norm) / norm
        w2 = (z[2] / z_norm - s[2] / s_norm) / norm
        size = (z_norm / s_norm) ** 0.5
        v[0, 0] = size * w0
        v[0, 1] = v[1, 0] = size * w1
        v[0, 2] = v[2, 0] = size * w2
        v[1, 1] = size * (1 + w1 * w1 / (1 + w0))
        v[2, 2] = size * (1 + w2 * w2 / (1 + w0))
        v[1, 2] = v[2, 1] = size * w1 * w2 / (1 + w0)
    return scaling


@kernel
def corrected_target(point: Floats, slack_step: Floats, dual_step: Floats, centre: float) -> Floats:
    """Solves point o (target + point) = centre e - slack_step o dual_step, in Jordan's product."""
    target = np.empty_like(point)
    for i in range(len(point)):
        p, a, b = point[i], slack_step[i], dual_step[i]
        r0 = centre - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]
        r1, r2 = -a[0] * b[1] - a[1] * b[0], -a[0] * b[2] - a[2] * b[0]
        first = (p[0] * r0 - p[1] * r1 - p[2] * r2) / _lorentz(point, point, i)
        target[i, 0] = first - p[0]
        target[i, 1] = (r1 - first * p[1]) / p[0] - p[1]
        target[i, 2] = (r2 - first * p[2]) / p[0] - p[2]
    return target


@kernel
def longest_step(point: Floats, step: Floats) -> float:
    """How many times the step can be added before a point leaves its cone."""
    fastest = 1e-12
    for i in range(len(point)):
        a, b, c = _lorentz(step, step, i), _lorentz(point, step, i), _lorentz(point, point, i)
        # The larger root in 1 / length of a length^2 + 2 b length + c.
        fastest = max(fastest, (max(b * b - a * c, 0.0) ** 0.5 - b) / c)
    return 1 / fastest
