"""The engines on the papers' own functions, and the parts that make each what it is."""

import math

import numpy as np
import pytest

from beamwright.solvers.engines.bfo import BacterialForaging
from beamwright.solvers.engines.mboa import BayesianOptimisation, draw, k2_score, learn_parents
from beamwright.solvers.engines.pso import ParticleSwarm
from tests.support.functions import FUNCTIONS, minimise

# Ha runs all 1,000 steps.
ENGINES = {
    "mboa": BayesianOptimisation(standstill=0),
    "boa": BayesianOptimisation(standstill=0, mutation=0),
    "pso": ParticleSwarm(),
    "bfo": BacterialForaging(),
}


def lowest(engine, name, seed=0):
    function = FUNCTIONS[name]
    random = np.random.default_rng(seed)
    return minimise(ENGINES[engine], function, function.dimensions, random).costs.min()


# The means of Ha's table 1. Its Rosenbrock is a sum over pairs, which is easier than a chain.
@pytest.mark.parametrize(
    ("engine", "name", "published"),
    [
        ("mboa", "ackley", 0.032),
        ("mboa", "rosenbrock", 0.000085),
        ("mboa", "rastrigin", 0.0092),
        ("boa", "ackley", 0.164),
        ("boa", "rosenbrock", 0.8384),
        ("pso", "ackley", 3.149),
        ("pso", "rastrigin", 30.062),
    ],
)
def test_a_run_is_as_good_as_the_papers(engine, name, published):
    assert lowest(engine, name) < published


@pytest.mark.parametrize(
    ("engine", "name"),
    [("pso", "rosenbrock"), ("bfo", "ackley"), ("bfo", "rosenbrock"), ("bfo", "rastrigin")],
)
def test_a_run_ends_far_below_random_search(engine, name):
    guesses = FUNCTIONS[name](np.random.default_rng(0).random((100_000, 15)))
    assert lowest(engine, name) < guesses.min() / 2


def test_mutation_frees_the_network_from_local_minima():
    assert lowest("boa", "rastrigin") > 1


@pytest.mark.parametrize("engine", ENGINES)
def test_the_undulating_function_has_its_minimum_found(engine):
    assert any(abs(lowest(engine, "haupt", seed) + 18.5547) < 1e-4 for seed in range(5))


def test_the_k2_score_is_the_log_of_its_product():
    child, states = np.random.default_rng(0).integers(3, size=(2, 40))
    product = 1.0
    for state in range(3):
        counts = np.bincount(child[states == state])
        product *= 2 * math.prod(map(math.factorial, counts)) / math.factorial(counts.sum() + 2)
    log_factorial = np.array([math.lgamma(n + 1) for n in range(43)])
    score = k2_score(child, states, np.ones((3, 3), np.int64), log_factorial)
    assert score == pytest.approx(math.log(product))


def test_the_network_finds_the_true_parents_and_no_others():
    a, b, c = np.random.default_rng(0).integers(2, size=(3, 500))
    parents = learn_parents(np.array([a, b, c, a & c, b]), 2, 3)
    assert [set(row) - {-1} for row in parents.tolist()] == [set(), set(), set(), {0, 2}, {1}]


def test_samples_keep_the_dependences_of_the_network_alone():
    random = np.random.default_rng(0)
    a, b, noise = random.normal(size=(3, 4000))
    values = np.array([a + 1, b, 2 * a - b + 0.1 * noise, a])
    parents = np.array([[-1, -1], [-1, -1], [0, 1], [-1, -1]])
    drawn = draw(values, parents, random.normal(size=(4, 20_000)))
    assert drawn.mean(axis=1) == pytest.approx(values.mean(axis=1), abs=0.05)
    assert np.cov(drawn[:3]) == pytest.approx(np.cov(values[:3]), abs=0.15)
    assert abs(np.corrcoef(drawn[0], drawn[3])[0, 1]) < 0.03


def test_bacteria_repel_nearby_and_attract_further_off():
    places = np.array([[0.0], [0.04], [1.0]])
    touching, near, far = BacterialForaging().signal(places, np.zeros((1, 1)), 0.01)
    assert near < min(touching, far) - 0.5
