"""Healing, from a problem to a certified answer."""

import math
from collections.abc import Callable
from dataclasses import replace

from beamwright.model.heal.healing import Healing
from beamwright.model.heal.judge import judge, measure
from beamwright.model.heal.problem import HealProblem, Objective
from beamwright.model.heal.settings import as_design
from beamwright.model.jit import solver_clock
from beamwright.solvers.heal.budget import Budget
from beamwright.solvers.heal.relax import relaxations
from beamwright.solvers.heal.restore import rank, restore
from beamwright.solvers.heal.states import has_steps


def heal(
    problem: HealProblem,
    seed: int = 0,
    deadline: float = math.inf,
    explain: bool = True,
    wanted: Callable[[], bool] = lambda: True,
) -> Healing:
    """The best design by the deadline on `solver_clock`, and never one worse than doing nothing.

    With `explain`, a spec that is missed gets its relaxations. The search ends early once the answer
    is no longer `wanted`.
    """
    started = solver_clock()
    untouched = as_it_is(problem)
    # Time is kept for certifying the answer, and for the caller to measure the intact array.
    certifying_s = (solver_clock() - started) * (4 if has_steps(problem) else 3)
    budget = Budget(deadline, wanted).share(1.0, certifying_s)
    stated = problem.sidelobe_db is not None or problem.mask
    enough = stated and problem.goal is Objective.FEWEST_CHANGES and untouched.verdict.meets_spec
    best = untouched
    if not enough and not budget.expired():
        best = restore(problem, untouched.damaged, seed, budget)
        if _is_better(problem, untouched, best):
            best = replace(untouched, continuous=best.continuous)
    if explain and not best.verdict.meets_spec:
        return replace(best, relaxations=tuple(relaxations(problem, best, seed, budget)))
    return best


def as_it_is(problem: HealProblem) -> Healing:
    """The damaged array, with no element changed."""
    radiated = problem.with_faults(problem.weights)
    design, damaged = as_design(problem, radiated), measure(problem, radiated)
    figures = None if problem.hardware else damaged
    return Healing(design, judge(problem, design.weights[0], figures), damaged)


def _is_better(problem: HealProblem, untouched: Healing, healed: Healing) -> bool:
    """A ceiling that the spec only implies is no part of the verdict, so sizes may not compare."""
    comparable = problem.goal is Objective.LOWEST_SIDELOBES or not problem.implies_ceiling
    if healed.verdict.meets_spec and not comparable:
        return False
    return rank(untouched.verdict) < rank(healed.verdict)
