"""States an array problem as a posterior for the sampler, and reads its draws as arrays."""

from typing import Any

import numpy as np

from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.hardware import Hardware, Part
from beamwright.model.array.problem import Excitation, Line
from beamwright.model.array.states import allowed_phase_codes
from beamwright.model.units import Floats, Ints
from beamwright.solvers.array.draft import Draft, Symmetry
from beamwright.solvers.array.probes import cover
from beamwright.solvers.array.starts import with_weights
from beamwright.solvers.array.workshop import Workshop
from beamwright.solvers.sampler.annealing import Draw
from beamwright.solvers.sampler.space import (
    Atom,
    Points,
    Space,
    describe_atom,
    describe_grid,
    describe_space,
    log_count_prior,
)
from beamwright.solvers.search import Options

# The sampler's probes per 1 / aperture, on a line and in a plane.
_DENSITY = {True: 10, False: 3}


def array_space(shop: Workshop, options: Options, aperture: float, most: int) -> Space:
    """The posterior over arrays of up to this aperture and this many elements."""
    problem = shop.problem
    atom = array_atom(shop, aperture)
    step = shop.step(aperture, _DENSITY[problem.linear])
    beams = [
        Points(p.bearings, p.lower_db, p.upper_db, p.sigma_db, p.gain, p.delay)
        for p in (cover(problem, beam.mask, step) for beam in problem.beams)
    ]
    grid = describe_grid(beams, options.likelihood, problem.survive_failures)
    parts = 2 if atom.paired else 1
    atoms = max(most // parts, 1)
    fewest = atoms if shop.sites and not shop.sites.thin else 1
    mean = (options.mean_count or most / 2) / parts
    return describe_space(
        atom, grid, log_count_prior(options.count_prior, fewest, atoms, mean), fewest
    )


def array_atom(shop: Workshop, aperture: float) -> Atom:
    problem, layout = shop.problem, shop.problem.layout
    width, height = np.minimum(shop.extent, aperture) / 2
    weights = _weights(shop)
    if shop.sites:
        offsets = shop.hardware.calibration
        gain = offsets.gain if offsets else np.ones(len(shop.sites.positions))
        sites = np.column_stack([shop.sites.positions, gain, _offset_turns(shop)])
        spacing = max(problem.min_spacing - 1e-9, 1e-9) if shop.sites.thin else 0
        return describe_atom(sites=sites, min_spacing=spacing, **weights)
    if isinstance(layout, Line) and layout.symmetric:
        return describe_atom(
            x=(0, width if shop.counts[-1] > 1 else 0),
            paired=True,
            centre_radius=max(problem.min_spacing / 2, 0.05),
            min_spacing=problem.min_spacing,
            real=shop.real and shop.peaks_at_broadside and not problem.bandwidth.true_time_delay,
            **weights,
        )
    return describe_atom(
        x=(-width, width), y=(-height, height), min_spacing=problem.min_spacing, **weights
    )


def _weights(shop: Workshop) -> dict[str, Any]:
    """A range or a table of states, for the gain and for the phase."""
    problem, hardware, excitation = shop.problem, shop.hardware, shop.problem.excitation
    phases = hardware.phase_shifter
    if phases:
        uncalibrated = Hardware(phase_shifter=phases)
        phases = _subset(phases, allowed_phase_codes(uncalibrated, excitation, np.zeros(1, int))[0])
    elif excitation is Excitation.REAL:
        phases = Part(np.ones(2), np.array([0.0, 180.0]))
    gains = hardware.attenuator
    if gains:
        strongest = np.array([gains.gain.argmax()])
        usable = np.flatnonzero(gains.gain >= shop.weakest * gains.gain.max())
        gains = _subset(gains, strongest if excitation is Excitation.PHASE else usable)
    signed = excitation is Excitation.REAL and not problem.bandwidth.true_time_delay
    if signed and not shop.quantised and not shop.weakest:
        # One coordinate for both signs, so that a weight can pass through zero.
        return {"gain": (-1, 1)}
    return {
        "gain": (1 if excitation is Excitation.PHASE else shop.weakest, 1),
        "gain_states": _states(gains, gains.gain) if gains else None,
        "turns": (0, 0 if shop.real or phases else 1),
        "phase_states": _states(phases, phases.phase_deg % 360) if phases else None,
    }


def _subset(part: Part, codes: Ints) -> Part:
    return Part(part.gain[codes], part.phase_deg[codes])


def _states(part: Part, key: Floats) -> Floats:
    return np.column_stack([part.gain, part.phase_deg / 360])[np.argsort(key, kind="stable")]


def _offset_turns(shop: Workshop) -> Floats:
    """Each site's calibration phase, less what a held phase setting takes off it."""
    assert shop.sites is not None
    hardware, channels = shop.hardware, np.arange(len(shop.sites.positions))
    if hardware.calibration is None or hardware.phase_shifter is None:
        return np.zeros(len(channels))
    offset_deg = hardware.calibration.phase_deg
    if shop.real:
        held = allowed_phase_codes(hardware, shop.problem.excitation, channels)[:, 0]
        offset_deg = offset_deg + hardware.phase_shifter.phase_deg[held]
    return offset_deg / 360


def _elements(atom: Atom, draw: Draw) -> tuple[Floats, Floats, Floats]:
    """Positions, and gains and turns by beam, with both halves of a pair and in order of x."""
    order = draw.positions[:, 0].argsort(kind="stable")
    positions, gains, turns = draw.positions[order], draw.gains[order].T, draw.turns[order].T
    if not atom.paired:
        return positions, gains, turns
    pairs = slice(None, -1 - (draw.parts - len(order)), -1)
    own, mirror = slice(0, None, atom.sides), slice(atom.sides - 1, None, atom.sides)
    return (
        np.concatenate([0 - positions[pairs], positions]),
        np.concatenate([gains[mirror, pairs], gains[own]], axis=1),
        np.concatenate([turns[mirror, pairs], turns[own]], axis=1),
    )


def design_of(shop: Workshop, atom: Atom, draw: Draw) -> ArrayDesign:
    """A draw as it is."""
    positions, gains, turns = _elements(atom, draw)
    if shop.sites:
        order = shop.channels(positions).argsort()
        positions, gains, turns = positions[order], gains[:, order], turns[:, order]
    return ArrayDesign(positions, np.abs(gains), 360 * turns + 180 * (gains < 0))


def draft_of(shop: Workshop, atom: Atom, draw: Draw) -> Draft:
    """A copy of a draw to refine."""
    positions, gains, turns = _elements(atom, draw)
    if shop.sites:
        symmetry, channels = Symmetry.NONE, shop.channels(positions)
    else:
        paired = Symmetry.EVEN if atom.real else shop.loosest or shop.symmetries[0]
        symmetry, channels = paired if atom.paired else Symmetry.NONE, np.zeros(len(positions), int)
        positions = positions - (positions.min(axis=0) + positions.max(axis=0)) / 2
    draft = Draft(positions, gains, turns, symmetry, channels)
    return with_weights(shop, draft, draft.weights)
