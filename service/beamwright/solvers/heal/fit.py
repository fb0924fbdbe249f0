"""The best weights for one goal, by an exchange of directions.

Each round solves a cone program on a working set of directions, looks for the summits of the
resulting pattern, and adds those that break a bound. What is not convex (a lower bound, phase-only
control, a main lobe that must fall steadily) is linearised anew in the same rounds.

Bounds are elastic, so that every program is feasible. The soft ones scale with a slack that is
minimised; the hard ones with a slack of at least 1 that is dear.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from beamwright.model.units import Bools, Complexes, Floats
from beamwright.solvers.convex import interior
from beamwright.solvers.convex.lagrangian import Lagrangian
from beamwright.solvers.convex.program import Basis, Program
from beamwright.solvers.heal.beam import Beam
from beamwright.solvers.heal.budget import Budget
from beamwright.solvers.heal.channels import Channels
from beamwright.solvers.heal.control import HARD, SCALE, SOFT, TURN, Control
from beamwright.solvers.heal.exchange import Draft, WorkingSet
from beamwright.solvers.heal.scene import Scene

# Up to this many real variables a program is factorised, and its optimum is exact.
EXACT_SIZE = 210
# Per unit of slack, where the loss is 1. They only have to exceed the bounds' multipliers.
_SOFT_PRICE, _HARD_PRICE = 20.0, 100.0
# Beside a level, the gain counts this little: enough to rule out superdirective weights.
_GAIN_SHARE, _LARGE_GAIN_SHARE = 1e-3, 0.03
_LOWEST_SOFT = 1e-4
_ROUNDS = 40
_FIRST_TURN_RAD = 0.5


@dataclass(frozen=True)
class Goal:
    """Minimises the soft bounds' common factor, and once that is enough, the loss or the change."""

    # The sidelobe ceiling as a field ratio, and the reach from which it holds.
    level: float | None
    reach: float = 0.0
    # The names of the zones whose upper bounds are soft.
    soft: frozenset[int] = frozenset()
    # 1 merely meets them, and 0 pushes them as low as they go.
    enough: float = 0.0
    # Whether the soft bounds' level is itself the objective, rather than a measure of room.
    lowest: bool = False
    # Whether the main lobe is made to fall steadily out to its reach.
    steady: bool = False
    # The elements that may change. All working ones by default.
    free: Bools | None = None
    # Per element, the price of the square of its change.
    prices: Floats | None = None


@dataclass(frozen=True)
class Fit:
    """Weights, and the highest strain that they put on the soft and on the hard bounds."""

    goal: Goal
    weights: Complexes
    soft: float
    hard: float
    # The squared norm for a peak of 1: the inverse of the gain.
    loss: float
    # Whether all bounds hold.
    feasible: bool

    @property
    def strain(self) -> float:
        """Ranks fits that miss. A beam that points badly or sags counts as a large miss."""
        return self.soft * (1 + 100 * max(self.hard - 1.003, 0.0))


@dataclass
class Fitter:
    """Keeps its working set from one goal to the next."""

    scene: Scene
    channels: Channels
    budget: Budget = field(default_factory=Budget)
    # Multiplies the density of the survey and the distance that is kept from the bounds.
    care: float = 1.0
    rounds: int = 0
    _lagrangian: Lagrangian = field(default_factory=Lagrangian)

    def __post_init__(self) -> None:
        self.exact = Control(self.channels, self.scene.problem.working, False).size <= EXACT_SIZE
        # The relative error of a fit. Twice this is kept clear of every bound.
        self.tolerance = (3e-4 if self.exact and self.scene.linear else 1.5e-3) * self.care
        self._points = WorkingSet(self.scene, self.tolerance, self.care, self.exact)
        self._least_share = _GAIN_SHARE if self.exact else _LARGE_GAIN_SHARE
        # While the set has few points, a larger share keeps the pattern tame between them.
        self._share = self._least_share if self.exact and self.scene.linear else 1.0
        self._beam = Beam(self.scene, self.channels.excitation)

    @property
    def expired(self) -> bool:
        return self.budget.expired()

    def fit(self, goal: Goal, start: Complexes, rough: float = 0.0) -> Fit:
        """With `rough`, the error may be that share of the soft strain's distance from 1."""
        free = self.scene.problem.working if goal.free is None else goal.free
        control = Control(self.channels, free, goal.prices is not None)
        weights = start if goal.free is None else np.where(free, start, self.channels.before)
        self._points.aim(self.scene.zones(goal.level, goal.reach), goal.soft, weights)
        if not len(control.free) or self.expired:
            return self.measure(goal, weights)
        # Unless the program is exact, its promise has to stop changing as well as be kept.
        settles = control.turns_only or goal.steady or self._points.floored or not self.exact
        best, unit, promised, turn_rad = None, goal.enough or 1.0, math.inf, _FIRST_TURN_RAD
        for _ in range(_ROUNDS):
            earlier, facing = promised, self.scene.toward @ weights
            weights, soft, hard, promised = self._solve(goal, control, weights, unit, turn_rad)
            fit = self.measure(goal, weights, soft, hard)
            # A sparse set promises too much, so the slack's unit falls only with the real strain.
            unit = max(soft, min(fit.soft, unit))
            if best is None or goal.prices is not None or self._merit(fit) < self._merit(best):
                best = fit
            error = max(self.tolerance, rough * abs(math.log(soft)))
            kept = fit.soft <= soft * (1 + error) and fit.hard <= hard * (1 + self.tolerance)
            turned = control.scaled and abs(np.angle(self.scene.toward @ weights / facing)) > 1e-3
            progress = abs(promised / earlier - 1)
            if not goal.enough and self._share > self._least_share:
                self._share, kept = max(self._share / 2.5, self._least_share), False
            if (kept and (progress < error or not (settles or turned))) or self.expired:
                break
            turn_rad = max(turn_rad * (0.85 if progress > 10 * error else 0.5), 1e-4)
        assert best is not None
        return best

    def measure(self, goal: Goal, weights: Complexes, soft: float = 1, hard: float = 1) -> Fit:
        """Surveys the pattern, and adds the summits that strain more than these slacks allow."""
        soft, hard = self._points.survey(weights, soft, hard)
        hard = max(hard, self._beam.squint(weights))
        loss = float(np.vdot(weights, weights).real / self._points.peak(weights) ** 2)
        return Fit(goal, weights, soft, hard, loss, max(soft, hard) <= 1 + 1.5 * self.tolerance)

    def _merit(self, fit: Fit) -> float:
        """The program's cost on the whole pattern, with the tolerance forgiven."""
        enough, forgiven = fit.goal.enough, 1 + self.tolerance
        merit = _HARD_PRICE * max(fit.hard - forgiven, 0.0)
        if not enough:
            return merit + math.log(max(fit.soft, _LOWEST_SOFT))
        return merit + _SOFT_PRICE * math.log(max(fit.soft / enough, forgiven)) + math.log(fit.loss)

    def _solve(
        self, goal: Goal, control: Control, weights: Complexes, soft: float, turn_rad: float
    ) -> tuple[Complexes, float, float, float]:
        """One program. Returns the weights, the two slacks, and the cost that it promises."""
        self.rounds += 1
        basis = control.basis(weights)
        draft = Draft(control.size, len(weights))
        self._points.write(draft, weights, soft)
        self._beam.write(draft, weights, goal.reach if goal.steady else None)
        least_soft = goal.enough or _LOWEST_SOFT
        rows, cones = draft.finish(control, turn_rad, least_soft / soft)
        linear = np.zeros(control.size)
        linear[SOFT], linear[HARD] = _SOFT_PRICE if goal.enough else 1.0, _HARD_PRICE
        program = Program(rows, basis, cones, self._squares(goal, control, basis), linear)
        x = control.variables(basis, weights, self._points.peak(weights))
        if self.exact:
            x = interior.solve(program, x, self.tolerance / 3, self.budget.expired)
        else:
            x = self._lagrangian.improve(program, x, self.budget.expired)
        soft, hard = max(soft * x[SOFT], least_soft), max(x[HARD], 1.0)
        secondary = program.cost(x) - float(linear @ x) + 1e-9 if goal.enough else 1.0
        return control.weights(basis, x), soft, hard, soft * hard * secondary

    def _squares(self, goal: Goal, control: Control, basis: Basis) -> Basis:
        """The loss, or the priced change, on a scale where it is about 1."""
        before = self.channels.before * control.scale_unit
        size = np.full(len(before), 1 / (np.linalg.norm(before) or 1.0))
        shared = basis.shared
        if goal.prices is not None:
            size, shared = np.sqrt(goal.prices) / control.scale_unit, shared.copy()
            shared[:, SCALE] -= before
            shared[:, TURN] -= 1j * before * (len(basis.owner) > len(control.free))
        elif not goal.enough:
            size *= math.sqrt(self._share)
        return Basis(basis.owner, basis.axis * size[basis.owner], shared * size[:, None])
