"""Finds how long a filter of each family must be, with every tap in use and none rounded."""

from typing import NamedTuple

import numpy as np

from beamwright.model.filter.design import FilterDesign
from beamwright.model.filter.problem import MAX_LENGTH, FilterProblem
from beamwright.model.units import Floats
from beamwright.solvers.filter import minimax
from beamwright.solvers.filter.candidates import integer_design, judged
from beamwright.solvers.filter.family import families
from beamwright.solvers.filter.grid import Grid
from beamwright.solvers.filter.integers import roundings
from beamwright.solvers.filter.minimax import Meter
from beamwright.solvers.filter.sparse import fit
from beamwright.solvers.search import Candidate


class Range(NamedTuple):
    """The sizes of the half filter that are worth a search."""

    family: int
    least: int
    most: int


class Sizing:
    """A table of the least excess by family and size, filled in until it shows the least size."""

    def __init__(self, problem: FilterProblem, table: Floats | None = None) -> None:
        self._problem, self._families = problem, families(problem)
        self._limits = [f.half_size(problem.max_length or MAX_LENGTH) for f in self._families]
        # NaN where it is not known yet.
        unknown = np.full((len(self._limits), max(self._limits) + 1), np.nan)
        self.table = unknown if table is None else table

    @property
    def feasible(self) -> bool:
        return bool((self.table <= 0).any())

    def next_probe(self) -> tuple[int, int] | None:
        """A family and a size, or None once all is known."""
        for family in range(len(self._families)):
            if size := self._next_size(family):
                return family, size
        return None

    def probe(self, family: int, size: int, meter: Meter) -> Candidate[FilterDesign] | None:
        """Fills in an entry. Its filter is the best attempt, should time run out."""
        problem, taps = self._problem, np.arange(size)
        grid = Grid.covering(problem, self._families[family], taps)
        self.table[family, size] = np.inf
        try:
            vertex = minimax.solve(grid.program(), meter)
            excess = float(vertex.excess[0])
            if not problem.spot and (excess <= 0 or size == self._limits[family]):
                candidate = fit(grid, meter, by_margin=excess > 0)
                self.table[family, size] = excess if candidate.meets_spec else max(excess, 1e-9)
                return candidate
        except np.linalg.LinAlgError:
            return None
        self.table[family, size] = excess
        return judged(problem, _plain_design(grid, vertex.taps[0]))

    def ranges(self) -> list[Range]:
        """The shortest first. If no family can meet the mask, the nearest at its full length."""
        if not self.feasible:
            family = int(np.argmin(self.table[np.arange(len(self._limits)), self._limits]))
            return [Range(family, self._limits[family], self._limits[family])]
        least = {
            int(at): int((row <= 0).argmax())
            for at, row in enumerate(self.table)
            if (row <= 0).any()
        }
        ranges = [
            Range(at, size, min(self._horizon(size), self._limits[at]))
            for at, size in least.items()
        ]
        return sorted(ranges, key=lambda found: self._families[found.family].length(found.least))

    def _next_size(self, family: int) -> int | None:
        """The excess falls about exponentially with the size, so its logarithm is interpolated."""
        row, limit = self.table[family], self._limits[family]
        feasible = np.flatnonzero((self.table <= 0).any(axis=0))
        if len(feasible):
            limit = min(limit, self._horizon(int(feasible[0])))
        high = int(np.flatnonzero(row <= 0).min(initial=limit + 1))
        low = int(np.flatnonzero(row[:high] > 0).max(initial=0))
        if low + 1 >= high:
            return None
        if np.isnan(row).all():
            return min(int(feasible[0]) if len(feasible) else limit if family else 1, limit)
        known = np.flatnonzero(np.isfinite(row))
        error = np.log(np.maximum(1 + row[known], 1e-3))
        nearest = np.argsort(np.abs(error), kind="stable")[:2]
        guess = 3.0 * low if high > limit else (low + high) / 2
        if len(known) > 1 and (slope := np.diff(error[nearest]) / np.diff(known[nearest]))[0] < 0:
            guess = min(known[nearest[0]] - error[nearest[0]] / slope[0], 3.0 * low or high)
        return int(np.clip(np.ceil(guess), low + 1, high - 1))

    def _horizon(self, least: int) -> int:
        """Longer filters can be cheaper, but little is gained beyond this size."""
        return least + min(least + 4, 10 + least // 32 if self._problem.spot else 14 + least // 8)


def _plain_design(grid: Grid, half: Floats) -> FilterDesign:
    """With the taps simply rounded, where the problem asks for integers."""
    if not half.any():
        half = np.eye(len(half))[0]
    spot = grid.problem.spot
    if spot is None:
        return FilterDesign(grid.family.whole(grid.taps, half))
    gain = 2 ** (spot.bits - 2) / np.abs(half).max()
    values = roundings(gain * half, spot)
    nearest = np.abs(values - gain * half[:, None]).argmin(axis=1)
    return integer_design(grid.family.whole(grid.taps, values[grid.taps, nearest]), gain)
