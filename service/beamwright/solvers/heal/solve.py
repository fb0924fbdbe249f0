"""Healing, from a problem to a certified answer."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from beamwright.model.array.problem import Excitation
from beamwright.model.heal.healing import Healing
from beamwright.model.heal.judge import Figures, judge, measure
from beamwright.model.heal.problem import HealProblem, Objective
from beamwright.model.heal.settings import as_design
from beamwright.model.jit import solver_clock
from beamwright.solvers.heal.budget import Budget
from beamwright.solvers.heal.relax import relaxations
from beamwright.solvers.heal.restore import certified, rank, restore
from beamwright.solvers.heal.states import has_steps


def heal(
    problem: HealProblem,
    seed: int = 0,
    deadline: float = math.inf,
    explain: bool = True,
    wanted: Callable[[], bool] = lambda: True,
) -> Healing:
    """The best design by the deadline on `solver_clock`, and never one worse than doing nothing.

    With `explain`, a spec that is missed gets its relaxations. The search ends early once the
    answer is no longer `wanted`.
    """
    started = solver_clock()
    damaged = measure(problem, problem.with_faults(problem.weights))
    # Time is kept for certifying the answer, and for the caller to measure the intact array.
    certifying_s = (solver_clock() - started) * 3
    budget = Budget(deadline, wanted).share(1.0, certifying_s)
    best = _best(problem, damaged, seed, budget)
    if explain and not best.verdict.meets_spec:
        return replace(best, relaxations=tuple(relaxations(problem, best, seed, budget)))
    return best


def as_it_is(problem: HealProblem, damaged: Figures | None = None) -> Healing:
    """The damaged array, with no element changed."""
    radiated = problem.with_faults(problem.weights)
    design, damaged = as_design(problem, radiated), damaged or measure(problem, radiated)
    figures = None if problem.hardware else damaged
    return Healing(design, judge(problem, design.weights[0], figures), damaged)


def _best(problem: HealProblem, damaged: Figures, seed: int, budget: Budget) -> Healing:
    untouched = cache(lambda: as_it_is(problem, damaged))
    # A ceiling that the spec only implies is no part of a verdict, so then sizes do not compare.
    comparable = problem.goal is Objective.LOWEST_SIDELOBES or not problem.implies_ceiling
    may_stay = comparable and (damaged.margin_db or 0.0) >= 0
    spares = may_stay and problem.goal is Objective.FEWEST_CHANGES
    if budget.expired() or (spares and untouched().verdict.meets_spec):
        return untouched()
    healed = restore(problem, damaged, seed, budget)
    rivals = []
    if not healed.verdict.meets_spec and _may_get_stuck(problem) and not budget.expired():
        narrow = problem.sidelobe_db is not None and problem.goal is not Objective.NARROWEST_BEAM
        other = Objective.NARROWEST_BEAM if narrow else Objective.HIGHEST_GAIN
        if other is not problem.goal:
            design = restore(replace(problem, objective=other), damaged, seed, budget).design
            rivals.append(certified(problem, design.weights[0], damaged))
    figures = healed.verdict.figures
    helped = figures.points_well and (figures.margin_db or 0.0) > (damaged.margin_db or 0.0) + 1
    if may_stay or not (healed.verdict.meets_spec or helped):
        rivals.append(untouched())
    best = min([healed, *rivals], key=lambda healing: rank(healing.verdict))
    return (
        best
        if healed.continuous is None
        else replace(best, continuous=min(healed.continuous, best.verdict.size))
    )


def _may_get_stuck(problem: HealProblem) -> bool:
    """Whether another objective might meet a spec that this one missed."""
    return has_steps(problem) or not problem.linear or problem.excitation is Excitation.PHASE
