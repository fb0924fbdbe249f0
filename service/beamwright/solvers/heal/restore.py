"""One attempt at a problem: the continuous optimum, then device codes, then the certifier."""

from dataclasses import replace

import numpy as np

from beamwright.model.array.hardware import Hardware
from beamwright.model.array.problem import Excitation
from beamwright.model.heal.healing import Healing
from beamwright.model.heal.judge import Figures, Verdict, judge
from beamwright.model.heal.problem import HealProblem, Objective
from beamwright.model.heal.settings import as_design, changed_elements, nearest_settings
from beamwright.model.units import Complexes, to_db
from beamwright.solvers.heal.budget import Budget
from beamwright.solvers.heal.channels import Channels
from beamwright.solvers.heal.fit import Fit, Fitter
from beamwright.solvers.heal.objectives import nearest_miss, optimise, optimise_from
from beamwright.solvers.heal.quantize import quantize
from beamwright.solvers.heal.scene import Scene
from beamwright.solvers.heal.states import has_steps


def restore(
    problem: HealProblem,
    damaged: Figures,
    seed: int,
    budget: Budget,
    lowered: frozenset[int] | None = None,
) -> Healing:
    """With `lowered`, those zones go as low as they can, in place of the problem's objective."""
    scene, rng = Scene(problem), np.random.default_rng(seed)
    channels, stepped = Channels.of(scene), has_steps(problem)
    answers = []
    for care in (1, 4):
        fitter = Fitter(scene, channels, budget.share(0.5 if stepped else 1.0), care)
        fit = optimise(fitter, rng, lowered)
        if not fit.feasible and lowered is None:
            fit = nearest_miss(fitter, fit)
        answers += _on_parts(fitter, fit, rng, budget, lowered) if stepped else [fit.weights]
        healings = [certified(problem, weights, damaged) for weights in answers]
        best = min(healings, key=lambda healing: rank(healing.verdict))
        # Only a near miss can be the survey's oversight, which more care would mend.
        overlooked = fit.feasible and not best.verdict.meets_spec and best.verdict.margin_db > -0.2
        if not overlooked or lowered is not None or budget.expired():
            break
    if not (stepped and best.verdict.meets_spec and fit.feasible):
        return best
    # Codes are continuous weights too, and beside a local optimum they may be the better ones.
    return replace(best, continuous=min(_size(problem, fit.weights), best.verdict.size))


def _size(problem: HealProblem, weights: Complexes) -> float:
    """As in a verdict, but two of the objectives are spared a search of the whole pattern."""
    if problem.goal is Objective.FEWEST_CHANGES:
        return len(changed_elements(problem, weights))
    if problem.goal is Objective.HIGHEST_GAIN and problem.steer is not None:
        return -float(
            to_db(problem.pattern(weights).field(problem.steer) / np.linalg.norm(weights))
        )
    return judge(problem, weights).size


def certified(problem: HealProblem, weights: Complexes, damaged: Figures) -> Healing:
    design = as_design(problem, weights)
    return Healing(design, judge(problem, design.weights[0]), damaged)


def rank(verdict: Verdict) -> tuple[bool, bool, float]:
    """Less is better. Among misses, a beam that points well comes before a larger margin."""
    if verdict.meets_spec:
        return False, False, verdict.size
    return True, not verdict.figures.points_well, -verdict.margin_db


def _on_parts(
    fitter: Fitter,
    fit: Fit,
    rng: np.random.Generator,
    budget: Budget,
    lowered: frozenset[int] | None,
) -> list[Complexes]:
    """Weights on the parts' states; with one part only, also with the other half polished."""
    problem = fitter.scene.problem
    objective = problem.goal if lowered is None else Objective.LOWEST_SIDELOBES
    fitter.budget = budget.share(0.5)
    weights = quantize(fitter, fit, objective, rng, budget)
    hardware = problem.hardware or Hardware()
    if (hardware.attenuator and hardware.phase_shifter) or objective is Objective.FEWEST_CHANGES:
        return [weights]
    if hardware.attenuator and problem.excitation is Excitation.COMPLEX:
        rest = replace(fitter.channels, excitation=Excitation.PHASE, before=weights)
    elif hardware.phase_shifter and problem.excitation is not Excitation.PHASE:
        full = nearest_settings(problem, np.exp(1j * np.angle(weights)))
        axis, most = full.weights / full.amplitude, full.amplitude
        rest = replace(fitter.channels, excitation=Excitation.AMPLITUDE, axis=axis, most=most)
    else:
        return [weights]
    if budget.expired():
        return [weights]
    polisher = Fitter(fitter.scene, rest, budget, fitter.care)
    return [weights, optimise_from(polisher, weights, rng, lowered).weights]
