"""What would have to give, where a spec cannot be restored.

Every piece of advice is backed by a design that the certifier passed on the relaxed spec.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from beamwright.model.array.problem import Excitation
from beamwright.model.heal.healing import Healing, Relaxation
from beamwright.model.heal.judge import Verdict
from beamwright.model.heal.problem import HealProblem, Objective
from beamwright.solvers.heal.budget import Budget
from beamwright.solvers.heal.restore import restore
from beamwright.solvers.heal.states import has_steps
from beamwright.solvers.heal.zones import SIDELOBES

# Each trial is a whole healing, so a large array gets few.
_TRIALS, _LARGE_TRIALS, _LARGE = 8, 2, 256


def relaxations(
    problem: HealProblem, best: Healing, seed: int, budget: Budget
) -> Iterator[Relaxation]:
    """Those that need no search come whatever the time."""
    trials = _Trials(problem, best, seed, budget)
    found = [
        *trials.hardware(),
        *trials.ceiling(),
        *trials.width(),
        *trials.regions(),
        *trials.wider_gap(),
        *trials.excitation(),
    ]
    yield from found
    loosen = _loosened(problem, best.verdict)
    if loosen and all(loosen.field != other.field for other in found):
        yield loosen
    yield from _steering(problem, best.verdict)


class _Trials:
    """Each method heals a problem with one demand lifted, and reads off what that demand gets."""

    def __init__(self, problem: HealProblem, best: Healing, seed: int, budget: Budget) -> None:
        self._problem, self._best, self._seed, self._budget = problem, best, seed, budget
        self._left = _TRIALS if len(problem.weights) <= _LARGE else _LARGE_TRIALS

    def _heal(self, problem: HealProblem, lowered: frozenset[int] | None = None) -> list[Verdict]:
        """The verdict, or nothing if no trial is left."""
        self._left -= 1
        if self._left < 0 or self._budget.expired():
            return []
        return [restore(problem, self._best.damaged, self._seed, self._budget, lowered).verdict]

    def hardware(self) -> Iterator[Relaxation]:
        if has_steps(self._problem):
            lifted = replace(self._problem, hardware=None)
            if any(verdict.meets_spec for verdict in self._heal(lifted)):
                advice = "use parts with finer steps or more range: continuous weights suffice"
                yield Relaxation("hardware", None, advice)

    def ceiling(self) -> Iterator[Relaxation]:
        problem = self._problem
        if problem.sidelobe_db is None or not (problem.mask or problem.max_width_deg):
            return
        width_deg = problem.max_width_deg or self._best.verdict.figures.width_deg
        lifted = replace(problem, sidelobe_db=None, max_width_deg=width_deg)
        for verdict in self._heal(lifted, frozenset({SIDELOBES})):
            level_db = verdict.figures.sidelobe_db
            if verdict.meets_spec and problem.sidelobe_db < level_db < -1:
                yield _raised("sidelobe_db", level_db)

    def width(self) -> Iterator[Relaxation]:
        if self._problem.max_width_deg:
            lifted = replace(self._problem, max_width_deg=None, objective=Objective.NARROWEST_BEAM)
            for verdict in self._heal(lifted):
                if verdict.meets_spec and verdict.figures.width_deg > self._problem.max_width_deg:
                    width_deg = _up(verdict.figures.width_deg * (1 if lifted.linear else 1.01))
                    advice = f"allow a main lobe of {width_deg:g} degrees in max_width_deg"
                    yield Relaxation("max_width_deg", width_deg, advice)

    def regions(self) -> Iterator[Relaxation]:
        """The deepest of the broken ceilings first, since that is most often the cause."""
        problem = self._problem
        broken = [m for m in self._best.verdict.figures.regions if m.margin_db < 0 and m.upper]
        for index in [m.region for m in sorted(broken, key=lambda m: m.bound_db)[:3]]:
            for verdict in self._heal(problem, frozenset({index})):
                margin = next(m for m in verdict.figures.regions if m.region == index)
                if len(verdict.violations) == 1 and margin.margin_db < 0 and margin.upper:
                    ceiling_db = next(r.upper_db for r in problem.mask if r.index == index)
                    assert ceiling_db is not None
                    sloped = ceiling_db[0] != ceiling_db[1]
                    yield _raised(
                        f"mask[{index}].upper_db", ceiling_db[0] - margin.margin_db, sloped
                    )

    def wider_gap(self) -> Iterator[Relaxation]:
        """Lets the solver choose the main lobe's width, where the mask fixes it."""
        problem = self._problem
        held = [r for r in problem.mask if r.index in problem.sidelobe_regions and r.upper_db]
        if not held or problem.steer_deg is None:
            return
        ceiling_db = min(problem.sidelobe_db or 0, *(min(r.upper_db or [0]) for r in held))
        mask = tuple(region for region in problem.mask if region not in held)
        lifted = replace(problem, mask=mask, sidelobe_db=ceiling_db)
        for verdict in self._heal(replace(lifted, objective=Objective.NARROWEST_BEAM)):
            if verdict.meets_spec:
                width_deg = _up(verdict.figures.width_deg)
                field = f"mask[{held[0].index}].theta_deg"
                advice = f"leave {width_deg:g} degrees for the main lobe between the mask's regions"
                yield Relaxation(field, width_deg, advice)

    def excitation(self) -> Iterator[Relaxation]:
        if self._problem.excitation is not Excitation.COMPLEX:
            lifted = replace(self._problem, excitation=Excitation.COMPLEX)
            if lifted.goal is Objective.FEWEST_CHANGES:
                lifted = replace(lifted, objective=Objective.HIGHEST_GAIN)
            if any(verdict.meets_spec for verdict in self._heal(lifted)):
                yield Relaxation("excitation", None, "set both amplitude and phase")


def _loosened(problem: HealProblem, verdict: Verdict) -> Relaxation | None:
    """The bounds that the best design itself meets."""
    figures = verdict.figures
    too_wide = figures.width_deg > (problem.max_width_deg or math.inf)
    if verdict.margin_db >= 0 or too_wide or not figures.points_well:
        return None
    if all(m.margin_db >= 0 for m in figures.regions):
        return _raised("sidelobe_db", figures.sidelobe_db)
    miss_db = _up(-verdict.margin_db)
    bounds = "the mask" if problem.sidelobe_db is None else "the mask and sidelobe_db"
    return Relaxation("mask", miss_db, f"loosen every bound of {bounds} by {miss_db:g} dB")


def _steering(problem: HealProblem, verdict: Verdict) -> Iterator[Relaxation]:
    if not verdict.figures.points_well:
        peak = verdict.figures.lobes.peak
        place = f"theta {peak.theta_deg:.2f}" + (
            "" if problem.linear else f", phi {peak.phi_deg:.2f}"
        )
        rest = "" if len(verdict.violations) == 1 else ", and see what is still missed"
        yield Relaxation("steer", peak.theta_deg, f"accept a peak at {place}{rest}")


def _raised(field: str, level_db: float, sloped: bool = False) -> Relaxation:
    level_db = _up(level_db)
    end = ", and upper_end_db by as much" if sloped else ""
    return Relaxation(field, level_db, f"raise {field} to {level_db:g} dB{end}")


def _up(value: float) -> float:
    """Rounded up to hundredths, with room for the tolerance of a second solve."""
    return math.ceil(100 * value + 2) / 100
