"""From the continuous optimum to device codes.

The optimum sits on its bounds, and rounding breaks them. A second continuous design leaves room for
the rounding. Between the two lies a line of designs, each a little worse and a little roomier, and
bisection finds the best of them near which annealing still reaches codes that meet the spec.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from beamwright.model.heal.problem import Objective
from beamwright.model.units import Complexes, Floats
from beamwright.solvers.heal.budget import Budget
from beamwright.solvers.heal.fit import Fit, Fitter
from beamwright.solvers.heal.lobe import at_free_reach, lobe_of
from beamwright.solvers.heal.rounding import Rounder, Target
from beamwright.solvers.heal.scene import field_of
from beamwright.solvers.heal.zones import SIDELOBES

# The room that is left, in standard deviations of the rounding error's pattern.
_ROOM = 1.5


@dataclass(frozen=True)
class _Line:
    """Designs from the tight one at 0 to the roomy one at 1."""

    tight: Fit
    roomy: Fit
    toward: Complexes

    def at(self, share: float) -> Fit:
        tight, roomy = self.tight, self.roomy
        # In these shares the fields toward the centre mix as the designs do.
        ratio = field_of(self.toward, tight.weights) / field_of(self.toward, roomy.weights)
        part = share * ratio / (1 - share + share * ratio)
        reach = tight.goal.reach + share * (roomy.goal.reach - tight.goal.reach)
        return replace(
            roomy,
            goal=replace(roomy.goal, reach=reach),
            weights=tight.weights + part * (roomy.weights - tight.weights),
            loss=tight.loss + share * (roomy.loss - tight.loss),
        )


def quantize(
    fitter: Fitter, tight: Fit, objective: Objective, rng: np.random.Generator, budget: Budget
) -> Complexes:
    """Weights that the parts can make: the best found that meet the spec, or else the nearest."""
    rounder = Rounder(fitter.scene, fitter.channels, rng, budget)
    noise = rounder.noise(tight.weights) / _typical_bound(fitter, tight)
    steps = 6 if fitter.exact else 3 if len(tight.weights) < 1000 else 2
    # Any objective ends in the lowest sidelobes where an implied ceiling is out of reach.
    if tight.goal.lowest or not tight.feasible:
        _bisect(rounder, partial(_eased, tight, 2 * _ROOM * noise), steps)
    elif objective is Objective.FEWEST_CHANGES:
        _change_more(rounder, fitter, tight)
    else:
        for room in (_ROOM, 3 * _ROOM):
            line = _Line(tight, _roomy(fitter, tight, objective, room * noise), fitter.scene.toward)
            if (
                _bisect(rounder, partial(_on_line, fitter, line, objective), steps)
                or budget.expired()
            ):
                break
    return rounder.best


def _bisect(rounder: Rounder, target: Callable[[float], Target], steps: int) -> bool:
    """Whether codes were found. The roomy end comes first, so that a deadline has an answer."""
    if not rounder.reach(target(1.0)):
        return False
    low, high = 0.0, 1.0
    for _ in range(steps):
        if not rounder.budget.expired():
            middle = (low + high) / 2
            low, high = (low, middle) if rounder.reach(target(middle)) else (middle, high)
    return True


def _typical_bound(fitter: Fitter, fit: Fit) -> float:
    """The bound that holds over most of space, or the ripple that a shaped beam is allowed."""
    scene = fitter.scene
    zones = [z for z in scene.zones(fit.goal.level, fit.goal.reach) if z.name >= SIDELOBES]
    bounds: list[Floats] = [np.ones(1)]
    for zone in zones:
        bound = zone.place(zone.grid(1).reshape(-1, 2))[1]
        bounds.append(np.maximum(1 - bound, 1e-3) / 2 if zone.floor else bound)
    return float(min(np.median(np.concatenate(bounds)), 1.0))


def _roomy(fitter: Fitter, tight: Fit, objective: Objective, room: float) -> Fit:
    goal, factor = tight.goal, 1 / (1 + room)
    if objective is Objective.HIGHEST_GAIN or goal.level is None:
        goal = replace(goal, enough=factor)
        if goal.steady or goal.level is None:
            return fitter.fit(goal, tight.weights, 0.1)
        return at_free_reach(fitter, replace(goal, reach=1.05 * goal.reach), tight.weights)
    reach = goal.reach * (1 + 2 * math.log(factor) / math.log(goal.level / 2))
    return fitter.fit(replace(goal, reach=min(reach, fitter.scene.widest)), tight.weights, 0.1)


def _on_line(fitter: Fitter, line: _Line, objective: Objective, share: float) -> Target:
    fit = line.at(share)
    if objective is not Objective.HIGHEST_GAIN:
        return Target(fit.goal, fit.weights)
    # Rounding itself costs a little gain.
    loss = math.inf if share == 1 else fit.loss * (1 + 0.002 * share)
    return replace(_to_first_null(fitter, fit), loss=loss)


def _to_first_null(fitter: Fitter, fit: Fit) -> Target:
    """Where the width is free the reach may lie on the first sidelobe, which rounding moves."""
    goal = fit.goal
    if goal.level is not None and not goal.steady:
        lobe = lobe_of(fitter.scene, fit)
        goal = replace(goal, reach=min(goal.reach, max(lobe.null, 1.03 * lobe.edge)))
    return Target(goal, fit.weights)


def _eased(fit: Fit, room: float, share: float) -> Target:
    return Target(fit.goal, fit.weights, ease=fit.soft + share * room)


def _change_more(rounder: Rounder, fitter: Fitter, fit: Fit) -> None:
    """Frees more elements, those that the best design of all moves most, until codes are found."""
    working = fitter.scene.problem.working
    free = working if fit.goal.free is None else fit.goal.free
    if rounder.reach(_to_first_null(fitter, fit)):
        return
    best = fitter.fit(replace(fit.goal, free=None), fit.weights, 0.1).weights
    before = fitter.channels.before
    change = np.abs(best * np.vdot(best, before) / np.vdot(best, best) - before)
    others = np.flatnonzero(working & ~free)
    others = others[np.argsort(-change[others])]
    for count in np.unique(np.ceil(len(others) * 0.7 ** np.arange(12)).astype(int)):
        goal = replace(fit.goal, free=free | np.isin(np.arange(len(free)), others[:count]))
        fit = fitter.fit(goal, fit.weights, 0.1)
        if rounder.reach(_to_first_null(fitter, fit)) or rounder.budget.expired():
            return
