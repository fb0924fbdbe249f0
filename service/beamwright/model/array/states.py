"""The nearest weights that an excitation and its hardware can make, and their device codes.

An excitation restricts the settings, not what is radiated: where an attenuator shifts the phase or
a phase shifter loses gain, that is part of the weight. Phase-only control holds the attenuator at
its highest gain. Amplitude-only control holds the phase setting where it best cancels the channel's
calibration offset, and real excitation adds the setting half a turn from there.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamwright.model.array.bounds.quadratic import magnitude
from beamwright.model.array.hardware import Hardware, Part
from beamwright.model.array.problem import Excitation
from beamwright.model.jit import kernel
from beamwright.model.units import Bools, Complexes, Floats, Ints

_UNIT = Part(np.ones(1), np.zeros(1))
_HELD_PHASES_DEG = {
    Excitation.AMPLITUDE: np.array([0.0]),
    Excitation.REAL: np.array([0.0, 180.0]),
}


@dataclass(frozen=True)
class Settings:
    """The weights that one beam radiates, and the codes of the parts that it has."""

    amplitude: Floats
    phase_deg: Floats
    attenuator_codes: Ints | None
    phase_codes: Ints | None

    @property
    def weights(self) -> Complexes:
        return np.asarray(self.amplitude * np.exp(1j * np.radians(self.phase_deg)))


def same_weights(given: Complexes, exact: Complexes) -> Bools:
    """Whether weights agree to the six digits that a table of them commonly has."""
    return np.asarray(np.abs(given - exact) <= 1e-6 + 5e-6 * np.abs(exact))


def allowed_phase_codes(hardware: Hardware, excitation: Excitation, channels: Ints) -> Ints:
    """The phase-shifter codes that each channel may take, one row a channel."""
    shifter = hardware.phase_shifter or _UNIT
    if excitation not in _HELD_PHASES_DEG:
        return np.tile(np.arange(len(shifter.gain)), (len(channels), 1))
    wanted_deg = _HELD_PHASES_DEG[excitation] - _offsets(hardware, channels).phase_deg[:, None]
    return np.asarray(np.abs(_wrapped(shifter.phase_deg - wanted_deg[..., None])).argmin(axis=-1))


def realize(
    hardware: Hardware | None,
    excitation: Excitation,
    amplitude: Floats,
    phase_deg: Floats,
    channels: Ints | None = None,
    attenuator_codes: Ints | None = None,
    phase_codes: Ints | None = None,
) -> Settings:
    """The weights of one beam that can be made and are nearest to these, with any given codes.

    Phases keep their whole turns, which matter to a true time delay.
    """
    hardware = hardware or Hardware()
    each = np.arange(len(amplitude))
    channels = each if channels is None else channels
    attenuator, gains = _gain_choices(hardware, excitation, len(each), attenuator_codes)
    shifter, phases = _phase_choices(hardware, excitation, channels, phase_codes)
    offsets = _offsets(hardware, channels)
    if hardware.phase_shifter is None:
        # A continuous phase cancels the calibration exactly.
        offsets = Part(offsets.gain, np.zeros(len(each)))

    free_gain = hardware.attenuator is None and excitation is not Excitation.PHASE
    free_phase = hardware.phase_shifter is None and excitation not in _HELD_PHASES_DEG
    if free_phase:
        wanted, gain_states = amplitude / offsets.gain + 0j, attenuator.gain + 0j
    else:
        wanted = amplitude * np.exp(1j * np.radians(phase_deg)) / offsets.states
        gain_states = attenuator.states
    first, second, drive = _nearest(wanted, gain_states[gains], shifter.states[phases], free_gain)

    gain_code, phase_code = gains[each, first], phases[each, second]
    made = drive * attenuator.gain[gain_code] * shifter.gain[phase_code] * offsets.gain
    made_deg = attenuator.phase_deg[gain_code] + shifter.phase_deg[phase_code] + offsets.phase_deg
    return Settings(
        made,
        phase_deg if free_phase else made_deg + 360 * np.round((phase_deg - made_deg) / 360),
        gain_code if hardware.attenuator else None,
        phase_code if hardware.phase_shifter else None,
    )


def _gain_choices(
    hardware: Hardware, excitation: Excitation, count: int, codes: Ints | None
) -> tuple[Part, Ints]:
    """The attenuator, and the codes that each element may take."""
    part = hardware.attenuator or _UNIT
    if hardware.attenuator and codes is not None:
        return part, codes[:, None]
    allowed = part.gain.argmax() if excitation is Excitation.PHASE else np.arange(len(part.gain))
    return part, np.tile(allowed, (count, 1))


def _phase_choices(
    hardware: Hardware, excitation: Excitation, channels: Ints, codes: Ints | None
) -> tuple[Part, Ints]:
    """The phase shifter or the phases that are held, and the codes that each element may take."""
    if part := hardware.phase_shifter:
        if codes is not None:
            return part, codes[:, None]
        return part, allowed_phase_codes(hardware, excitation, channels)
    held_deg = _HELD_PHASES_DEG.get(excitation, np.zeros(1))
    allowed = np.tile(np.arange(len(held_deg)), (len(channels), 1))
    return Part(np.ones(len(held_deg)), held_deg), allowed


def _offsets(hardware: Hardware, channels: Ints) -> Part:
    if hardware.calibration is None:
        return Part(np.ones(len(channels)), np.zeros(len(channels)))
    return Part(hardware.calibration.gain[channels], hardware.calibration.phase_deg[channels])


def _wrapped(phase_deg: Floats) -> Floats:
    return (phase_deg + 180) % 360 - 180


@kernel
def _nearest(
    wanted: Complexes, gains: Complexes, phases: Complexes, free_gain: bool
) -> tuple[Ints, Ints, Floats]:
    """Per row, the columns i and j and the drive for which drive gains[i] phases[j] is nearest.

    The drive is from 0 to 1 with `free_gain`, which takes one gain a row, and is otherwise 1.
    """
    count = len(wanted)
    first, second, drives = np.zeros(count, np.int64), np.zeros(count, np.int64), np.ones(count)
    for n in range(count):
        least, size, weakest, strongest = math.inf, magnitude(wanted[n]), math.inf, 0.0
        for phase in phases[n]:
            weakest, strongest = min(weakest, magnitude(phase)), max(strongest, magnitude(phase))
        # Starting at the gain that fits best, the amplitude alone rules out most of the others.
        start, misfit = 0, math.inf
        for i in range(gains.shape[1]):
            if abs(magnitude(gains[n, i]) * strongest - size) < misfit:
                start, misfit = i, abs(magnitude(gains[n, i]) * strongest - size)
        for step in range(gains.shape[1]):
            i = (start + step) % gains.shape[1]
            gain = magnitude(gains[n, i])
            if max(gain * weakest - size, size - gain * strongest) >= least:
                continue
            for j in range(phases.shape[1]):
                state, drive = gains[n, i] * phases[n, j], 1.0
                if free_gain:
                    along = wanted[n].real * state.real + wanted[n].imag * state.imag
                    drive = min(max(along / magnitude(state) ** 2, 0.0), 1.0)
                distance = magnitude(wanted[n] - drive * state)
                if distance < least:
                    least, first[n], second[n], drives[n] = distance, i, j, drive
    return first, second, drives
