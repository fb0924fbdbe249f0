"""The squared violations of an array's mask and limits, with their Gauss-Newton equations.

A state is one vector: the rows x, y and z, a row of amplitudes and one of turns for each beam, and
then each beam's log scale. The scale is meant to bring the beam's peak to 1: levels are capped at
1 everywhere, and the highest is pulled up to 1. That states "relative to the pattern's own peak"
without dividing by a maximum, which would have a kink wherever two ripples are equally high.
"""

from typing import NamedTuple

import numpy as np

from beamwright.model.jit import kernel, lean, lean_inlined
from beamwright.model.units import Floats, Ints
from beamwright.solvers.polynomial import phasor64

# Rows of a probe table, of a state, and of `Sums.totals`.
U, V, W, DELAY, GAIN, LOWER, UPPER = range(7)
FIRST_BEAM = 3
COST, SLOPE, WORK, FILLED = range(4)

# Violations count as a share of their bound, but no deeper null weighs more than this one.
_DEEPEST = 1e-3
# A lower bound this near the peak takes only a share of the aim, or it would hold back the others.
TIGHT_DB = 0.1
_TIGHT = 1 - 10 ** (-TIGHT_DB / 20)
# Weights of the main beam's bounds, of the pull on the peak, and of the limits on the layout.
MAIN_BEAM = 8.0
ANCHOR = 40.0
_LIMIT = 60.0
# Rows are gathered in blocks of about this many, for one matrix product each.
BLOCK = 128
# In multiply-adds: one element's phasor, and its part of a row.
_PHASOR_WORK = 5
_ROW_WORK = 40

# A beam and one of its probes; two lost elements, with -1 for none.
Probe = tuple[int, int]
Lost = tuple[int, int]
_INTACT = (-1, -1)


class Bound(NamedTuple):
    """A level to keep to, the weight of a violation, and how far the aim moves the level."""

    level: float
    weight: float
    follows_aim: float


class Task(NamedTuple):
    """What is to be met, and which entries of the state may change."""

    table: Floats
    # Where each beam's probes start, and where the last one's end.
    edges: Ints
    elements: int
    # Per entry of the state: its unknown or -1, its change per unit of that, and its range.
    unknown: Ints
    factor: Floats
    lowest: Floats
    highest: Floats
    # The margin to aim for, as a field ratio.
    aim: float
    failures: int
    min_spacing: float
    min_efficiency: float
    # The pattern has one phase everywhere.
    real: bool


class Sums(NamedTuple):
    """The results, and scratch space."""

    # The cost, half its slope against the log of the aim, and the work in multiply-adds.
    totals: Floats
    # J'J, with J'r in the last column.
    normal: Floats
    # Rows of J, each with its residual last, that are not yet added to `normal`.
    rows: Floats
    field: Floats
    phasors: Floats


@lean
def array_factor(
    table: Floats, start: int, stop: int, state: Floats, count: int, beam: int, field: Floats
) -> None:
    """Puts the real and imaginary part at a beam's probes in the two rows of `field`."""
    u, v, w = table[U][start:stop], table[V][start:stop], table[W][start:stop]
    delay, real, imag = table[DELAY][start:stop], field[0][start:stop], field[1][start:stop]
    for m in range(len(u)):
        real[m] = imag[m] = 0.0
    row = (FIRST_BEAM + 2 * beam) * count
    for n in range(count):
        x, y, z = state[n], state[count + n], state[2 * count + n]
        amplitude, turns = state[row + n], state[row + count + n]
        for m in range(len(u)):
            cos, sin = phasor64(x * u[m] + y * v[m] + z * w[m] + turns * delay[m])
            real[m] += amplitude * cos
            imag[m] += amplitude * sin


@lean_inlined
def _element_phasors(task: Task, state: Floats, beam: int, m: int, phasors: Floats) -> None:
    count, table = task.elements, task.table
    x, y, z = state[:count], state[count:], state[2 * count :]
    turns = state[(FIRST_BEAM + 2 * beam + 1) * count :]
    u, v, w, delay = table[U, m], table[V, m], table[W, m], table[DELAY, m]
    for n in range(count):
        phasors[0, n], phasors[1, n] = phasor64(x[n] * u + y[n] * v + z[n] * w + turns[n] * delay)


@lean_inlined
def _new_row(sums: Sums, residual: float) -> int:
    row = int(sums.totals[FILLED])
    for column in range(sums.rows.shape[1]):
        sums.rows[row, column] = 0
    sums.rows[row, -1] = residual
    sums.totals[COST] += residual**2
    sums.totals[FILLED] += 1
    return row


@lean_inlined
def _add(task: Task, sums: Sums, row: int, entry: int, slope: float) -> None:
    if task.unknown[entry] >= 0:
        sums.rows[row, task.unknown[entry]] += slope * task.factor[entry]


@lean_inlined
def _field_row(
    task: Task, state: Floats, sums: Sums, probe: Probe, lost: Lost, along: complex, residual: float
) -> None:
    """Adds the derivatives of Re(along x field). The probe's phasors must be in place."""
    (beam, m), count, table = probe, task.elements, task.table
    row, first, total = _new_row(sums, residual), (FIRST_BEAM + 2 * beam) * count, 0.0
    for n in range(count):
        if n != lost[0] and n != lost[1]:
            term = along * complex(sums.phasors[0, n], sums.phasors[1, n])
            per_turn = -2 * np.pi * state[first + n] * term.imag
            total += state[first + n] * term.real
            for axis in range(FIRST_BEAM):
                _add(task, sums, row, axis * count + n, per_turn * table[axis, m])
            _add(task, sums, row, first + n, term.real)
            _add(task, sums, row, first + count + n, per_turn * table[DELAY, m])
    _add(task, sums, row, _scale_entry(task, beam), total)
    sums.totals[WORK] += _ROW_WORK * count


@lean_inlined
def _scale_entry(task: Task, beam: int) -> int:
    return len(task.unknown) - (len(task.edges) - 1) + beam


@lean
def _bound_rows(
    task: Task, state: Floats, sums: Sums, probe: Probe, lost: Lost, field: complex, bound: Bound
) -> None:
    """The rows for a field whose level is on the wrong side of a bound."""
    scale = np.exp(state[_scale_entry(task, probe[0])]) * task.table[GAIN, probe[1]]
    magnitude = _magnitude(field) + 1e-300
    level, weight = magnitude * scale, bound.weight
    residual = weight * (level - bound.level)
    sums.totals[SLOPE] += abs(residual) * weight * bound.level * bound.follows_aim
    along = field.conjugate() * (weight * scale / magnitude)
    # |field| is convex: its curvature across the field's own phase is a second row.
    for across in range(2 if residual > 0 and not task.real else 1):
        turn = 1j * np.sqrt(1 - bound.level / level) if across else 1 + 0j
        _field_row(task, state, sums, probe, lost, along * turn, 0.0 if across else residual)


@lean_inlined
def _magnitude(field: complex) -> float:
    return float(np.sqrt(field.real**2 + field.imag**2))


@lean_inlined
def _upper(task: Task, m: int, intact: bool) -> Bound:
    upper = task.table[UPPER, m]
    if upper >= 1:
        return Bound(1.0 if intact else upper, MAIN_BEAM, 0.0)
    return Bound(upper / task.aim, 1 / max(upper, _DEEPEST), 1.0)


@lean_inlined
def _lower(task: Task, m: int) -> Bound:
    lower = task.table[LOWER, m]
    share = min(1.0, (1 - lower) / _TIGHT)
    return Bound(lower * (1 + share * (task.aim - 1)), MAIN_BEAM, share)


@lean_inlined
def _term(state: Floats, sums: Sums, first: int, n: int) -> complex:
    return state[first + n] * complex(sums.phasors[0, n], sums.phasors[1, n])  # type: ignore[no-any-return]


@lean
def _failure_rows(
    task: Task, state: Floats, sums: Sums, probe: Probe, field: complex, scale: float
) -> None:
    """For each lost element, with its worst partner where two may fail."""
    first = (FIRST_BEAM + 2 * probe[0]) * task.elements
    for side in (1, -1):
        bound = _upper(task, probe[1], False) if side > 0 else _lower(task, probe[1])
        for lost in range(task.elements):
            alone = field - _term(state, sums, first, lost)
            worst, partner = alone, -1
            for other in range(task.elements if task.failures > 1 else 0):
                both = alone - _term(state, sums, first, other)
                if other != lost and side * (_magnitude(both) - _magnitude(worst)) > 0:
                    worst, partner = both, other
            if side * (_magnitude(worst) * scale - bound.level) > 0:
                _bound_rows(task, state, sums, probe, (lost, partner), worst, bound)
    sums.totals[WORK] += _PHASOR_WORK * task.elements**task.failures


@lean
def _scan(task: Task, state: Floats, sums: Sums, beam: int, start: int, anchor: int) -> int:
    """Adds the rows of a beam's probes until the buffer is full. Returns the next probe."""
    first, loss = (FIRST_BEAM + 2 * beam) * task.elements, 0.0
    for n in range(task.elements):
        loss = max(loss, task.failures * abs(state[first + n]))
    beam_scale = np.exp(state[_scale_entry(task, beam)])
    for m in range(start, task.edges[beam + 1]):
        if sums.totals[FILLED] > BLOCK:
            return m
        field, scale = complex(sums.field[0, m], sums.field[1, m]), beam_scale * task.table[GAIN, m]
        level, upper, lower = _magnitude(field) * scale, _upper(task, m, True), _lower(task, m)
        if (
            lower.level <= max(level - loss * scale, 0)
            and level + loss * scale <= upper.level
            and m != anchor
        ):
            continue
        _element_phasors(task, state, beam, m, sums.phasors)
        if level > upper.level:
            _bound_rows(task, state, sums, (beam, m), _INTACT, field, upper)
        if level < lower.level:
            _bound_rows(task, state, sums, (beam, m), _INTACT, field, lower)
        if m == anchor and level < 1:
            _bound_rows(task, state, sums, (beam, m), _INTACT, field, Bound(1.0, ANCHOR, 0.0))
        if task.failures:
            _failure_rows(task, state, sums, (beam, m), field, scale)
    return int(task.edges[beam + 1])


@lean_inlined
def _highest(task: Task, sums: Sums, beam: int) -> int:
    """The highest of the probes where the mask allows the peak."""
    best, highest = task.edges[beam], -1.0
    for m in range(task.edges[beam], task.edges[beam + 1]):
        power = (sums.field[0, m] ** 2 + sums.field[1, m] ** 2) * task.table[GAIN, m] ** 2
        if power > highest and task.table[UPPER, m] >= 1:
            best, highest = m, power
    return int(best)


@lean_inlined
def _efficiency_row(task: Task, state: Floats, sums: Sums, beam: int, anchor: int) -> None:
    """With the peak at 1, the floor on taper efficiency is a ceiling on the weights' norm."""
    first, power = (FIRST_BEAM + 2 * beam) * task.elements, 1e-300
    for n in range(task.elements):
        power += state[first + n] ** 2
    scale = np.exp(state[_scale_entry(task, beam)]) * task.table[GAIN, anchor]
    norm = scale * np.sqrt(task.min_efficiency * task.elements * power)
    if norm > 1:
        row = _new_row(sums, _LIMIT * (norm - 1))
        _add(task, sums, row, _scale_entry(task, beam), _LIMIT * norm)
        for n in range(task.elements):
            _add(task, sums, row, first + n, _LIMIT * norm * state[first + n] / power)


@lean
def _range_rows(task: Task, state: Floats, sums: Sums) -> None:
    """Each has one entry, so it goes straight into the normal equations."""
    for entry in range(len(state)):
        excess = state[entry] - min(max(state[entry], task.lowest[entry]), task.highest[entry])
        unknown = task.unknown[entry]
        if excess and unknown >= 0:
            sums.totals[COST] += (_LIMIT * excess) ** 2
            sums.normal[unknown, unknown] += _LIMIT**2
            sums.normal[unknown, -1] += _LIMIT**2 * excess * task.factor[entry]


@lean
def _spacing_rows(task: Task, state: Floats, sums: Sums, start: int) -> int:
    """Adds rows for elements that are too close until the buffer is full. Returns the next one."""
    count = task.elements
    for n in range(start, count):
        if sums.totals[FILLED] > BLOCK:
            return n
        for other in range(n):
            across, along = state[n] - state[other], state[count + n] - state[count + other]
            if across**2 + along**2 < task.min_spacing**2:
                gap = np.sqrt(across**2 + along**2) + 1e-12
                row = _new_row(sums, _LIMIT * (gap - task.min_spacing))
                for axis, part in enumerate((across, along)):
                    _add(task, sums, row, axis * count + n, _LIMIT * part / gap)
                    _add(task, sums, row, axis * count + other, -_LIMIT * part / gap)
    return count


@kernel
def _flush(sums: Sums) -> None:
    rows = sums.rows[: int(sums.totals[FILLED])]
    if len(rows):
        product = rows.T @ rows
        for i in range(len(product)):
            for j in range(len(product)):
                sums.normal[i, j] += product[i, j]
    sums.totals[WORK] += rows.size * rows.shape[1] / 4
    sums.totals[FILLED] = 0


@kernel
def linearise(task: Task, state: Floats, sums: Sums) -> None:
    """Fills in the cost, its slope and the normal equations, and adds to the work."""
    sums.totals[COST] = sums.totals[SLOPE] = 0
    sums.normal.fill(0)
    for beam in range(len(task.edges) - 1):
        m, stop = task.edges[beam], task.edges[beam + 1]
        array_factor(task.table, m, stop, state, task.elements, beam, sums.field)
        sums.totals[WORK] += _PHASOR_WORK * (stop - m) * (task.elements + 4)
        anchor = _highest(task, sums, beam)
        _efficiency_row(task, state, sums, beam, anchor)
        while m < stop:
            m = _scan(task, state, sums, beam, m, anchor)
            _flush(sums)
    _range_rows(task, state, sums)
    n = np.int64(0)
    while task.min_spacing and n < task.elements:
        n = _spacing_rows(task, state, sums, n)  # type: ignore[arg-type,assignment]
        _flush(sums)
