"""The Bayesian optimisation algorithm, and its modification by mutation (Ha, section 2).

The paper does not say how its network holds real numbers. Here K2 scores the structure on bins of
equal frequency, and each variable is then normal about a linear function of its parents.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from beamwright.model.jit import kernel
from beamwright.model.units import Floats, Ints
from beamwright.solvers.engines.driver import EngineSearch
from beamwright.solvers.engines.engine import Cost, Population, reflected

# The best cost's relative fall is averaged over about this many steps.
_PACE_STEPS = 20


@dataclass(frozen=True)
class BayesianOptimisation:
    """Selects by tournament, learns a network, and replaces the worst by samples and mutants."""

    size: int = 100
    tournament: int = 8
    bins: int = 2
    most_parents: int = 5
    # Selection narrows the population faster than it moves it, so samples spread this much more.
    inflation: float = 1.5
    # The share of the offspring that are mutants. With 0 this is the plain BOA.
    mutation: float = 0.4
    # A mutation's spread is log-uniform between these. Smaller ones would fill the population with
    # near copies of its best, from which no network can be learnt.
    mutation_spread: tuple[float, float] = (0.04, 0.5)
    # A run ends after so many steps, or once the best cost falls by less than this share a step.
    steps: int = 1000
    standstill: float = 1e-3

    def start(self, points: Floats, cost: Cost, random: Generator) -> Population:
        return Population(points, cost(points), {"pace": np.full(1, 0.05)})

    def step(self, population: Population, cost: Cost, random: Generator) -> bool:
        points, costs = population.points, population.costs
        rivals = random.integers(self.size, size=(self.size, self.tournament))
        selected = points[rivals[np.arange(self.size), costs[rivals].argmin(axis=1)]]
        mutants = round(self.mutation * self.size)
        sampled = self._sampled(selected, self.size - mutants, random)
        offspring = reflected(np.vstack([sampled, self._mutated(selected[:mutants], random)]))

        everyone, all_costs = np.vstack([points, offspring]), np.append(costs, cost(offspring))
        kept = np.argsort(all_costs, kind="stable")[: self.size]
        population.points, population.costs = everyone[kept], all_costs[kept]
        population.age += 1
        before, pace = costs.min(), population.memory["pace"]
        pace += ((before - population.costs[0]) / (abs(before) + 1e-300) - pace) / _PACE_STEPS
        return population.age < self.steps and bool(pace[0] >= self.standstill)

    def step_s(self, dimensions: int) -> float:
        return 1.2e-4 + self.size * dimensions * (8e-8 + 1.5e-9 * dimensions)

    def _sampled(self, selected: Floats, count: int, random: Generator) -> Floats:
        """K2 takes the variables in a given order. None is known, so each step draws its own."""
        order = random.permutation(selected.shape[1])
        values = np.ascontiguousarray(selected.T[order])
        cuts = np.sort(values)[:, np.arange(1, self.bins) * self.size // self.bins]
        bins = (values[:, None] >= cuts[..., None]).sum(axis=1)
        parents = learn_parents(bins, self.bins, self.most_parents)
        drawn = draw(values, parents, random.normal(0, self.inflation, (len(order), count)))
        return drawn[np.argsort(order)].T

    def _mutated(self, points: Floats, random: Generator) -> Floats:
        """One variable of each moves, and on average one more."""
        count, dimensions = points.shape
        chosen = random.random(points.shape) < 1 / dimensions
        chosen[np.arange(count), random.integers(dimensions, size=count)] = True
        least, most = self.mutation_spread
        spread = least * (most / least) ** random.random(points.shape)
        return np.asarray(points + chosen * spread * random.standard_normal(points.shape))


@kernel
def k2_score(child: Ints, states: Ints, counts: Ints, log_factorial: Floats) -> float:
    """The log of prod_j (r - 1)! / (N_j + r - 1)! prod_k N_jk!, with `counts` as room for N_jk.

    N_jk samples have the child in bin k of r, and its parents in their joint state j.
    """
    rows, bins = counts.shape
    for j in range(rows):
        for k in range(bins):
            counts[j, k] = 0
    for sample in range(len(child)):
        counts[states[sample], child[sample]] += 1
    score = 0.0
    for j in range(rows):
        total = 0
        for k in range(bins):
            total += counts[j, k]
            score += log_factorial[counts[j, k]]
        score += log_factorial[bins - 1] - log_factorial[total + bins - 1]
    return score


@kernel
def learn_parents(values: Ints, bins: int, most: int) -> Ints:
    """For each row of bins, greedily, the earlier rows that raise its score. -1 pads the result."""
    variables, samples = values.shape
    log_factorial = np.zeros(samples + bins)
    for n in range(2, samples + bins):
        log_factorial[n] = log_factorial[n - 1] + math.log(n)
    parents, counts = np.full((variables, most), -1), np.zeros((bins**most, bins), np.int64)
    states, trial = np.zeros(samples, np.int64), np.zeros(samples, np.int64)
    for child in range(variables):
        states.fill(0)
        best = k2_score(values[child], states, counts[:1], log_factorial)
        for slot in range(most):
            used = counts[: bins ** (slot + 1)]
            for other in range(child):
                for sample in range(samples):
                    trial[sample] = states[sample] * bins + values[other, sample]
                score = k2_score(values[child], trial, used, log_factorial)
                if score > best + 1e-9:
                    best, parents[child, slot] = score, other
            if parents[child, slot] < 0:
                break
            for sample in range(samples):
                states[sample] = states[sample] * bins + values[parents[child, slot], sample]
    return parents


@kernel
def draw(values: Floats, parents: Ints, noise: Floats) -> Floats:
    """Samples of the network with the least-squares fit to the values. Variables are rows."""
    known = values.shape[1]
    total = known + noise.shape[1]
    drawn = np.empty_like(noise)
    # The regressors over the known and the drawn samples, made orthogonal over the known ones.
    basis, rest = np.ones((parents.shape[1] + 1, total)), np.empty(total)
    for child in range(len(values)):
        rank = 1
        for parent in parents[child]:
            if parent >= 0:
                for m in range(total):
                    basis[rank, m] = values[parent, m] if m < known else drawn[parent, m - known]
                rank += _remove(basis[:rank], basis[rank], known) > 1e-12
        for m in range(total):
            rest[m] = values[child, m] if m < known else 0.0
        spread = _remove(basis[:rank], rest, known)
        for m in range(known, total):
            drawn[child, m - known] = spread * noise[child, m - known] - rest[m]
    return drawn


@kernel
def _remove(basis: Floats, row: Floats, known: int) -> float:
    """Subtracts the fit over the first `known` entries, and returns the rms that is left there."""
    for axis in range(len(basis)):
        along = norm = 0.0
        for m in range(known):
            along += basis[axis, m] * row[m]
            norm += basis[axis, m] ** 2
        for m in range(len(row)):
            row[m] -= along / norm * basis[axis, m]
    left = 0.0
    for m in range(known):
        left += row[m] ** 2
    return math.sqrt(left / known)


search = partial(EngineSearch, BayesianOptimisation(), counts=True)
plain_search = partial(EngineSearch, BayesianOptimisation(mutation=0), counts=True)
