"""Bacterial foraging (Acharya, 2.3.2), with the parameters of that thesis's table 3.9."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from beamwright.model.units import Floats
from beamwright.solvers.engines.driver import EngineSearch
from beamwright.solvers.engines.engine import Cost, Population, reflected


@dataclass(frozen=True)
class BacterialForaging:
    """A step is one of chemotaxis: every bacterium tumbles, then swims while its cost falls.

    The population's points are the bacteria and, last, the best place that any has seen.
    """

    size: int = 30
    swim_length: int = 50
    chemotactic_steps: int = 50
    reproductions: int = 10
    dispersals: int = 2
    dispersal_probability: float = 0.25
    # The thesis leaves the rest open. The run length shrinks from one dispersal to the next.
    run_length: tuple[float, float] = (0.1, 0.001)
    # The depth of a cell's signal, as a share of the spread of the colony's costs.
    signal_depth: float = 0.1
    # How far it attracts and repels, in run lengths.
    signal_reach: tuple[float, float] = (10.0, 1.5)

    def start(self, points: Floats, cost: Cost, random: Generator) -> Population:
        costs = cost(points)
        rows = np.append(np.arange(self.size), costs.argmin())
        return Population(points[rows], costs[rows])

    def step(self, population: Population, cost: Cost, random: Generator) -> bool:
        life = self.chemotactic_steps * self.reproductions
        first, last = self.run_length
        length = first * (last / first) ** (population.age % life / life)
        self._forage(population, cost, length, random)
        population.age += 1
        if population.age % self.chemotactic_steps == 0:
            self._reproduce(population)
        if population.age % life == 0:
            dispersed = np.flatnonzero(random.random(self.size) < self.dispersal_probability)
            population.points[dispersed] = random.random(population.points[dispersed].shape)
            population.costs[dispersed] = cost(population.points[dispersed])
        return population.age < life * self.dispersals

    def step_s(self, dimensions: int) -> float:
        return 5e-4

    def _forage(self, population: Population, cost: Cost, length: float, random: Generator) -> None:
        """The bacteria swim side by side, in the signals of where all were before the tumble."""
        points, costs = population.points, population.costs
        colony = points[:-1].copy()
        depth = self.signal_depth * (np.median(costs[:-1]) - costs[:-1].min())
        strokes = random.uniform(-1, 1, colony.shape)
        strokes *= length / np.linalg.norm(strokes, axis=1, keepdims=True)
        swimming = np.arange(self.size)
        felt = costs[:-1] + depth * self.signal(colony, colony, length)
        for _ in range(1 + self.swim_length):
            places = points[swimming] = reflected(points[swimming] + strokes[swimming])
            found = costs[swimming] = cost(places)
            if found.min() < costs[-1]:
                points[-1], costs[-1] = places[found.argmin()], found.min()
            before, felt = felt, found + depth * self.signal(places, colony, length)
            swimming, felt = swimming[felt < before], felt[felt < before]
            if not len(swimming):
                break

    def signal(self, places: Floats, colony: Floats, length: float) -> Floats:
        """Equation 2.4 per cell: a narrow hill that repels within a wide well that attracts."""
        squared = (places**2).sum(axis=1)[:, None] - 2 * places @ colony.T + (colony**2).sum(axis=1)
        well, hill = (np.exp(squared / -((reach * length) ** 2)) for reach in self.signal_reach)
        return np.asarray((hill - well).sum(axis=1) / len(colony))

    def _reproduce(self, population: Population) -> None:
        """The better half splits, and the other half dies."""
        parents = np.argsort(population.costs[:-1], kind="stable").repeat(2)[: self.size]
        population.points[:-1] = population.points[parents]
        population.costs[:-1] = population.costs[parents]


search = partial(EngineSearch, BacterialForaging())
