"""The four objectives on continuous weights."""

from dataclasses import replace

import numpy as np

from beamwright.model.array.problem import Excitation
from beamwright.model.heal.problem import Objective
from beamwright.model.units import Complexes, from_db
from beamwright.solvers.heal.changes import fewest_changes
from beamwright.solvers.heal.fit import Fit, Fitter, Goal
from beamwright.solvers.heal.lobe import at_free_reach, at_reach, narrowest
from beamwright.solvers.heal.scene import Scene
from beamwright.solvers.heal.zones import SIDELOBES

# Phase-only control has many local optima. A small array is tried from this many starts.
_PHASE_STARTS = 6


def optimise(
    fitter: Fitter, rng: np.random.Generator, lowered: frozenset[int] | None = None
) -> Fit:
    """The best fit for the problem's objective, or with the `lowered` zones as low as they go."""
    scene = fitter.scene
    if fitter.channels.excitation is not Excitation.PHASE:
        return optimise_from(fitter, scene.start, rng, lowered)
    fits: list[Fit] = []
    many = len(scene.start) <= 64 and scene.problem.goal is not Objective.FEWEST_CHANGES
    while not fits or (many and len(fits) < _PHASE_STARTS and not fitter.expired):
        # Phases that are all equal are a saddle point, so even the first start is shaken.
        shake = np.exp(1j * rng.normal(0, 0.05 + 0.1 * len(fits), len(scene.start)))
        start = fitter.channels.limited(scene.start * shake, np.arange(len(shake)))
        fits.append(optimise_from(fitter, scene.problem.with_faults(start), rng, lowered))
    return min(fits, key=lambda fit: _rank(scene, fit, lowered))


def optimise_from(
    fitter: Fitter, start: Complexes, rng: np.random.Generator, lowered: frozenset[int] | None
) -> Fit:
    scene = fitter.scene
    problem = scene.problem
    if lowered is not None or problem.goal is Objective.LOWEST_SIDELOBES:
        return _lowest(fitter, start, lowered)
    goal = Goal(_ceiling(scene), soft=scene.names)
    match problem.goal:
        case Objective.NARROWEST_BEAM:
            fit = narrowest(fitter, goal, start)
        case Objective.HIGHEST_GAIN:
            fit = at_free_reach(fitter, replace(goal, enough=1.0), start)
        case _:
            fit = fewest_changes(fitter, goal, start, rng)
    if goal.level is not None and problem.sidelobe_db is None and not fit.feasible:
        # A ceiling that the spec does not state must not cost it what it does.
        return _lowest(fitter, start, None)
    return fit


def nearest_miss(fitter: Fitter, fit: Fit) -> Fit:
    """The fit with the largest margin, where an objective has found none that is feasible."""
    scene = fitter.scene
    if fit.goal.soft == scene.names:
        return fit
    stated = scene.problem.sidelobe_db is not None
    goal = replace(fit.goal, level=fit.goal.level if stated else None, soft=scene.names)
    return (at_reach if stated else Fitter.fit)(fitter, goal, fit.weights)


def _rank(scene: Scene, fit: Fit, lowered: frozenset[int] | None = None) -> tuple[bool, float]:
    """Less is better."""
    goal = scene.problem.goal
    if not fit.feasible or lowered is not None or goal is Objective.LOWEST_SIDELOBES:
        return not fit.feasible, fit.strain
    if goal is Objective.FEWEST_CHANGES:
        free = scene.problem.working if fit.goal.free is None else fit.goal.free
        return False, int(free.sum())
    return False, fit.goal.reach if goal is Objective.NARROWEST_BEAM else fit.loss


def _ceiling(scene: Scene) -> float | None:
    """The spec's sidelobe level; where one is needed and none is given, the one that it implies."""
    problem = scene.problem
    if problem.sidelobe_db is not None:
        return float(from_db(problem.sidelobe_db))
    if not problem.implies_ceiling:
        return None
    ceilings = [r.upper_db for r in problem.mask if r.index in problem.sidelobe_regions]
    if ceilings:
        return float(from_db(max(max(ceiling) for ceiling in ceilings if ceiling)))
    return scene.intact_level


def _lowest(fitter: Fitter, start: Complexes, lowered: frozenset[int] | None) -> Fit:
    """Lowers the mask's sidelobe regions, or else everything beyond a fixed reach."""
    scene = fitter.scene
    problem = scene.problem
    stated = None if problem.sidelobe_db is None else float(from_db(problem.sidelobe_db))
    if lowered is None and not problem.max_width_deg:
        lowered = problem.sidelobe_regions or (None if scene.pointed else scene.names)
    if (lowered and SIDELOBES not in lowered) or not scene.pointed:
        return at_free_reach(fitter, Goal(stated, soft=lowered or scene.names, lowest=True), start)
    reach = scene.widest if problem.max_width_deg else min(scene.intact.null, scene.widest)
    goal = Goal(stated or scene.intact_level, reach, frozenset({SIDELOBES}), lowest=True)
    fit = at_reach(fitter, goal, start)
    if stated is None:
        return _with_mask_first(fitter, fit)
    if fit.feasible or problem.max_width_deg:
        return fit
    return narrowest(fitter, Goal(stated, soft=scene.names), fit.weights)


def _with_mask_first(fitter: Fitter, fit: Fit) -> Fit:
    """Without a stated ceiling the sidelobes are feasible wherever they end up."""
    assert fit.goal.level is not None
    goal = replace(fit.goal, level=fit.goal.level * max(fit.soft, 1.0))
    feasible = fit.hard <= 1 + 1.5 * fitter.tolerance
    return replace(fit, goal=goal, soft=min(fit.soft, 1.0), feasible=feasible)
