"""The limits other than the mask, and how a design breaks them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.geometry import POSITION_TOLERANCE, closest_pair, is_linear, match
from beamwright.model.array.hardware import Hardware
from beamwright.model.array.metrics import amplitude_range_db, taper_gain
from beamwright.model.array.pattern import Pattern
from beamwright.model.array.problem import ArrayProblem, Excitation, Line, Plane, Sites
from beamwright.model.array.states import realize, same_weights
from beamwright.model.units import Floats, Ints

SILENT = "all weights are zero"
# Rounding, in the amplitude range (dB) and in the taper efficiency.
_SLACK = 1e-9


def find_faults(problem: ArrayProblem, design: ArrayDesign) -> Iterator[str]:
    """One message for each limit that is broken."""
    yield from _count_and_spacing(problem, design)
    channels = None
    match problem.layout:
        case Line() as line:
            yield from _on_line(line, design.positions)
        case Plane() as plane:
            yield from _in_plane(plane, design.positions)
        case Sites() as sites:
            channels = channels_of(sites, design.positions)
            if channels is None:
                relation = "among" if sites.thin else "exactly"
                yield f"the positions are not {relation} the given ones"
                return
            if design.channels is not None and not np.array_equal(design.channels, channels):
                yield "the channels do not match the positions"
    for beam in range(len(problem.beams)):
        for fault in (*_settings(problem, design, beam, channels), *_taper(problem, design, beam)):
            yield f"beam {beam}: {fault}"


def channels_of(sites: Sites, positions: Floats) -> Ints | None:
    """Which of the given positions each element stands on. None where the layout is broken."""
    if sites.thin:
        return match(positions, sites.positions)
    same = positions.shape == sites.positions.shape
    if same and np.abs(positions - sites.positions).max() <= POSITION_TOLERANCE:
        return np.arange(len(positions))
    return None


def with_codes(problem: ArrayProblem, design: ArrayDesign) -> ArrayDesign:
    """The design with the channels and device codes that it lacks, where they make it exactly."""
    channels = None
    if isinstance(problem.layout, Sites):
        channels = channels_of(problem.layout, design.positions)
        if channels is None:
            return design
        if problem.layout.thin and design.channels is None:
            design = replace(design, channels=channels)
    if design.attenuator_codes is not None or design.phase_codes is not None:
        return design
    beams = [
        realize(problem.hardware, problem.excitation, amplitude, phase_deg, channels)
        for amplitude, phase_deg in zip(design.amplitude, design.phase_deg, strict=True)
    ]
    if not same_weights(design.weights, np.array([beam.weights for beam in beams])).all():
        return design
    gains, phases = [beam.attenuator_codes for beam in beams], [beam.phase_codes for beam in beams]
    return replace(
        design,
        attenuator_codes=None if gains[0] is None else np.array(gains),
        phase_codes=None if phases[0] is None else np.array(phases),
    )


def miscoded(
    hardware: Hardware | None,
    excitation: Excitation,
    design: ArrayDesign,
    beam: int = 0,
    channels: Ints | None = None,
) -> Ints:
    """The elements whose device codes, where the design has any, do not give their weights."""
    given = (design.attenuator_codes, design.phase_codes)
    if hardware is None or all(rows is None for rows in given):
        return np.empty(0, int)
    codes = [None if rows is None else rows[beam] for rows in given]
    wanted = design.amplitude[beam], design.phase_deg[beam]
    coded = realize(hardware, excitation, *wanted, channels, *codes)
    return np.flatnonzero(~same_weights(design.weights[beam], coded.weights))


def _count_and_spacing(problem: ArrayProblem, design: ArrayDesign) -> Iterator[str]:
    if problem.max_elements is not None and design.count > problem.max_elements:
        yield f"{design.count} elements are more than max_elements, {problem.max_elements}"
    if problem.min_spacing:
        gap, first, second = closest_pair(design.positions)
        if gap < problem.min_spacing - POSITION_TOLERANCE:
            yield (
                f"elements {first} and {second} are {gap:.6g} wavelengths apart, "
                f"under min_spacing, {problem.min_spacing:.6g}"
            )


def _on_line(line: Line, positions: Floats) -> Iterator[str]:
    if not is_linear(positions):
        yield "the elements are not on a line along x"
    x = np.sort(positions[:, 0])
    yield from _extent(x[-1] - x[0], line.max_aperture, "max_aperture")
    if line.symmetric and np.abs(x + x[::-1]).max() > POSITION_TOLERANCE:
        yield "the positions are not symmetric about x = 0"


def _in_plane(plane: Plane, positions: Floats) -> Iterator[str]:
    width, height, depth = np.ptp(positions, axis=0)
    if depth > POSITION_TOLERANCE:
        yield "the elements are not in one x-y plane"
    yield from _extent(width, plane.max_width, "max_width")
    yield from _extent(height, plane.max_height, "max_height")


def _extent(extent: float, most: float, name: str) -> Iterator[str]:
    if extent > most + POSITION_TOLERANCE:
        yield f"the array spans {extent:.6g} wavelengths, over {name}, {most:.6g}"


def _settings(
    problem: ArrayProblem, design: ArrayDesign, beam: int, channels: Ints | None
) -> Iterator[str]:
    amplitude, phase_deg = design.amplitude[beam], design.phase_deg[beam]
    if not amplitude.any():
        yield SILENT
        return
    hardware = problem.hardware
    if hardware is None and amplitude.max() < 1:
        # No excitation depends on the scale, and tiny weights would all pass for zero.
        amplitude = amplitude / amplitude.max()
    nearest = realize(hardware, problem.excitation, amplitude, phase_deg, channels)
    weights = amplitude * np.exp(1j * np.radians(phase_deg))
    wrong = np.flatnonzero((amplitude < 0) | ~same_weights(weights, nearest.weights))
    if len(wrong):
        n, control = wrong[0], f"{problem.excitation.name.lower()} excitation"
        yield (
            f"{control}{' on this hardware' if hardware else ''} cannot make {len(wrong)} of the "
            f"weights; element {n} is {amplitude[n]:.6g} at {phase_deg[n]:.6g} degrees, and the "
            f"nearest it can be is {nearest.amplitude[n]:.6g} at {nearest.phase_deg[n]:.6g}"
        )
    else:
        for n in miscoded(hardware, problem.excitation, design, beam, channels)[:1]:
            yield f"the codes of element {n} do not give its weight"


def _taper(problem: ArrayProblem, design: ArrayDesign, beam: int) -> Iterator[str]:
    if (most_db := problem.max_amplitude_range_db) is not None:
        range_db = amplitude_range_db(design.weights[beam])
        if range_db > most_db + _SLACK:
            yield f"the amplitudes span {range_db:.6g} dB, over max_amplitude_range_db, {most_db:g}"
    if (least := problem.min_taper_efficiency) is not None:
        efficiency = taper_gain(Pattern.of(problem, design, beam)) / design.count
        if efficiency < least - _SLACK:
            yield f"the taper efficiency is {efficiency:.6g}, under min_taper_efficiency, {least:g}"
