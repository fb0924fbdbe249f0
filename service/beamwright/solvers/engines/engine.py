"""What an engine is: a rule that moves a population through the unit cube, toward a lower cost."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.random import Generator

from beamwright.model.units import Floats

# From points, one a row, to their costs.
Cost = Callable[[Floats], Floats]


@dataclass
class Population:
    """The whole state of one run."""

    # The points that the engine remembers, the best so far among them, and their costs.
    points: Floats
    costs: Floats
    # Whatever else it carries from step to step. The cost may change, so this holds no costs.
    memory: dict[str, Floats] = field(default_factory=dict)
    age: int = 0

    @property
    def best(self) -> Floats:
        return np.array(self.points[self.costs.argmin()])


class Engine(Protocol):
    """It holds parameters and no state."""

    @property
    def size(self) -> int:
        """How many points a run starts from."""

    def start(self, points: Floats, cost: Cost, random: Generator) -> Population:
        """Begins a run."""

    def step(self, population: Population, cost: Cost, random: Generator) -> bool:
        """Changes the population in place, and says whether the run goes on."""

    def step_s(self, dimensions: int) -> float:
        """What a step takes beside the cost, in nominal seconds of one core."""


def reflected(points: Floats) -> Floats:
    """Mirrored in the walls of the cube."""
    return np.asarray(np.abs(points - 2 * np.rint(points / 2)))
