"""Particle swarm optimisation (Acharya, 2.3.1), with the parameters of that thesis's table 3.3."""

from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from beamwright.model.units import Floats
from beamwright.solvers.engines.driver import EngineSearch
from beamwright.solvers.engines.engine import Cost, Population, reflected


@dataclass(frozen=True)
class ParticleSwarm:
    """v <- w v + c1 r1 (own best - x) + c2 r2 (swarm's best - x), within reflecting walls.

    The population's points are the particles' own bests.
    """

    size: int = 30
    # At the first step and at the last, and linear between them.
    inertia: tuple[float, float] = (0.9, 0.4)
    cognitive: float = 2.0
    social: float = 2.0
    # The thesis leaves these two open. Its runs took 826 to 1,250 steps.
    steps: int = 1000
    top_speed: float = 0.1

    def start(self, points: Floats, cost: Cost, random: Generator) -> Population:
        velocities = self.top_speed * random.uniform(-1, 1, points.shape)
        return Population(points.copy(), cost(points), {"places": points, "velocities": velocities})

    def step(self, population: Population, cost: Cost, random: Generator) -> bool:
        places, velocities = population.memory["places"], population.memory["velocities"]
        first, last = self.inertia
        own, shared = random.random((2, *places.shape))
        velocities *= first + (last - first) * population.age / self.steps
        velocities += self.cognitive * own * (population.points - places)
        velocities += self.social * shared * (population.best - places)
        velocities.clip(-self.top_speed, self.top_speed, out=velocities)
        flown = places + velocities
        places[:] = reflected(flown)
        velocities[places != flown] *= -1

        costs = cost(places)
        better = costs < population.costs
        population.points[better], population.costs[better] = places[better], costs[better]
        population.age += 1
        return population.age < self.steps

    def step_s(self, dimensions: int) -> float:
        return 3e-5 + 2e-8 * self.size * dimensions


search = partial(EngineSearch, ParticleSwarm())
