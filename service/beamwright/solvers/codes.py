"""Simulated annealing over device codes, for weights whose responses must keep within bounds.

It knows nothing of arrays. An element's weight is one of its levels times one of its turns, a move
steps one element to a neighbouring state, and the cost is the sum of the squared violations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamwright.model.jit import lean, lean_inlined
from beamwright.model.units import Bools, Complexes, Floats, Ints

# The first temperature over the square of the grain, and the factor and stages of its fall.
_HOT, _COOLING, _STAGES = 2.5, 0.07, 12
# Moves that are tried on an element while its responses are in the cache.
_BURST = 4
# The weight of the limit on the loss, beside that of one bound.
_LOSS_WEIGHT = 20.0


class States(NamedTuple):
    """One row an element. Levels rise, and turns go once round the circle. States may repeat."""

    levels: Complexes
    turns: Complexes

    def weights(self, codes: Ints) -> Complexes:
        """For the place of each element's level and turn, as two columns."""
        each = np.arange(len(codes))
        return np.asarray(self.levels[each, codes[:, 0]] * self.turns[each, codes[:, 1]])

    def nearest(self, weights: Complexes) -> Ints:
        codes = np.zeros((len(weights), 2), int)
        each = np.arange(len(weights))
        codes[:, 0] = np.abs(np.abs(self.levels) - np.abs(weights)[:, None]).argmin(axis=1)
        for _ in range(2):
            # A level may turn the phase, and a turn may lose gain.
            level = self.levels[each, codes[:, 0], None]
            codes[:, 1] = (level * self.turns * weights.conj()[:, None]).real.argmax(axis=1)
            turn = self.turns[each, codes[:, 1], None]
            codes[:, 0] = np.abs(self.levels * turn - weights[:, None]).argmin(axis=1)
        return codes


@dataclass(frozen=True)
class Bounds:
    """|responses @ weights| / |reference @ weights| is at most `level`; if `lower`, at least."""

    responses: Complexes
    reference: Complexes
    level: Floats
    lower: Bools
    # A violation of the squared level by the square of this counts as 1. Usually the level itself.
    scale: Floats
    # The limit on |weights|^2 / |reference @ weights|^2.
    loss: float = math.inf


class _Cost(NamedTuple):
    """Violation i is sense_i |response_i|^2 / |reference|^2 - threshold_i. Elements are rows."""

    real: Floats
    imag: Floats
    reference: Complexes
    sense: Floats
    threshold: Floats
    loss: float
    # The cost starts this far inside the bounds, so that the search does not settle just outside.
    aim: float


class _Walk(NamedTuple):
    codes: Ints
    real: Floats
    imag: Floats
    best_codes: Ints
    # One number: the worst violation of `best_codes`.
    best: Floats


class _Trial(NamedTuple):
    """A change of one element's weight, 1 / |reference|^2 after it, and the loss's violation."""

    element: int
    real: np.float32
    imag: np.float32
    scale: np.float32
    loss: float


def anneal(
    states: States,
    bounds: Bounds,
    start: Ints,
    rng: np.random.Generator,
    moves: int,
    heat: float = 1.0,
    expired: Callable[[], bool] = lambda: False,
) -> tuple[Ints, float]:
    """The codes with the least worst violation, and that violation. It stops at 0 or less.

    A heat of 1 suits a start that was rounded from continuous weights, and 0.1 one that is nearly
    good enough. Each move costs one pass over the bounds.
    """
    states = States(*(np.ascontiguousarray(table, complex) for table in states))
    weights = states.weights(start)
    varied = [(table != table[:, :1]).any(axis=1) for table in states]
    movable = np.flatnonzero(varied[0] | varied[1])
    grain = _grain(states, bounds, start)
    cost = _scaled(bounds, 0.35 * grain)
    fields = np.empty((2, len(bounds.level)), np.float32)
    walk = _Walk(
        start.astype(np.int64), fields[0], fields[1], start.astype(np.int64), np.array([1e30])
    )
    # A weak element takes longer strides, since each of its steps moves the pattern less.
    stride = 0.7 / np.clip(np.abs(weights) / np.abs(weights).max(), 0.2, 1)
    visits = max(moves // (_STAGES * _BURST), 1) if len(movable) else 0
    for temperature in heat * _HOT * grain**2 * _COOLING ** np.linspace(0, 1, _STAGES):
        # Afresh, so that single precision does not drift.
        response = bounds.responses @ states.weights(walk.codes).astype(bounds.responses.dtype)
        fields[:] = response.real / bounds.scale, response.imag / bounds.scale
        elements = np.repeat(movable[rng.integers(len(movable) or 1, size=visits)], _BURST)
        steps = np.rint(rng.standard_normal((len(elements), 2)) * stride[elements, None])
        uphill = temperature * rng.standard_exponential(len(elements))
        _sweep(states, cost, walk, elements, steps.astype(np.int64), uphill)
        if walk.best[0] <= 0 or expired():
            break
    return walk.best_codes, float(walk.best[0])


def _grain(states: States, bounds: Bounds, codes: Ints) -> float:
    """The violation that one step of a typical element makes at a typical bound."""
    weights = states.weights(codes)
    levels, turns = states.levels.shape[1], states.turns.shape[1]
    level, turn = codes.T
    moved = [
        np.column_stack([np.where(level > 0, level - 1, min(1, levels - 1)), turn]),
        np.column_stack([level, (turn + 1) % turns]),
    ]
    steps = np.abs([states.weights(other) - weights for other in moved])
    # The finer kind of step is the one that settles the search.
    sizes = [np.sqrt(np.mean(step[step > 0] ** 2)) for step in steps if step.any()]
    size = np.sqrt(np.prod(sizes) ** (2 / len(sizes))) if sizes else 0.0
    reach = np.abs(bounds.reference).mean() / abs(bounds.reference @ weights or 1.0)
    return float(min(2 * size * reach * np.median(bounds.level / bounds.scale**2), 1.0))


def _scaled(bounds: Bounds, aim: float) -> _Cost:
    sense = np.where(bounds.lower, -1, 1).astype(np.float32)
    scale = bounds.scale.astype(np.float32)
    real, imag = (
        np.divide(part.T, scale, order="C", dtype=np.float32)
        for part in (bounds.responses.real, bounds.responses.imag)
    )
    threshold = (sense * (bounds.level / bounds.scale) ** 2).astype(np.float32)
    reference = np.ascontiguousarray(bounds.reference, complex)
    return _Cost(real, imag, reference, sense, threshold, min(bounds.loss, 1e30), aim)


@lean_inlined
def _violation(cost: _Cost, walk: _Walk, i: int, trial: _Trial) -> np.float32:
    n, a, b = trial.element, trial.real, trial.imag
    re = walk.real[i] + a * cost.real[n, i] - b * cost.imag[n, i]
    im = walk.imag[i] + a * cost.imag[n, i] + b * cost.real[n, i]
    return np.float32(cost.sense[i] * trial.scale * (re * re + im * im) - cost.threshold[i])


@lean_inlined
def _trial(cost: _Cost, element: int, change: complex, peak: complex, power: float) -> _Trial:
    inverse = 1 / (peak.real**2 + peak.imag**2 + 1e-30)
    loss = _LOSS_WEIGHT * (power * inverse / cost.loss - 1)
    return _Trial(
        element, np.float32(change.real), np.float32(change.imag), np.float32(inverse), loss
    )


@lean
def _price(cost: _Cost, walk: _Walk, trial: _Trial) -> float:
    """The cost after the trial's change, which the codes already hold. Keeps them if the best."""
    aim, zero, record = np.float32(cost.aim), np.float32(0), np.float32(walk.best[0])
    total, over = zero, zero
    for i in range(len(walk.real)):
        violation = _violation(cost, walk, i, trial)
        excess = max(violation + aim, zero)
        total += excess * excess
        # A sum vectorises, where a running maximum does not.
        over += max(violation - record, zero)
    if over == 0 and trial.loss < record:
        walk.best[0] = trial.loss
        for i in range(len(walk.real)):
            walk.best[0] = max(walk.best[0], _violation(cost, walk, i, trial))
        for n in range(len(walk.codes)):
            walk.best_codes[n, 0], walk.best_codes[n, 1] = walk.codes[n, 0], walk.codes[n, 1]
    return float(total + max(trial.loss + cost.aim, 0.0) ** 2)


@lean
def _sweep(
    states: States, cost: _Cost, walk: _Walk, elements: Ints, steps: Ints, uphill: Floats
) -> None:
    """Tries each move in turn, and takes it if it raises the cost by less than its `uphill`."""
    codes, levels, turns = walk.codes, states.levels, states.turns
    peak, power = 0j, 0.0
    for n in range(len(codes)):
        weight = levels[n, codes[n, 0]] * turns[n, codes[n, 1]]
        peak += cost.reference[n] * weight
        power += weight.real**2 + weight.imag**2
    now = _price(cost, walk, _trial(cost, len(codes) - 1, 0j, peak, power))
    for k in range(len(elements)):
        if walk.best[0] <= 0:
            return
        n = elements[k]
        level, turn = codes[n, 0], codes[n, 1]
        codes[n, 0] = min(max(level + steps[k, 0], 0), levels.shape[1] - 1)
        codes[n, 1] = (turn + steps[k, 1]) % turns.shape[1]
        old = levels[n, level] * turns[n, turn]
        new = levels[n, codes[n, 0]] * turns[n, codes[n, 1]]
        if new == old:
            continue
        new_peak = peak + cost.reference[n] * (new - old)
        new_power = power + new.real**2 + new.imag**2 - old.real**2 - old.imag**2
        trial = _trial(cost, n, new - old, new_peak, new_power)
        then = _price(cost, walk, trial)
        if then - now < uphill[k]:
            now, peak, power = then, new_peak, new_power
            for i in range(len(walk.real)):
                walk.real[i] += trial.real * cost.real[n, i] - trial.imag * cost.imag[n, i]
                walk.imag[i] += trial.real * cost.imag[n, i] + trial.imag * cost.real[n, i]
        else:
            codes[n, 0], codes[n, 1] = level, turn
