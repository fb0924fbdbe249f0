"""New codes for an array whose channels have been measured."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from beamwright.adapters import Traits
from beamwright.bench import survey
from beamwright.bench.codes import Coded, encode, full_scale, known_hardware
from beamwright.bench.diagnose import Diagnosis
from beamwright.bench.goal import DesignGoal, Goal, design_of
from beamwright.model.array.certify import certify_pattern
from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.hardware import Part
from beamwright.model.array.mask import Region
from beamwright.model.array.pattern import Pattern, steering_matrix
from beamwright.model.array.problem import Excitation
from beamwright.model.array.states import realize
from beamwright.model.heal.problem import HealProblem
from beamwright.model.jit import solver_clock
from beamwright.model.units import Complexes
from beamwright.solvers.heal.solve import heal

# For one call of the healer. A cancel waits for it.
_HEAL_SECONDS = 20.0
_WEAK = 0.05


@dataclass(frozen=True)
class Repair:
    """One beam, and its margin on what has been measured."""

    coded: Coded
    margin_db: float
    meets_spec: bool


class Repairer:
    """For one beam."""

    def __init__(self, goal: Goal, beam: int, traits: Traits, diagnosis: Diagnosis) -> None:
        self._goal = goal
        self._beam = beam
        self._traits = traits
        self._embedded = diagnosis.embedded
        # The healer lets no weight exceed 1, so that is what the strongest channel has.
        strongest = 1.0 if diagnosis.embedded else diagnosis.offsets.gain.max()
        offsets = None
        if not diagnosis.embedded:
            offsets = replace(diagnosis.offsets, gain=diagnosis.offsets.gain / strongest)
        found = {n: weight / strongest for n, weight in diagnosis.faults.items()}
        self._hardware = replace(known_hardware(goal.array, traits), calibration=offsets)
        # What the spec calls dead stays unused, and so does a site that thinning left empty.
        unused = {n for n, weight in goal.array.faults.items() if not weight}
        unused |= set(range(traits.size)) - set(goal.used.tolist())
        self._faults = dict.fromkeys(unused, 0j) | found

    def repair(self, guard_db: float) -> Repair:
        """The first attempt that meets the spec with half of the guard to spare, or the best."""
        tried = []
        for design, faults in self._attempts(guard_db):
            tried.append(self._assess(encode(design, self._hardware, faults, self._traits)))
            if tried[-1].meets_spec and tried[-1].margin_db >= guard_db / 2:
                break
        return max(tried, key=lambda repair: (repair.meets_spec, repair.margin_db))

    def learn(self, expected: Complexes, measured: Complexes) -> None:
        """Takes what a round missed into the offsets, which may depend on the codes."""
        if (offsets := self._hardware.calibration) is None:
            return
        measured = measured * np.vdot(expected, expected) / np.vdot(expected, measured)
        # The reading of a weak channel is mostly noise, and so counts for less.
        error = (measured - expected) * expected.conj() / (np.abs(expected) ** 2 + _WEAK**2)
        states = offsets.states * (1 + error)
        calibration = Part(np.abs(states), np.angle(states, deg=True))
        self._hardware = replace(self._hardware, calibration=calibration)

    def _attempts(self, guard_db: float) -> Iterator[tuple[ArrayDesign, Mapping[int, complex]]]:
        choices = [self._faults]
        if self._traits.switchable and any(self._faults.values()):
            # An element that is stuck at a large weight may do less harm switched off.
            choices.append(dict.fromkeys(self._faults, 0j))
        if isinstance(self._goal, DesignGoal):
            yield self._compensated(choices[-1]), choices[-1]
        problem = replace(
            self._goal.healing(self._beam),
            hardware=self._hardware,
            element=self._embedded or self._goal.array.element,
        )
        if problem.excitation is Excitation.PHASE and (offsets := self._hardware.calibration):
            # The amplitudes that stay are those that are set, not those that were meant.
            problem = replace(problem, weights=problem.weights * offsets.gain)
        for guard in (guard_db, 0.0):
            for faults in choices:
                tighter = _tightened(replace(problem, faults=faults), guard)
                deadline = solver_clock() + _HEAL_SECONDS
                healed = heal(tighter, deadline=deadline, explain=False).design
                yield self._in_turns(healed), faults

    def _compensated(self, faults: Mapping[int, complex]) -> ArrayDesign:
        """The nearest to the designed pattern. It keeps what a band or a lost element needs."""
        goal = self._goal
        designed = goal.pattern(goal.design, self._beam)
        fixed = np.zeros(self._traits.size, dtype=complex)
        fixed[list(faults)] = list(faults.values())
        working = np.setdiff1d(np.arange(len(fixed)), list(faults))
        weights = np.zeros_like(fixed)
        weights[working] = designed.weights[working]
        if self._embedded is not None:
            directions = survey.grid(designed)
            steering = steering_matrix(designed.positions, directions, self._embedded)
            weights[working] = np.linalg.lstsq(steering[:, working], designed.field(directions))[0]
        scaled = full_scale(design_of(goal.array, weights[None]), self._hardware)
        excitation = goal.problem.excitation
        made = realize(self._hardware, excitation, scaled.amplitude[0], scaled.phase_deg[0]).weights
        return self._in_turns(design_of(goal.array, np.where(weights == 0, fixed, made)[None]))

    def _in_turns(self, design: ArrayDesign) -> ArrayDesign:
        """With the whole turns of the given design, which a true time delay needs."""
        if not self._goal.array.true_time_delay:
            return design
        turns = np.round((self._goal.design.phase_deg[self._beam] - design.phase_deg) / 360)
        return replace(design, phase_deg=design.phase_deg + 360 * turns)

    def _assess(self, coded: Coded) -> Repair:
        goal = self._goal
        pattern = goal.pattern(coded.design, 0)
        if self._embedded is not None:
            # Verdicts speak of the spec's elements: find the weights that look the same on those.
            coupled = replace(pattern, element=self._embedded, fraction=0.0, delay_deg=None)
            alike = design_of(goal.array, _alike(pattern, coupled)[None])
            phase_deg = self._in_turns(alike).phase_deg
            expected = replace(coded.design, amplitude=alike.amplitude, phase_deg=phase_deg)
            coded, pattern = replace(coded, design=expected), goal.pattern(expected, 0)
            if not (pattern.fraction or goal.lost):
                pattern = coupled
        pattern = replace(pattern, weights=pattern.weights / np.abs(pattern.weights).max())
        certificate = certify_pattern(pattern, goal.mask(pattern, self._beam), goal.lost)
        meets_spec = certificate.meets_spec and not goal.beam_failures(pattern)
        return Repair(coded, certificate.margin_db, meets_spec)


def _alike(nominal: Pattern, coupled: Pattern) -> Complexes:
    directions = survey.grid(nominal)
    return survey.fit_weights(nominal, directions, coupled.field(directions))


def _tightened(problem: HealProblem, guard_db: float) -> HealProblem:
    """Leaves room for the errors of the measurement, but never pushes a bound to the peak."""

    def region(old: Region) -> Region:
        lower, upper = old.lower_db, old.upper_db
        if lower is not None:
            lower = min(lower + guard_db, 0.8 * lower)
        if upper is not None:
            upper = (
                max(upper[0] - guard_db, 1.2 * upper[0]),
                max(upper[1] - guard_db, 1.2 * upper[1]),
            )
        return replace(old, lower_db=lower, upper_db=upper)

    ceiling = None if problem.sidelobe_db is None else problem.sidelobe_db - guard_db
    return replace(problem, sidelobe_db=ceiling, mask=tuple(map(region, problem.mask)))
