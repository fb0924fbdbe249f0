"""Turns a promising draft into a certified design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamwright.model.array.certify import Certificate, certify
from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.extremes import WORK
from beamwright.model.array.geometry import closest_pair
from beamwright.model.array.problem import Excitation
from beamwright.solvers.array.draft import Draft
from beamwright.solvers.array.fit import Attempt, Setup
from beamwright.solvers.array.polish import densified, polish
from beamwright.solvers.array.probes import probes_at
from beamwright.solvers.array.quantise import quantise, rounded, settings
from beamwright.solvers.array.workshop import Workshop

# How often the certifier may send a draft back with the points where it fails.
_APPEALS = 3


class Certified(NamedTuple):
    """A design and its verdict."""

    design: ArrayDesign
    certificate: Certificate


def constrained(shop: Workshop, draft: Draft, setup: Setup) -> tuple[Draft, Setup]:
    """At full drive, and from now on within the amplitudes that can be made."""
    if shop.problem.excitation is Excitation.PHASE:
        made = rounded(shop, draft, np.ones(draft.amplitude.shape, bool))
        draft = replace(draft, amplitude=made.amplitude)
    else:
        peak = np.abs(draft.amplitude).max(axis=1, keepdims=True)
        draft = replace(draft, amplitude=draft.amplitude / (peak + 1e-300))
    none = np.zeros(draft.amplitude.shape, bool)
    return draft, replace(setup, held=(none, none))


def finish(
    attempt: Attempt, draft: Draft, setup: Setup, bar_db: float
) -> tuple[Draft, float, Certified | None]:
    """The draft before any rounding, its margin, and a design unless it is under the bar."""
    shop = attempt.shop
    setup = replace(setup, aim_db=max(bar_db, 0) + 0.2)
    draft, setup = polish(attempt, *constrained(shop, draft, setup), bar_db)
    continuous = draft, setup.aim_db
    if shop.quantised and setup.aim_db >= bar_db:
        aim_db = min(setup.aim_db, max(bar_db, 0) + 0.3)
        draft, setup = quantise(attempt, draft, replace(setup, aim_db=aim_db))
        draft, setup = polish(attempt, draft, densified(attempt, draft, setup), bar_db)
    if setup.aim_db < bar_db:
        return *continuous, None
    design, certificate = _certified(attempt, draft)
    for _ in range(_APPEALS):
        if not certificate.margin_db < 0 < setup.aim_db or attempt.late:
            break
        draft, setup = polish(attempt, draft, _with_failures(shop, setup, certificate), 0.0)
        design, certificate = _certified(attempt, draft)
    return *continuous, Certified(design, certificate)


def _certified(attempt: Attempt, draft: Draft) -> Certified:
    shop = attempt.shop
    design = build(shop, draft)
    # A certificate costs about as much as a few passes over the fine probes. A degenerate draft
    # can take a thousand times that, and is left with a loose bound instead.
    probes = sum(map(len, shop.probes(shop.room(draft.aperture), True)))
    terms = probes * draft.count * (1 + 4 * shop.problem.survive_failures)
    certificate = certify(shop.problem, design, work=min(1e8 + 200 * terms, WORK))
    attempt.work_s += 1e-3 + 2e-8 * terms
    return Certified(design, certificate)


def _with_failures(shop: Workshop, setup: Setup, certificate: Certificate) -> Setup:
    probes = list(setup.probes)
    for margin in certificate.margins:
        mask, ratio = shop.problem.beams[margin.beam].mask, np.array([margin.frequency_ratio])
        where = probes_at(shop.problem, mask, margin.direction[None], ratio)
        probes[margin.beam] = probes[margin.beam].join(where)
    return replace(setup, probes=tuple(probes))


def build(shop: Workshop, draft: Draft) -> ArrayDesign:
    """The design of a draft, exactly within the limits that the fit only penalised."""
    problem = shop.problem
    if shop.sites:
        draft = draft.take(np.argsort(draft.channels))
    else:
        draft = _within_layout(shop, draft.take(np.lexsort(draft.positions.T)))
    if shop.hardware.attenuator is None and problem.excitation is not Excitation.PHASE:
        size = np.abs(draft.amplitude)
        size = np.maximum(size / (size.max(axis=1, keepdims=True) + 1e-300), shop.weakest)
        draft = replace(
            draft, amplitude=np.copysign(size, draft.amplitude) if shop.signed else size
        )
    made = settings(shop, draft)
    phase_deg = np.array([beam.phase_deg for beam in made])
    if problem.bandwidth.true_time_delay:
        # A delay that all elements share changes no level, and no real delay is negative.
        phase_deg -= 360 * np.floor(phase_deg.min(axis=1, keepdims=True) / 360)
    else:
        phase_deg %= 360
    return ArrayDesign(
        draft.positions + 0.0,
        np.array([beam.amplitude for beam in made]),
        phase_deg,
        np.array([beam.attenuator_codes for beam in made]) if shop.hardware.attenuator else None,
        np.array([beam.phase_codes for beam in made]) if shop.hardware.phase_shifter else None,
        draft.channels if shop.sites and shop.sites.thin else None,
    )


def _within_layout(shop: Workshop, draft: Draft) -> Draft:
    spacing, positions = shop.problem.min_spacing, draft.positions.copy()
    if shop.problem.linear:
        # Each gap keeps the minimum; what it has beyond that shrinks to fit the aperture.
        spare = np.maximum(np.diff(positions[:, 0]) - spacing, 0)
        room = max(shop.extent[0] - spacing * len(spare), 0)
        gaps = spacing + spare * min(1, room / (spare.sum() + 1e-300))
        x = np.append(0, np.cumsum(gaps))
        x -= x[-1] / 2
        positions[:, 0] = (x - x[::-1]) / 2 if draft.symmetry else x
    else:
        if spacing and draft.count > 1:
            positions *= max(1, spacing / (closest_pair(positions)[0] + 1e-12))
        positions[:, :2] *= np.minimum(1, shop.extent / (np.ptp(positions[:, :2], axis=0) + 1e-300))
    return replace(draft, positions=positions)
