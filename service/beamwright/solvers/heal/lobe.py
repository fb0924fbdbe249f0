"""Choosing the main lobe's width.

At a given reach the problem is convex. The reach itself is found by a search in one dimension.
The convex answer may hide a sidelobe inside that reach, as it does beside a failed centre element;
then the lobe is made to fall steadily, from several starts, and the answer is a local optimum.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from beamwright.model.units import Complexes
from beamwright.solvers.heal.fit import Fit, Fitter, Goal
from beamwright.solvers.heal.scene import Lobe, Scene
from beamwright.solvers.heal.zones import SIDELOBES

_WINDOWS = 3
# The search starts wide enough for a few faults, so that a deadline finds a design early.
_FIRST_WIDENING = 1.2
# Far from the answer, a fit may be off by this share of the distance.
_ROUGH = 0.4


def lobe_of(scene: Scene, fit: Fit) -> Lobe:
    """Followed down to the level that the fit's sidelobes have, or may have."""
    goal = fit.goal
    assert goal.level is not None
    factor = max(fit.soft, goal.enough) if SIDELOBES in goal.soft else 1.0
    return scene.lobe(fit.weights, goal.level * factor, goal.reach)


def hides_sidelobe(scene: Scene, fit: Fit) -> bool:
    return fit.goal.level is not None and lobe_of(scene, fit).stray < fit.goal.reach


def narrowest(fitter: Fitter, goal: Goal, start: Complexes) -> Fit:
    """The least reach at which every bound holds; failing that, the least strain."""
    assert goal.level is not None
    scene = fitter.scene
    goal = replace(goal, reach=_FIRST_WIDENING * scene.lobe(scene.focused, goal.level, 0.5).edge)
    fit = _least_reach(fitter, goal, start)
    if not hides_sidelobe(scene, fit):
        return fit
    steady = _steady(fitter, replace(goal, reach=1.3 * fit.goal.reach), _least_reach)
    return _best([*steady, _drawn_in(fitter, fit)], lambda fit: fit.goal.reach)


def at_reach(fitter: Fitter, goal: Goal, start: Complexes) -> Fit:
    """The best fit with a main lobe that ends within the goal's reach."""
    fit = fitter.fit(goal, start)
    if not hides_sidelobe(fitter.scene, fit):
        return fit
    return _best([*_steady(fitter, goal, Fitter.fit), _drawn_in(fitter, fit)], lambda fit: fit.soft)


def at_free_reach(fitter: Fitter, goal: Goal, start: Complexes) -> Fit:
    """The best fit under a sidelobe ceiling, with a main lobe as wide as it wants to be."""
    if goal.level is None:
        return fitter.fit(goal, start)
    scene = fitter.scene
    goal = replace(goal, reach=goal.reach or scene.intact.clear)
    if fit := _follow_lobe(fitter, goal, start):
        return fit
    tight = narrowest(fitter, Goal(goal.level, soft=scene.names), start)
    if not tight.feasible:
        return tight
    wider = (
        replace(goal, reach=min(factor * tight.goal.reach, scene.widest), steady=tight.goal.steady)
        for factor in (1.02, 1.1, 1.25)
    )
    fits = [fitter.fit(goal, tight.weights) for goal in wider]
    fits = [fit for fit in fits if fit.feasible and not hides_sidelobe(scene, fit)]
    return min(fits, key=lambda fit: fit.loss if goal.enough else fit.soft, default=tight)


def _best(fits: list[Fit], size: Callable[[Fit], float]) -> Fit:
    return min(fits, key=lambda fit: (0, size(fit)) if fit.feasible else (1, fit.strain))


def _steady(
    fitter: Fitter, goal: Goal, solve: Callable[[Fitter, Goal, Complexes], Fit]
) -> list[Fit]:
    """The fits with a steadily falling lobe, one from each start that leads to one."""
    starts = _windows(fitter.scene, _WINDOWS if fitter.exact else 1)
    goal = replace(goal, steady=True)
    fits = (solve(fitter, goal, start) for start in starts if not fitter.expired)
    return [fit for fit in fits if not hides_sidelobe(fitter.scene, fit)]


def _drawn_in(fitter: Fitter, fit: Fit) -> Fit:
    """Draws the reach in until the sidelobe that it hid is held down too."""
    for _ in range(8):
        reach = min(lobe_of(fitter.scene, fit).clear, 0.95 * fit.goal.reach)
        fit = fitter.fit(replace(fit.goal, reach=reach), fit.weights)
        if not hides_sidelobe(fitter.scene, fit) or fitter.expired:
            break
    return fit


def _least_reach(fitter: Fitter, goal: Goal, start: Complexes) -> Fit:
    """A safeguarded secant search. The logarithm of the level is nearly linear in the reach."""
    assert goal.level is not None
    widest, tolerance = fitter.scene.widest, fitter.tolerance
    low, high, reach = 0.0, math.inf, min(goal.reach, widest)
    # That of a Chebyshev pattern.
    slope = ideal = math.log(goal.level / 2) / reach
    fits: list[Fit] = []
    for _ in range(20):
        fit = fitter.fit(replace(goal, reach=reach), start, rough=_ROUGH)
        excess = math.log(max(fit.soft, 1e-9))
        if fits:
            secant = (excess - math.log(max(fits[-1].soft, 1e-9))) / (reach - fits[-1].goal.reach)
            slope = min(max(secant, 2 * ideal), ideal / 30)
        fits.append(fit)
        wide_enough = fit.soft <= 1 + 1.5 * tolerance
        low, high = (low, reach) if wide_enough else (reach, high)
        found = wide_enough and excess > -3 * tolerance
        if found or high - low < tolerance * reach / 2 or low >= widest or fitter.expired:
            break
        # Until one reach works, overshoot: a deadline should find a design that meets the spec.
        step = -(excess + tolerance / 2) / slope * (1.25 if high == math.inf else 1.0)
        reach = min(reach + min(max(step, -0.3 * reach), 0.5 * reach), widest)
        reach, start = reach if low < reach < high else (low + min(high, widest)) / 2, fit.weights
    if feasible := [fit for fit in fits if fit.feasible]:
        return min(feasible, key=lambda fit: fit.goal.reach)
    least = min(fit.strain for fit in fits)
    near = min((fit for fit in fits if fit.strain <= 1.02 * least), key=lambda fit: fit.goal.reach)
    return fitter.fit(near.goal, near.weights)


def _follow_lobe(fitter: Fitter, goal: Goal, start: Complexes) -> Fit | None:
    """Moves the reach to the foot of the first sidelobe until the lobe's edge no longer binds."""
    scene, best = fitter.scene, None
    reach = min(goal.reach, scene.widest)
    for _ in range(8):
        fit = fitter.fit(replace(goal, reach=reach), start)
        lobe = lobe_of(scene, fit)
        start, wanted = fit.weights, min(max(lobe.clear, lobe.edge), 1.3 * reach, scene.widest)
        if fit.feasible and lobe.stray >= reach:
            settled = best is not None and fit.loss > best.loss * (1 - fitter.tolerance)
            best = fit
            if settled or lobe.edge < 0.97 * reach:
                break
        if abs(wanted / reach - 1) < 0.01 or fitter.expired:
            break
        reach = wanted
    return best or (fit if fitter.expired else None)


def _windows(scene: Scene, count: int) -> Iterator[Complexes]:
    """Smooth tapers on the stretches of the aperture that have the fewest faults."""
    problem = scene.problem
    centres = scene.positions[:: 1 + len(scene.positions) // 256]
    distance = np.linalg.norm(centres[:, None] - scene.positions, axis=2) / scene.aperture
    windows = np.exp(-((distance / 0.15) ** 2))
    health = windows @ np.where(problem.working, 1.0, -3.0)
    for _ in range(count):
        chosen = int(health.argmax())
        yield problem.with_faults(
            windows[chosen] * np.exp(1j * np.angle(scene.start + 1e-9 * scene.focused))
        )
        health[np.linalg.norm(centres - centres[chosen], axis=1) < 0.2 * scene.aperture] = -np.inf
