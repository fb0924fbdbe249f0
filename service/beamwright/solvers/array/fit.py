"""Fits a draft to a mask: states it as a vector of unknowns, and descends."""

from dataclasses import dataclass, replace

import numpy as np

from beamwright.model.array.problem import Excitation
from beamwright.model.jit import solver_clock
from beamwright.model.units import Bools, Floats, Ints, from_db
from beamwright.solvers.array.draft import MIRROR_SIGNS, Draft, Symmetry
from beamwright.solvers.array.levenberg import descend
from beamwright.solvers.array.mask_rows import array_factor
from beamwright.solvers.array.probes import Probes
from beamwright.solvers.array.task import BLOCK, FIRST_BEAM, WORK, Sums, Task
from beamwright.solvers.array.workshop import Workshop

_MULTIPLY_ADDS_PER_S = 4e9
# A fit runs in slices of this much work, or of one step, with the deadline checked between them.
_SLICE_S = 0.05
_MOST_SLICES = 14
# What the Python around a fit costs.
_OVERHEAD_S = 3e-4
# Limits are penalties, so they are fitted with this much to spare.
_SPARE = 1e-3


@dataclass
class Attempt:
    """One attempt's random numbers, its deadline, and its work in nominal seconds."""

    shop: Workshop
    random: np.random.Generator
    deadline: float = np.inf
    work_s: float = 0.0

    @property
    def late(self) -> bool:
        return solver_clock() > self.deadline


@dataclass(frozen=True)
class Setup:
    """How a draft is fitted."""

    # The aperture that the probes are dense enough for, and that the draft may not outgrow.
    room: float
    probes: tuple[Probes, ...]
    aim_db: float
    # Per beam and element, which amplitudes and which phases are to stay as they are.
    held: tuple[Bools, Bools] | None = None


@dataclass(frozen=True)
class Fit:
    """A draft at a local minimum of its violations."""

    draft: Draft
    cost: float
    # By how much the aim is too high, after Newton's step on the root of the cost.
    excess_db: float


def fit(attempt: Attempt, draft: Draft, setup: Setup, least_gain: float = 0.03) -> Fit:
    """Moves the positions and weights together, until they gain less than a share of the cost."""
    task, state, sums = prepare(attempt.shop, draft, setup)
    damping = 1.0
    for _ in range(_MOST_SLICES):
        limit = sums.totals[WORK] + _SLICE_S * _MULTIPLY_ADDS_PER_S
        cost, slope, damping = descend(task, state, sums, damping, least_gain, limit)
        if not damping or attempt.late:
            break
    attempt.work_s += sums.totals[WORK] / _MULTIPLY_ADDS_PER_S + _OVERHEAD_S
    rows = state[: -len(setup.probes)].reshape(-1, draft.count)
    positions, amplitude, turns = (
        rows[:FIRST_BEAM].T,
        rows[FIRST_BEAM::2],
        rows[FIRST_BEAM + 1 :: 2],
    )
    fitted = replace(draft, positions=positions, amplitude=amplitude, turns=turns)
    return Fit(fitted, cost, 20 / np.log(10) * cost / slope if slope > 0 else 0.0)


def fields(attempt: Attempt, draft: Draft, beam: int, probes: Probes) -> Floats:
    """The real and imaginary part of one beam's array factor, in two rows."""
    result = np.empty((2, len(probes)))
    array_factor(probes.table, 0, len(probes), _rows(draft).ravel(), draft.count, beam, result)
    attempt.work_s += 5 * len(probes) * (draft.count + 20) / _MULTIPLY_ADDS_PER_S
    return result


def _rows(draft: Draft) -> Floats:
    rows = np.empty((FIRST_BEAM + 2 * len(draft.amplitude), draft.count))
    rows[:FIRST_BEAM] = draft.positions.T
    rows[FIRST_BEAM::2], rows[FIRST_BEAM + 1 :: 2] = draft.amplitude, draft.turns
    return rows


def prepare(shop: Workshop, draft: Draft, setup: Setup) -> tuple[Task, Floats, Sums]:
    """The arguments of the kernels, with each beam's peak scaled to 1."""
    problem, beams = shop.problem, len(setup.probes)
    table = np.hstack([probes.table for probes in setup.probes])
    edges = np.cumsum([0, *map(len, setup.probes)])
    rows = _rows(draft)
    unknown, factor = _unknowns(shop, draft, setup)
    lowest, highest = _ranges(shop, draft, setup)
    state = np.append(rows, np.zeros(beams))
    field = np.empty((2, table.shape[1]))
    for beam, probes in enumerate(setup.probes):
        start, stop = edges[beam : beam + 2]
        array_factor(table, start, stop, state, draft.count, beam, field)
        state[beam - beams] = -np.log((np.hypot(*field[:, start:stop]) * probes.gain).max() + 1e-9)
    spacing = problem.min_spacing * (1 if problem.linear else 1 + _SPARE)
    one_phase = draft.symmetry is Symmetry.CONJUGATE or (
        draft.symmetry in MIRROR_SIGNS and shop.real
    )
    task = Task(
        table,
        edges,
        draft.count,
        unknown=np.append(unknown, unknown.max() + 1 + np.arange(beams)),
        factor=np.append(factor, np.ones(beams)),
        lowest=np.append(lowest, np.full(beams, -50.0)),
        highest=np.append(highest, np.full(beams, 50.0)),
        aim=float(from_db(setup.aim_db)),
        failures=problem.survive_failures,
        min_spacing=0.0 if shop.sites else float(spacing),
        min_efficiency=min((problem.min_taper_efficiency or 0) * (1 + 4 * _SPARE), 1.0),
        real=one_phase and not problem.survive_failures,
    )
    columns = int(task.unknown.max()) + 2
    sums = Sums(
        totals=np.zeros(4),
        normal=np.empty((columns, columns)),
        rows=np.empty((BLOCK + 4 * draft.count + 8, columns)),
        field=field,
        phasors=np.empty((2, draft.count)),
    )
    return task, state, sums


def _unknowns(shop: Workshop, draft: Draft, setup: Setup) -> tuple[Ints, Floats]:
    """Numbers the entries that are free, and ties each to its mirror image."""
    excitation, count = shop.problem.excitation, draft.count
    free = np.zeros((FIRST_BEAM + 2 * len(draft.amplitude), count), bool)
    free[:2] = (shop.extent > 0)[:, None] & (shop.sites is None)
    free[FIRST_BEAM::2] = excitation is not Excitation.PHASE
    free[FIRST_BEAM + 1 :: 2] = excitation in (Excitation.COMPLEX, Excitation.PHASE)
    if setup.held is not None:
        free[FIRST_BEAM::2] &= ~setup.held[0]
        free[FIRST_BEAM + 1 :: 2] &= ~setup.held[1]
    signs = np.zeros((len(free), 1))
    signs[:FIRST_BEAM] = -1 if draft.symmetry else 0
    signs[FIRST_BEAM::2], signs[FIRST_BEAM + 1 :: 2] = MIRROR_SIGNS.get(draft.symmetry, (0, 0))
    if count % 2:
        free[:, count // 2] &= signs[:, 0] >= 0
    follows = (signs != 0) & (np.arange(count) < count // 2)
    free &= ~follows
    own = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
    return np.where(follows, own[:, ::-1], own), np.where(follows, signs, 1.0)


def _ranges(shop: Workshop, draft: Draft, setup: Setup) -> tuple[Floats, Floats]:
    problem = shop.problem
    highest = np.full((FIRST_BEAM + 2 * len(draft.amplitude), draft.count), 1e9)
    highest[:2] = np.minimum(shop.extent, setup.room)[:, None] / 2
    highest[:2] *= 1 if problem.linear else 1 - _SPARE
    lowest = -highest
    if setup.held is not None:
        # The final stage: each amplitude keeps its sign, and stays within what can be made.
        negative = (draft.amplitude < 0) & shop.signed
        lowest[FIRST_BEAM::2] = np.where(negative, -1, shop.weakest)
        highest[FIRST_BEAM::2] = np.where(negative, -shop.weakest, 1)
    elif not shop.signed:
        lowest[FIRST_BEAM::2] = 0
    return lowest, highest
