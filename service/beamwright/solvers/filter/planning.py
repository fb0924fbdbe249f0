"""Decides which trial to run next. No one length or order is best, so they vary."""

from dataclasses import replace

import numpy as np

from beamwright.model.filter.problem import FilterProblem
from beamwright.solvers.filter.integers import Order
from beamwright.solvers.filter.sizing import Range
from beamwright.solvers.filter.trial import Trial

# The share of trials that vary the one that found the best design, rather than start afresh.
_VARIATIONS = 0.35
_ORDERS = {Order.LARGEST: 0.6, Order.SMALLEST: 0.25, Order.OUTERMOST: 0.15}


def plan(
    problem: FilterProblem,
    ranges: list[Range],
    number: int,
    champion: Trial | None,
    work_s: float,
    random: np.random.Generator,
) -> Trial:
    """Beams widen as the search goes on. Until there is a champion, half of them play safe."""
    trial = Trial(
        family=0,
        taps=np.arange(0),
        budget_s=(0.015 + 0.03 * work_s) * float(2 ** random.uniform(-1, 1)),
        seed=int(random.integers(2**63)),
        order=int(random.choice(list(_ORDERS), p=list(_ORDERS.values()))),
        parts_per_bit=float(random.uniform(0.15, 0.55)),
    )
    if champion and not champion.careful and random.random() < _VARIATIONS:
        sizes = next(sizes for sizes in ranges if sizes.family == champion.family)
        size = np.clip(champion.taps.max() + 1 + random.integers(-1, 2), sizes.least, sizes.most)
        return replace(trial, family=sizes.family, taps=np.arange(size), order=champion.order)
    sizes = ranges[number % len(ranges)]
    careful = bool(problem.spot) and champion is None and random.random() < 0.5
    # Every tap of an integer filter costs, and so short ones are favoured; real ones can thin out.
    reach = random.random() ** (2 if problem.spot and not careful else 0.7)
    size = sizes.least + int(reach * (sizes.most - sizes.least + 1))
    return replace(trial, family=sizes.family, taps=np.arange(size), careful=careful)
