"""Drafts from nothing: a lattice, with the least-squares weights for a guess at the pattern."""

from dataclasses import replace

import numpy as np

from beamwright.model.array.problem import Excitation
from beamwright.model.units import Complexes, Floats, Ints, from_db
from beamwright.solvers.array.draft import Draft, Symmetry
from beamwright.solvers.array.fit import Attempt
from beamwright.solvers.array.probes import Probes
from beamwright.solvers.array.workshop import Workshop, main_beam


def start(attempt: Attempt, count: int) -> Draft:
    """A draft with this many elements, or fewer where no more fit."""
    shop, random = attempt.shop, attempt.random
    symmetry = shop.symmetries[random.integers(len(shop.symmetries))]
    if shop.sites:
        channels = _choose_sites(attempt, shop.sites.positions, count)
        positions = shop.sites.positions[channels]
    else:
        positions = (_line if shop.problem.linear else _plane)(attempt, count)
        channels = np.zeros(len(positions), np.int64)
    blank = np.zeros((len(shop.problem.beams), len(positions)))
    draft = Draft(positions, blank, blank, symmetry, channels).tied()
    probes = shop.probes(shop.room(draft.aperture))
    weights = np.array([_least_squares(attempt, draft, beam) for beam in probes])
    return with_weights(shop, draft, weights)


def with_weights(shop: Workshop, draft: Draft, weights: Complexes) -> Draft:
    """The draft with the nearest weights that its excitation and its symmetry allow."""
    problem = shop.problem
    weights = weights / (np.abs(weights).max(axis=1, keepdims=True) + 1e-300)
    # The cut lies at three quarters of a turn, so that all negative weights get the same delay.
    amplitude, turns = np.abs(weights), np.angle(-1j * weights) / (2 * np.pi) + 0.25
    if problem.excitation is Excitation.PHASE:
        amplitude = np.ones_like(amplitude)
    elif problem.excitation is Excitation.AMPLITUDE:
        sign = np.where(weights.real.sum(axis=1, keepdims=True) < 0, -1, 1)
        amplitude, turns = np.maximum(sign * weights.real, 0.01), 0 * turns
    elif problem.excitation is Excitation.REAL:
        amplitude, turns = weights.real, 0 * turns
    draft = replace(draft, amplitude=amplitude, turns=turns).tied()
    if problem.bandwidth.true_time_delay:
        # A negative amplitude becomes half a turn of delay.
        turns = draft.turns + (draft.amplitude < 0) / 2
        draft = replace(draft, amplitude=abs(draft.amplitude), turns=turns)
        if draft.symmetry is Symmetry.ODD:
            return replace(draft, symmetry=Symmetry.POSITIONS)
    return draft.tied()


def _pitch(attempt: Attempt, across: float) -> float:
    """Mostly just clear of grating lobes, and now and then anything.

    A grating lobe may stand a little closer where few elements lie across the array.
    """
    random = attempt.random
    factor = 1 + min(1 / across, 0.1) * random.random() - 0.25 * random.random() ** 2
    factor = factor if random.random() < 0.85 else 2 ** random.uniform(-1.5, 0.5)
    return max(attempt.shop.spacing * factor, attempt.shop.problem.min_spacing)


def _line(attempt: Attempt, count: int) -> Floats:
    shop, random = attempt.shop, attempt.random
    pitch = min(_pitch(attempt, count), shop.extent[0] / max(count - 1, 1))
    jitter = min(0.1 * pitch, pitch - shop.problem.min_spacing) * random.random()
    x = pitch * (np.arange(count) - (count - 1) / 2) + jitter * random.uniform(-0.5, 0.5, count)
    return np.outer(x, [1, 0, 0])


def _plane(attempt: Attempt, count: int) -> Floats:
    """The points nearest the centre of a hexagonal or square lattice, in mirrored order."""
    shop, random = attempt.shop, attempt.random
    skew = np.exp(1j * np.pi / (3 if random.random() < 0.75 else 2))
    pitch = max(_pitch(attempt, count**0.5) / skew.imag, shop.problem.min_spacing)
    centre = 0 if count % 2 else random.choice([0.5, (1 + skew) / 2])
    turn = np.exp(2j * np.pi * random.random()) if random.random() < 0.5 else 1
    reach = int(min(count, 2 * count**0.5 + shop.extent.max() / pitch, 100)) + 1
    column, row = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    cells = (column + row * skew - centre) * turn
    cells = cells[(cells * np.exp(0.1j)).real >= 0]
    while True:
        inside = (np.abs([cells.real, cells.imag]).T * pitch <= shop.extent / 2 + 1e-9).all(axis=1)
        if 2 * inside.sum() > count or pitch <= max(shop.problem.min_spacing, 1e-3):
            break
        pitch = max(0.93 * pitch, shop.problem.min_spacing)
    half = cells[inside] * pitch
    stretch = _stretch(shop) * random.uniform(0.95, 1.05)
    half = half[np.argsort(np.hypot(half.real / stretch, half.imag))][: (count + 1) // 2]
    points = np.concatenate([-half[count % 2 :][::-1], half]) if len(half) else np.zeros(1, complex)
    return np.stack([points.real, points.imag, np.zeros(len(points))], axis=1)


def _stretch(shop: Workshop) -> float:
    """Width over height: an array is long where its beam is narrow."""
    beams = (probes.directions[main_beam(probes), :2] for probes in shop.outline)
    across, along = np.min([np.ptp(beam, axis=0) + 0.02 for beam in beams], axis=0)
    return float(along / across)


def _choose_sites(attempt: Attempt, sites: Floats, count: int) -> Ints:
    """Those nearest the centre, give or take chance, that keep the minimum spacing."""
    shop, random = attempt.shop, attempt.random
    if count == len(sites) and len(shop.counts) == 1:
        return np.arange(count)
    radius = np.linalg.norm(sites - sites.mean(axis=0), axis=1)
    blur = radius.max() * random.random() ** 2
    waiting = np.argsort(radius + blur * random.standard_normal(len(sites)))
    chosen: list[int] = []
    while len(waiting) and len(chosen) < count:
        chosen.append(waiting[0])
        gaps = np.linalg.norm(sites[waiting[1:]] - sites[waiting[0]], axis=1)
        waiting = waiting[1:][gaps >= shop.problem.min_spacing - 1e-9]
    return np.sort(chosen)


def _least_squares(attempt: Attempt, draft: Draft, probes: Probes) -> Complexes:
    wanted = _wanted_pattern(attempt, draft, probes)
    stiffness = np.where(wanted != 0, 8, 1 / from_db(np.clip(probes.upper_db, -60, None)))
    # More probes than a few per element add nothing to a first guess.
    share = 12 * draft.count / len(probes)
    rows = (wanted != 0) | (stiffness > 0) & (attempt.random.random(len(probes)) < max(share, 0.3))
    scale = (stiffness * probes.gain)[rows, None]
    matrix = np.exp(2j * np.pi * (probes.bearings[rows] @ draft.positions.T)) * scale
    normal, right = matrix.conj().T @ matrix, matrix.conj().T @ (wanted * stiffness)[rows]
    if attempt.shop.real:
        normal, right = normal.real, right.real + 1e-9
    ridge = 10 ** attempt.random.uniform(-5, -2) * normal[0, 0].real + 1e-12
    attempt.work_s += matrix.size * (4e-8 + 2e-10 * draft.count) + 3e-4
    return np.asarray(np.linalg.solve(normal + ridge * np.eye(draft.count), right), complex)


def _wanted_pattern(attempt: Attempt, draft: Draft, probes: Probes) -> Complexes:
    """A level between the bounds wherever there is a lower one. The mask leaves the phase open."""
    random, problem = attempt.random, attempt.shop.problem
    wanted = from_db(probes.lower_db) ** 0.5 * np.minimum(from_db(probes.upper_db), 1) ** 0.5
    if not wanted.any():
        allowed = np.flatnonzero(probes.upper_db >= min(probes.upper_db.max(), 0))
        middle = probes.directions[allowed].mean(axis=0)
        wanted[allowed[(probes.directions[allowed] @ middle).argmax()]] = 1
    offset = probes.directions[:, :2] - np.average(probes.directions[:, :2], 0, wanted)
    offset /= np.abs(offset[wanted > 0]).max() + 1e-9
    phase = np.zeros(len(probes))
    if draft.symmetry is Symmetry.ODD:
        return np.asarray(wanted * 1j * np.sign(probes.directions[:, 0] + 1e-9))
    if draft.symmetry <= Symmetry.POSITIONS and random.random() < 0.7:
        phase += offset @ random.normal(0, 1.5, 2)
    bent = problem.excitation is Excitation.PHASE or random.random() < 0.3
    if draft.symmetry is not Symmetry.CONJUGATE and bent:
        free = problem.excitation in (Excitation.COMPLEX, Excitation.PHASE)
        phase += free * random.uniform(0, 4) * (offset**2).sum(axis=1)
    return np.asarray(wanted * np.exp(1j * phase))
