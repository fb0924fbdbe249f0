"""What an array must do, whether its spec asks for a design or for healing.

Here a design has a weight for every channel of the target: 0 where thinning left a site empty.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamwright.adapters import Array
from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.extremes import peak
from beamwright.model.array.faults import channels_of, find_faults
from beamwright.model.array.hardware import Hardware
from beamwright.model.array.mask import Mask
from beamwright.model.array.pattern import Pattern
from beamwright.model.array.problem import ArrayProblem, Excitation, Sites
from beamwright.model.errors import SpecError
from beamwright.model.heal.judge import judge, plain_mask
from beamwright.model.heal.problem import HealProblem
from beamwright.model.units import Complexes, Floats, Ints


def design_of(array: Array, weights: Complexes) -> ArrayDesign:
    """From one row of weights for each beam."""
    return ArrayDesign(array.positions, np.abs(weights), np.angle(weights, deg=True))


def within_one(design: ArrayDesign) -> ArrayDesign:
    """A calibration can lift an amplitude past 1, which no judge accepts."""
    return replace(design, amplitude=design.amplitude / max(design.amplitude.max(), 1))


class DesignGoal:
    """The masks of an array problem."""

    def __init__(self, problem: ArrayProblem, design: ArrayDesign) -> None:
        self.problem = problem
        self.lost = problem.survive_failures
        positions = design.positions
        self.used: Ints = np.arange(design.count)
        if isinstance(problem.layout, Sites):
            used = channels_of(problem.layout, design.positions)
            if used is None:
                raise SpecError("design.array.positions", "are not those that the spec gives")
            positions, self.used = problem.layout.positions, used
        delay = problem.bandwidth.true_time_delay
        self.array = Array(positions, problem.hardware or Hardware(), problem.element, delay)
        self.design = _mapped(design, positions, self._spread)

    @property
    def for_readings(self) -> ArrayProblem:
        """The masks alone: measured weights are never exactly those that can be set."""
        problem = self.problem
        return replace(
            problem,
            layout=Sites(self.array.positions) if self._is_thinned else problem.layout,
            excitation=Excitation.COMPLEX,
            hardware=None,
            max_elements=None,
            min_spacing=0.0,
            max_amplitude_range_db=None,
            min_taper_efficiency=None,
        )

    def pattern(self, design: ArrayDesign, beam: int) -> Pattern:
        return Pattern.of(self.problem, design, beam)

    def mask(self, pattern: Pattern, beam: int) -> Mask:
        return self.problem.beams[beam].mask

    def beam_failures(self, pattern: Pattern) -> list[str]:
        return []

    def broken_limits(self, design: ArrayDesign, parts: bool) -> list[str]:
        """All that is wrong but the pattern. With `parts`, also weights that cannot be set."""
        problem = self.problem
        if not parts:
            problem = replace(problem, excitation=Excitation.COMPLEX, hardware=None)
            design = within_one(design)
        return list(find_faults(problem, self.as_built(design)))

    def as_built(self, design: ArrayDesign) -> ArrayDesign:
        """Without the sites that thinning left empty."""
        return _mapped(design, design.positions[self.used], lambda rows: rows[:, self.used])

    def healing(self, beam: int) -> HealProblem:
        """One beam as a problem for the healer, which knows no band and no further losses."""
        pattern, mask = self.pattern(self.design, beam), self.problem.beams[beam].mask
        top = peak(replace(pattern, fraction=0.0))
        shaped = any(region.lower_db is not None for region in mask)
        return HealProblem(
            pattern.positions,
            pattern.weights / np.abs(pattern.weights).max(),
            steer_deg=None if shaped else (top.theta_deg, top.phi_deg),
            mask=mask,
            excitation=self.problem.excitation,
        )

    @property
    def _is_thinned(self) -> bool:
        return isinstance(self.problem.layout, Sites) and self.problem.layout.thin

    def _spread(self, rows: NDArray[Any]) -> NDArray[Any]:
        wide = np.zeros((len(rows), len(self.array.positions)), rows.dtype)
        wide[:, self.used] = rows
        return wide


def _mapped(
    design: ArrayDesign, positions: Floats, change: Callable[[NDArray[Any]], NDArray[Any]]
) -> ArrayDesign:
    """The design on other positions, with each of its tables changed to suit."""
    codes = [
        None if c is None else change(c) for c in (design.attenuator_codes, design.phase_codes)
    ]
    return ArrayDesign(positions, change(design.amplitude), change(design.phase_deg), *codes)


class HealGoal:
    """The sidelobe ceiling, the mask and the pointing of a heal problem."""

    lost = 0

    def __init__(self, problem: HealProblem, design: ArrayDesign | None) -> None:
        self.problem = problem
        hardware = problem.hardware or Hardware()
        self.array = Array(problem.positions, hardware, problem.element, faults=problem.faults)
        self.used = np.arange(len(problem.positions))
        self.design = design or design_of(self.array, problem.with_faults(problem.weights)[None])

    @property
    def for_readings(self) -> HealProblem:
        """The pattern alone: measured weights are never exactly those that can be set."""
        return replace(self.problem, faults={}, excitation=Excitation.COMPLEX, hardware=None)

    def pattern(self, design: ArrayDesign, beam: int) -> Pattern:
        return self.problem.pattern(design.weights[beam])

    def mask(self, pattern: Pattern, beam: int) -> Mask:
        return plain_mask(replace(self.for_readings, element=pattern.element), pattern.weights)

    def beam_failures(self, pattern: Pattern) -> list[str]:
        """Where the beam points and how wide it is."""
        problem = replace(self.for_readings, sidelobe_db=None, mask=(), element=pattern.element)
        return list(judge(problem, pattern.weights).violations)

    def broken_limits(self, design: ArrayDesign, parts: bool) -> list[str]:
        if not parts:
            return []
        of_the_pattern = judge(self.for_readings, design.weights[0]).violations
        violations = judge(self.problem, design.weights[0]).violations
        return [each for each in violations if each not in of_the_pattern]

    def as_built(self, design: ArrayDesign) -> ArrayDesign:
        return design

    def healing(self, beam: int) -> HealProblem:
        return self.problem


Goal = DesignGoal | HealGoal


def goal_of(problem: ArrayProblem | HealProblem, design: ArrayDesign | None) -> Goal:
    if isinstance(problem, HealProblem):
        return HealGoal(problem, design)
    assert design is not None
    return DesignGoal(problem, design)
