"""Meeting the spec by changing few elements.

Reweighted least squares concentrates the change on a few elements and ranks them. Bisection on that
ranking gives a first set, and a tabu search that adds one element and drops one then shrinks it.
"""

from dataclasses import replace

import numpy as np

from beamwright.model.units import Bools, Complexes, Floats, Ints
from beamwright.solvers.heal.fit import Fit, Fitter, Goal
from beamwright.solvers.heal.lobe import at_free_reach, hides_sidelobe, lobe_of

_REWEIGHTINGS = 16
# Programs to spend on the tabu search for 32 elements. Larger arrays get fewer.
_PROGRAMS = 400
_NEIGHBOURS = 24
_TENURE = 3


def fewest_changes(fitter: Fitter, goal: Goal, start: Complexes, rng: np.random.Generator) -> Fit:
    """The fit's goal names the elements that change."""
    working = fitter.scene.problem.working
    priced = replace(goal, enough=1.0, prices=np.ones(len(working)))
    everything = at_free_reach(fitter, priced, start)
    if not everything.feasible:
        return everything
    ranked, change = _concentrate(fitter, everything)
    search = _Subsets(fitter, replace(ranked.goal, enough=0.0, prices=None), ranked)
    order = np.argsort(-np.where(working, change, -1.0), kind="stable")[: working.sum()]
    search.bisect(order)
    search.swap(order, rng)
    return search.best


def _concentrate(fitter: Fitter, fit: Fit) -> tuple[Fit, Floats]:
    """Prices each change at the inverse of its last size, which approaches a count of them."""
    before, scene = fitter.channels.before, fitter.scene
    for step in range(_REWEIGHTINGS if fitter.exact else _REWEIGHTINGS // 2):
        change = np.abs(fit.weights - before)
        if fitter.expired or not change.any():
            break
        prices = (change + max(0.3 * 0.6**step, 0.01) * change.max()) ** -2.0
        # On a scale where no bound is worth breaking.
        goal = replace(fit.goal, prices=0.05 * prices / (prices @ change**2))
        if goal.level is not None and not goal.steady:
            lobe = lobe_of(scene, fit)
            goal = replace(goal, reach=min(max(lobe.clear, lobe.edge), scene.widest))
        closer = fitter.fit(goal, fit.weights)
        if not closer.feasible or hides_sidelobe(scene, closer):
            break
        fit = closer
    return fit, np.abs(fit.weights - before)


class _Subsets:
    """Tries sets of elements, and remembers the smallest that was enough."""

    def __init__(self, fitter: Fitter, goal: Goal, everything: Fit) -> None:
        self._fitter, self._goal = fitter, goal
        self._free = fitter.scene.problem.working
        self.best = replace(everything, goal=replace(goal, free=self._free))
        self._strains: dict[bytes, float] = {}
        self._last_round = fitter.rounds + _PROGRAMS * min(32 / len(self._free), 1.0) ** 1.5

    def strain(self, free: Bools) -> float:
        """The least strain with only these elements free. At most 1 if they are enough."""
        if (key := free.tobytes()) not in self._strains:
            fit = self._fitter.fit(replace(self._goal, free=free), self.best.weights, rough=0.2)
            enough = fit.feasible and not hides_sidelobe(self._fitter.scene, fit)
            self._strains[key] = min(fit.soft, 1.0) if enough else max(fit.strain, 1.001)
            if enough and free.sum() < self._free.sum():
                self.best, self._free = fit, free
        return self._strains[key]

    def bisect(self, order: Ints) -> None:
        low, high = -1, len(order)
        while high - low > 1 + high // 100 and not self._fitter.expired:
            middle = (low + high) // 2
            enough = self.strain(np.isin(np.arange(len(self._free)), order[:middle])) <= 1
            low, high = (low, middle) if enough else (middle, high)

    def swap(self, order: Ints, rng: np.random.Generator) -> None:
        """Walks among the sets that are one smaller than the best, toward less strain."""
        free, moved = self._free, list[int]()
        for _ in range(200):
            if self._spent or not self._free.any():
                break
            adding = free.sum() < self._free.sum()
            able = order[free[order] != adding]
            able = able[~np.isin(able, moved[-_TENURE:])] if len(able) > _TENURE else able
            # The elements at the border of the ranking are the likeliest to move.
            border = np.arange(len(able))[:: 1 if adding else -1]
            able = able[np.argsort(border * rng.uniform(size=len(able)))[:_NEIGHBOURS]]
            flips = (free ^ (np.arange(len(free)) == element) for element in able)
            strains = [np.inf if self._spent else self.strain(flip) for flip in flips]
            moved.append(int(able[np.argmin(strains)]))
            free = free ^ (np.arange(len(free)) == moved[-1])

    @property
    def _spent(self) -> bool:
        return self._fitter.rounds > self._last_round or self._fitter.expired
