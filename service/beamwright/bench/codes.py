"""From the weights of a design to the registers of a target."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from beamwright.adapters import Array, Reading, State, Traits
from beamwright.adapters._channels import commanded, quietest
from beamwright.bench.session import check_ranges
from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.hardware import Hardware, Part
from beamwright.model.array.problem import Excitation
from beamwright.model.array.states import realize
from beamwright.model.errors import SpecError
from beamwright.model.units import Floats

# How far, in wavelengths, an element may stand from where the design has it.
_MISPLACED = 0.005


@dataclass(frozen=True)
class Coded:
    """A design as a target makes it."""

    # What is radiated, by all that is known of the target.
    design: ArrayDesign
    # One for each beam.
    states: list[State]


def check_fit(array: Array, traits: Traits) -> None:
    """Refuses a target that is not this array."""
    if traits.reading not in (Reading.PATTERN, Reading.CHANNELS):
        raise SpecError("target", "is a filter, and the spec is of an array")
    if traits.size != len(array.positions):
        raise SpecError(
            "target", f"has {traits.size} channels, and the array {len(array.positions)}"
        )
    if array.true_time_delay and not traits.true_time_delay:
        raise SpecError("target", "has no true time delay, which the spec asks for")
    if traits.positions is not None:
        offsets = traits.positions - array.positions
        if (off := np.linalg.norm(offsets - offsets.mean(axis=0), axis=1)).max() > _MISPLACED:
            message = f"has element {off.argmax()} {off.max():.3g} wavelengths from the design's"
            raise SpecError("target", message)


def has_parts_of(array: Array, traits: Traits) -> bool:
    """Whether the spec's codes mean the same to the target."""

    def same(ours: Part | None, theirs: Part | None) -> bool:
        if ours is None or theirs is None:
            return ours is theirs
        return len(ours.gain) == len(theirs.gain) and np.allclose(ours.states, theirs.states)

    ours, theirs = array.hardware, traits.hardware
    return same(ours.attenuator, theirs.attenuator) and same(
        ours.phase_shifter, theirs.phase_shifter
    )


def known_hardware(array: Array, traits: Traits) -> Hardware:
    """The target's parts, with the spec's calibration. Full gain is 1 on parts of its own."""
    if has_parts_of(array, traits):
        return array.hardware
    attenuator, shifter = (
        part and replace(part, gain=part.gain / part.gain.max())
        for part in (traits.hardware.attenuator, traits.hardware.phase_shifter)
    )
    return Hardware(attenuator, shifter, array.hardware.calibration)


def full_scale(design: ArrayDesign, hardware: Hardware, at_most: float = np.inf) -> ArrayDesign:
    """Each beam as strong as the channels allow, for the finest steps. The codes are dropped."""
    reach = 1.0 if hardware.calibration is None else hardware.calibration.gain
    for part in filter(None, (hardware.attenuator, hardware.phase_shifter)):
        reach = reach * part.gain.max()
    load = np.maximum((design.amplitude / reach).max(axis=1, keepdims=True), 1e-300)
    return ArrayDesign(
        design.positions, design.amplitude * np.minimum(1 / load, at_most), design.phase_deg
    )


def encode(
    design: ArrayDesign, hardware: Hardware, faults: Mapping[int, complex], traits: Traits
) -> Coded:
    """Takes the design's codes, and where it has none, the nearest. Checks every range."""
    beams = [_beam(design, beam, hardware, faults, traits) for beam in range(len(design.amplitude))]
    amplitude, phase_deg, states = zip(*beams, strict=True)
    codes = [
        np.array([state[name] for state in states], dtype=int) if name in states[0] else None
        for name in ("attenuator", "phase_shifter")
    ]
    made = ArrayDesign(design.positions, np.array(amplitude), np.array(phase_deg), *codes)
    return Coded(made, list(states))


def _beam(
    design: ArrayDesign,
    beam: int,
    hardware: Hardware,
    faults: Mapping[int, complex],
    traits: Traits,
) -> tuple[Floats, Floats, State]:
    given = {"attenuator": design.attenuator_codes, "phase_shifter": design.phase_codes}
    codes = {name: rows[beam] for name, rows in given.items() if rows is not None}
    check_ranges(traits, {name: row.astype(float) for name, row in codes.items()})
    wanted = design.amplitude[beam], design.phase_deg[beam]
    made = realize(hardware, Excitation.COMPLEX, *wanted, None, *map(codes.get, given))

    state = quietest(traits)
    state |= {name: np.ones(traits.size) for name in ("amplitude", "enable") if name in state}
    for name, chosen in zip(given, (made.attenuator_codes, made.phase_codes), strict=True):
        if chosen is not None:
            state[name] = chosen.astype(float)
    # The continuous registers make up what the digital parts leave.
    gain, phase_deg = radiated(hardware, state)
    if "amplitude" in state:
        state["amplitude"] = np.minimum(made.amplitude / gain, 1)
    if "phase_deg" in state:
        state["phase_deg"] = made.phase_deg - phase_deg

    silent = wanted[0] == 0
    idle = silent.copy()
    idle[list(faults)] = True
    for name, values in quietest(traits).items():
        where = silent if name == "enable" else idle
        state[name][where] = values[where]
    check_ranges(traits, state)
    amplitude, phase_deg = radiated(hardware, state)
    for index in faults:
        amplitude[index], phase_deg[index] = wanted[0][index], wanted[1][index]
    return amplitude, phase_deg, state


def as_set(array: Array, traits: Traits, coded: Coded) -> ArrayDesign:
    """The design in terms of what the spec knows, so that verifying it pushes the same states."""
    hardware = known_hardware(array, traits)
    amplitude, phase_deg = np.transpose([radiated(hardware, s) for s in coded.states], (1, 0, 2))
    # A stuck channel rests, but a weight of 0 would switch it off.
    for beam, state in enumerate(coded.states):
        stuck = (amplitude[beam] == 0) & (state.get("enable", 0) == 1)
        amplitude[beam, stuck] = np.minimum(coded.design.amplitude[beam, stuck], 1)
    for index, weight in array.faults.items():
        amplitude[:, index], phase_deg[:, index] = abs(weight), np.angle(weight, deg=True)
    return replace(coded.design, amplitude=amplitude, phase_deg=phase_deg)


def radiated(hardware: Hardware, state: State) -> tuple[Floats, Floats]:
    """The amplitudes and phases of a state, with the calibration in them."""
    amplitude, phase_deg = commanded(hardware, state)
    if hardware.calibration is None:
        return amplitude, phase_deg
    return amplitude * hardware.calibration.gain, phase_deg + hardware.calibration.phase_deg
