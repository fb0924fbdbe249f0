"""The states of a damaged array's digital parts, as the search over codes takes them."""

import numpy as np

from beamwright.model.array.hardware import Hardware, uniform_attenuator, uniform_shifter
from beamwright.model.array.problem import Excitation
from beamwright.model.heal.problem import HealProblem
from beamwright.model.heal.settings import FULL_SCALE, opposite_codes, settings_before
from beamwright.model.units import Bools, Complexes
from beamwright.solvers.codes import States

# A part that is continuous is searched as one of this many bits, and then polished.
_FINE_BITS = 8


def has_steps(problem: HealProblem) -> bool:
    """Whether anything that the excitation may set comes in steps."""
    hardware = problem.hardware or Hardware()
    if hardware.attenuator and problem.excitation is not Excitation.PHASE:
        return True
    return bool(hardware.phase_shifter) and problem.excitation is not Excitation.AMPLITUDE


def states_of(problem: HealProblem, before: Complexes, free: Bools) -> States:
    """An element that is not free has one state: what it radiates already."""
    levels, turns = _levels(problem), _turns(problem)
    gain = np.abs(levels) * np.abs(turns).max(axis=1, keepdims=True)
    highest = np.maximum((gain <= FULL_SCALE).sum(axis=1, keepdims=True) - 1, 0)
    levels = np.take_along_axis(levels, np.minimum(np.arange(levels.shape[1]), highest), axis=1)
    return States(
        np.where(free[:, None], levels, before[:, None]), np.where(free[:, None], turns, 1)
    )


def _levels(problem: HealProblem) -> Complexes:
    """With the calibration. A continuous phase cancels whatever else turns it."""
    hardware, before = problem.hardware or Hardware(), settings_before(problem)
    channels = np.ones(len(problem.positions), complex)
    if hardware.calibration:
        channels = hardware.calibration.states
    attenuator = hardware.attenuator or uniform_attenuator(_FINE_BITS)
    levels: Complexes
    if problem.excitation is not Excitation.PHASE:
        levels = np.outer(channels, attenuator.states[np.argsort(attenuator.gain)])
    elif before.attenuator_codes is not None:
        levels = (channels * attenuator.states[before.attenuator_codes])[:, None]
    else:
        levels = np.asarray(before.amplitude * channels / np.abs(channels), complex)[:, None]
    return levels if hardware.phase_shifter else np.abs(levels) + 0j


def _turns(problem: HealProblem) -> Complexes:
    hardware, before = problem.hardware or Hardware(), settings_before(problem)
    shifter, codes = hardware.phase_shifter or uniform_shifter(_FINE_BITS), before.phase_codes
    if problem.excitation in (Excitation.COMPLEX, Excitation.PHASE):
        turns = shifter.states[np.argsort(shifter.phase_deg % 360)]
        if problem.excitation is Excitation.PHASE and not hardware.attenuator:
            # The continuous amplitude makes up for the shifter's loss.
            turns = turns / np.abs(turns)
        return np.tile(turns, (len(problem.positions), 1))
    if codes is None:
        both = np.outer(np.exp(1j * np.radians(before.phase_deg)), [1, -1])
    else:
        both = shifter.states[np.column_stack([codes, opposite_codes(problem, codes)])]
    return both if problem.excitation is Excitation.REAL else both[:, :1]
