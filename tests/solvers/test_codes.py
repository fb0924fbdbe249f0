"""The search over device codes, on problems small enough to enumerate."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from beamwright.solvers.codes import Bounds, States, anneal

COUNT = 4
STATES = States(
    np.tile([0.4, 0.7 * np.exp(0.1j), 1.0], (COUNT, 1)),
    np.tile(np.exp(0.5j * np.pi * np.arange(4)), (COUNT, 1)),
)
ALL_CODES = np.array(list(itertools.product(itertools.product(range(3), range(4)), repeat=COUNT)))
ALL_WEIGHTS = STATES.levels[0, ALL_CODES[..., 0]] * STATES.turns[0, ALL_CODES[..., 1]]
START = np.zeros((COUNT, 2), int)


def random_bounds(seed):
    rng = np.random.default_rng(seed)
    responses = np.exp(2j * np.pi * rng.uniform(size=(7, COUNT)))
    level = np.array([0.3] * 5 + [0.5])
    return Bounds(responses[1:], responses[0], level, np.arange(6) == 5, level)


def worst(bounds, weights):
    power = np.abs(weights @ bounds.responses.T / (weights @ bounds.reference)[..., None]) ** 2
    return ((power - bounds.level**2) * np.where(bounds.lower, -1, 1) / bounds.scale**2).max(-1)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_least_violation_that_enumeration_finds(seed):
    bounds = random_bounds(seed)
    codes, found = anneal(STATES, bounds, START, np.random.default_rng(seed), 200_000, heat=100)
    assert found == pytest.approx(worst(bounds, STATES.weights(codes)), abs=1e-3)
    assert max(found, 0) == pytest.approx(max(worst(bounds, ALL_WEIGHTS).min(), 0), abs=1e-3)


def test_it_keeps_to_the_limit_on_the_loss():
    loose = replace(random_bounds(0), level=np.full(6, 9.0), lower=np.zeros(6, bool), loss=0.28)
    codes, found = anneal(STATES, loose, START, np.random.default_rng(0), 50_000, heat=10)
    weights = STATES.weights(codes)
    assert found <= 0
    assert np.linalg.norm(weights) ** 2 / abs(weights @ loose.reference) ** 2 <= 0.28


def test_nearest_finds_each_state_again():
    for codes in ALL_CODES[::997]:
        assert (STATES.nearest(STATES.weights(codes) * 1.02j**0.02) == codes).all()
