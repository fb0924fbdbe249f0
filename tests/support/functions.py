"""The papers' test functions, over the unit cube.

Ha gives no ranges. These put the minimum off the centre, where an engine that averages would find
it for nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Function(NamedTuple):
    formula: Callable
    dimensions: int
    low: float
    high: float
    minimum: float = 0.0

    def __call__(self, points):
        return self.formula(self.low + (self.high - self.low) * points)


def _ackley(x):
    bowl = np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=-1)))
    return 20 + np.e - 20 * bowl - np.exp(np.mean(np.cos(2 * np.pi * x), axis=-1))


def _rosenbrock(x):
    """The chained form. Ha prints a sum over pairs, which 15 variables do not make."""
    return np.sum(100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2, axis=-1)


def _rastrigin(x):
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10, axis=-1)


def _haupt(points):
    """Inman's equation 4. It prints sin y, but its minimum is that of sin 2y."""
    x, y = points[..., 0], points[..., 1]
    return x * np.sin(4 * x) + 1.1 * y * np.sin(2 * y)


FUNCTIONS = {
    "ackley": Function(_ackley, 15, -20, 40),
    "rosenbrock": Function(_rosenbrock, 15, -2, 2),
    "rastrigin": Function(_rastrigin, 15, -4, 6),
    "haupt": Function(_haupt, 2, 0, 10, -18.5547),
}


def minimise(engine, cost, dimensions, random):
    """The population at the end of one run."""
    population = engine.start(random.random((engine.size, dimensions)), cost, random)
    while engine.step(population, cost, random):
        pass
    return population
