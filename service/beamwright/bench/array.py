"""Verifies an array: pushes each beam, measures it, and judges the measurement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamwright.adapters import Array, Filter, Reading, Target, Traits
from beamwright.bench import survey
from beamwright.bench.beam import BeamTest
from beamwright.bench.codes import (
    Coded,
    as_set,
    check_fit,
    encode,
    full_scale,
    has_parts_of,
    known_hardware,
)
from beamwright.bench.goal import Goal, HealGoal, within_one
from beamwright.bench.session import Session
from beamwright.bench.verification import Basis, Model, Verification
from beamwright.model.array.design import ArrayDesign
from beamwright.model.errors import LimitError, SpecError

MAX_TERMS = 10**9

_CHANNELS_NOTE = (
    "The pattern is computed from each channel's measured transmission, "
    "so coupling and errors in the elements' positions and patterns do not show."
)
_SAMPLES_NOTE = (
    "The spec's array model misses the readings by up to {:.0f} dB of the peak, through noise or "
    "other element patterns. Only the measured directions are judged."
)
_LOSS_NOTE = "The loss of elements is computed from the measured weights; none was switched off."


@dataclass(frozen=True)
class ArrayTrial:
    goal: Goal
    target: Target
    coded: Coded
    # What is wrong with the design itself, whatever is measured.
    broken_limits: Sequence[str] = ()
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, goal: Goal, build: Callable[[Array | Filter], Target], parts: bool = True) -> Self:
        """For the design as given. With `parts`, the spec's parts must be able to make it."""
        target = build(goal.array)
        check_fit(goal.array, target.traits)
        _check_reach(goal, target.traits)
        coded, notes = _coded(goal.array, goal.design, target.traits)
        if not coded.design.amplitude.any(axis=1).all():
            raise SpecError("design", "has a beam that radiates nothing")
        return cls(goal, target, coded, goal.broken_limits(goal.design, parts), notes)

    @property
    def plan(self) -> Verification:
        predicted = Model(self.goal.for_readings, within_one(self.coded.design))
        return Verification(predicted, self.coded.states, self.notes, failures=self.broken_limits)

    @property
    def design(self) -> ArrayDesign:
        """What a user would keep, to push these states again."""
        return self.goal.as_built(as_set(self.goal.array, self.target.traits, self.coded))

    def run(self, session: Session) -> Verification:
        tests = []
        for beam, state in enumerate(self.coded.states):
            session.push(state, "design")
            tests.append(self.measure(session, beam))
        return self.conclude(tests)

    def measure(self, session: Session, beam: int) -> BeamTest:
        """Measures a beam that has been pushed."""
        return BeamTest(session, self.goal, self.goal.pattern(self.coded.design, beam), beam)

    def conclude(self, tests: Sequence[BeamTest]) -> Verification:
        notes = list(self.notes)
        amplitude, phase_deg = np.transpose([test.polar for test in tests], (1, 0, 2))
        design = ArrayDesign(self.coded.design.positions, amplitude, phase_deg)
        basis, measured = Basis.PATTERN, Model(self.goal.for_readings, design)
        if self.target.traits.reading is Reading.CHANNELS:
            basis = Basis.CHANNELS
            notes.append(_CHANNELS_NOTE)
        elif not all(test.is_explained for test in tests):
            basis = Basis.SAMPLES
            notes.append(_SAMPLES_NOTE.format(max(test.misfit_db for test in tests)))
        if self.goal.lost:
            notes.append(_LOSS_NOTE)
        failures = [
            f"beam {beam}: {failure}" if len(tests) > 1 else failure
            for beam, test in enumerate(tests)
            for failure in test.failures
        ]
        margin_db = min(test.margin_db for test in tests)
        return replace(
            self.plan,
            notes=notes,
            basis=basis,
            margin_db=margin_db if np.isfinite(margin_db) else None,
            failures=[*failures, *self.broken_limits],
            measured=None if basis is Basis.SAMPLES else measured,
            readings=[test.readings for test in tests],
        )


def _coded(array: Array, design: ArrayDesign, traits: Traits) -> tuple[Coded, list[str]]:
    hardware, notes = known_hardware(array, traits), []
    design = replace(
        design,
        attenuator_codes=design.attenuator_codes if hardware.attenuator else None,
        phase_codes=design.phase_codes if hardware.phase_shifter else None,
    )
    has_codes = design.attenuator_codes is not None and design.phase_codes is not None
    if has_parts_of(array, traits):
        if hardware.attenuator is None and design.amplitude.max() > 1:
            design = replace(full_scale(design, hardware, 1.0), phase_codes=design.phase_codes)
    elif has_codes and not (array.hardware.attenuator or array.hardware.phase_shifter):
        # As from a loop, whose weights hold a calibration that the spec lacks.
        coded = replace(encode(design, hardware, array.faults, traits), design=design)
        return coded, ["The spec names no parts, so the design's codes were sent as they are."]
    else:
        # A stuck weight fixes the scale of the others.
        design = full_scale(design, hardware, 1.0 if any(array.faults.values()) else np.inf)
        notes.append("The weights were rounded to the nearest states of the target's parts.")
    return encode(design, hardware, array.faults, traits), notes


def _check_reach(goal: Goal, traits: Traits) -> None:
    """Refuses a measurement that could not support a verdict."""
    pattern = goal.pattern(goal.design, 0)
    if traits.angles_deg is None:
        readings = len(survey.grid(pattern)) * len(survey.frequency_ratios(pattern.fraction))
        if readings * goal.design.amplitude.size > MAX_TERMS:
            message = f"its elements x beams x readings are past the limit of {MAX_TERMS:,}"
            raise LimitError("design", message)
        return
    if not pattern.linear:
        raise SpecError("target", "measures one cut, which cannot judge a planar array")
    step_deg = np.diff(traits.angles_deg).max()
    if step_deg > (most_deg := np.degrees(survey.lobe_width(pattern)) / 2):
        message = f"turns in steps of {step_deg:g} degrees, and these lobes need {most_deg:.2g}"
        raise SpecError("target", message)
    if isinstance(goal, HealGoal):
        spans = [region.theta_deg for region in goal.problem.mask]
        spans += [(-90, 90)] * (goal.problem.sidelobe_db is not None)
    else:
        spans = [region.theta_deg for beam in goal.problem.beams for region in beam.mask]
    low, high = traits.angles_deg[[0, -1]]
    if spans and (np.min(spans) < low or np.max(spans) > high):
        message = f"turns from {low:g} to {high:g} degrees; keep the spec's bounds within that"
        raise SpecError("target", message)
