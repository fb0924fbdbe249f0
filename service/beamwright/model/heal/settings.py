"""The weights that a damaged array can be set to, and their device codes.

What an excitation holds, it holds as it was before the fault: the phase setting under
amplitude-only control, and the amplitude setting under phase-only control.
"""

import numpy as np

from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.hardware import Hardware
from beamwright.model.array.problem import Excitation
from beamwright.model.array.states import Settings, realize, same_weights
from beamwright.model.heal.problem import HealProblem
from beamwright.model.units import Complexes, Floats, Ints

# An amplitude that exceeds 1 by less than this is rounding.
FULL_SCALE = 1 + 1e-9


def amplitude_range(problem: HealProblem) -> tuple[Floats, Floats]:
    """The least and the most that each element can radiate."""
    hardware = problem.hardware or Hardware()
    channel = hardware.calibration.gain if hardware.calibration else np.ones(len(problem.positions))
    levels = hardware.attenuator.gain if hardware.attenuator else np.array([0.0, 1.0])
    losses = hardware.phase_shifter.gain if hardware.phase_shifter else np.ones(1)
    most = np.minimum(channel * levels.max() * losses.max(), 1.0)
    return np.minimum(channel * levels.min() * losses.min(), most), most


def settings_before(problem: HealProblem) -> Settings:
    """The settings that come nearest to the weights before the fault."""
    return _nearest(problem, np.abs(problem.weights), _phase_before(problem))


def held_phases(problem: HealProblem) -> Complexes:
    """The phases that amplitude-only and real control keep, as unit numbers."""
    return np.asarray(np.exp(1j * np.radians(settings_before(problem).phase_deg)))


def nearest_settings(problem: HealProblem, weights: Complexes) -> Settings:
    """The settings that the excitation allows and that come nearest to these weights."""
    if problem.excitation is Excitation.COMPLEX:
        return _nearest(problem, np.abs(weights), np.angle(weights))
    before = settings_before(problem)
    if problem.excitation is Excitation.PHASE:
        return _nearest(problem, before.amplitude, np.angle(weights), before.attenuator_codes)
    held = np.radians(before.phase_deg)
    along = (weights * np.exp(-1j * held)).real
    flipped = (along < 0) & (problem.excitation is Excitation.REAL)
    codes, amplitude = before.phase_codes, np.where(flipped, -along, np.maximum(along, 0))
    if codes is None:
        return _nearest(problem, amplitude, held + np.pi * flipped)
    codes = np.where(flipped, opposite_codes(problem, codes), codes)
    return _nearest(problem, np.abs(weights), np.angle(weights), phase_codes=codes)


def opposite_codes(problem: HealProblem, phase_codes: Ints) -> Ints:
    """The phase-shifter codes that are nearest to half a turn from these."""
    assert problem.hardware is not None
    assert problem.hardware.phase_shifter is not None
    phase = np.radians(problem.hardware.phase_shifter.phase_deg)
    return np.asarray(np.cos(phase - phase[phase_codes, None]).argmin(axis=1))


def changed_elements(problem: HealProblem, weights: Complexes) -> Ints:
    """The working elements that must be set anew."""
    kept = same_weights(weights, settings_before(problem).weights)
    return np.flatnonzero(problem.working & ~kept)


def as_design(problem: HealProblem, weights: Complexes) -> ArrayDesign:
    """A faulty element is listed with what it radiates, and keeps the codes that it had."""
    settings = nearest_settings(problem, np.where(problem.working, weights, problem.weights))
    amplitude, phase_deg = settings.amplitude.copy(), (settings.phase_deg + 180) % 360 - 180
    stuck = np.array(list(problem.faults.values()), complex)
    amplitude[list(problem.faults)] = np.abs(stuck)
    phase_deg[list(problem.faults)] = np.degrees(np.angle(stuck))
    codes = (
        None if c is None else c[None] for c in (settings.attenuator_codes, settings.phase_codes)
    )
    return ArrayDesign(problem.positions, amplitude[None], phase_deg[None], *codes)


def _phase_before(problem: HealProblem) -> Floats:
    """An element that was switched off had the steering phase."""
    steering = 0.0 if problem.steer is None else -2 * np.pi * problem.positions @ problem.steer
    return np.where(problem.weights == 0, steering, np.angle(problem.weights))


def _nearest(
    problem: HealProblem,
    amplitude: Floats,
    phase_rad: Floats,
    attenuator_codes: Ints | None = None,
    phase_codes: Ints | None = None,
) -> Settings:
    hardware, phase_deg = problem.hardware, np.degrees(phase_rad)
    amplitude = np.minimum(amplitude, 1.0)
    if hardware is None:
        return Settings(amplitude, phase_deg, None, None)

    def realized(amplitude: Floats, phase_deg: Floats) -> Settings:
        codes = (attenuator_codes, phase_codes)
        return realize(hardware, Excitation.COMPLEX, amplitude, phase_deg, None, *codes)

    if hardware.attenuator is None:
        # The phase is chosen first, so that rounding it costs no amplitude.
        return realized(amplitude, realized(np.maximum(amplitude, 1e-9), phase_deg).phase_deg)
    settings = realized(amplitude, phase_deg)
    for _ in range(30):
        if not (loud := settings.amplitude > FULL_SCALE).any() or attenuator_codes is not None:
            break
        amplitude = np.where(loud, 0.95 * amplitude, amplitude)
        settings = realized(amplitude, phase_deg)
    return settings
