"""Every engine and two peers on the same cases: how often each succeeds, and how soon.

All but the default minimise the same cost, with the same certifier behind it, and start again
whenever a run ends. Each has one thread. The peers keep their default settings, while what the
papers leave open in `mboa` was tuned on sector and the functions. It takes under five minutes on
two cores.
"""

import argparse
import contextlib
import itertools
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

from beamwright.client import read_spec
from beamwright.model.jit import solver_clock
from beamwright.solvers.engines.arrays import ArrayLandscape
from beamwright.solvers.engines.bfo import BacterialForaging
from beamwright.solvers.engines.healing import HealLandscape
from beamwright.solvers.engines.mboa import BayesianOptimisation
from beamwright.solvers.engines.pso import ParticleSwarm
from beamwright.solvers.parallel import set_threads
from beamwright.solvers.search import Options
from beamwright.wire import kinds
from tests.support import EXAMPLES
from tests.support.functions import FUNCTIONS, minimise

# Each spec is limited to its published figure: elements, or degrees of width at the sidelobe level.
DESIGNS = {"sector": 10, "chebyshev": 12, "heal-two": 12.77}
DESIGN_CAP_S, FUNCTION_CAP_S = 2.0, 0.8
FUNCTION_TOLERANCE = 0.01
# An engine hands over its candidates this often, so its times are late by up to this much.
SLICE_S = 0.05


class Over(Exception):
    """Ends a trial from inside its cost function."""


def scipy_evolution(cost, dimensions, random):
    differential_evolution(
        lambda columns: cost(columns.T),
        [(0, 1)] * dimensions,
        rng=random,
        polish=False,
        updating="deferred",
        vectorized=True,
    )


def pymoo_swarm(cost, dimensions, random):
    class Cube(Problem):
        def _evaluate(self, points, out):
            out["F"] = cost(points)

    minimize(Cube(n_var=dimensions, xl=0.0, xu=1.0), PSO(), seed=int(random.integers(2**31)))


PEERS = {"SciPy DE": scipy_evolution, "pymoo PSO": pymoo_swarm}
MINIMISERS = {
    "mboa": partial(minimise, BayesianOptimisation()),
    "boa": partial(minimise, BayesianOptimisation(mutation=0)),
    "pso": partial(minimise, ParticleSwarm()),
    "bfo": partial(minimise, BacterialForaging()),
    **PEERS,
}
METHODS = ["default", *MINIMISERS]


@cache
def load(case):
    message = read_spec(EXAMPLES / f"{case}.yaml")
    if message.HasField("array"):
        message.array.max_elements = DESIGNS[case]
    else:
        message.heal.max_width_deg = DESIGNS[case]
    return kinds.read_spec(message)


def run_search(method, case, seed, deadline):
    spec, own = load(case), method != "default"
    search = spec.kind.engine(method if own else "")(spec.problem, Options(seed=seed), None)
    while solver_clock() < deadline:
        chunk = search.advance(min(deadline, solver_clock() + SLICE_S) if own else deadline)
        if any(candidate.meets_spec for candidate in chunk.improvements):
            return True
        if chunk.done:
            break
    return False


def run_minimiser(method, dimensions, judged_cost, seed, deadline):
    """`judged_cost` gives the costs of some points, and whether one of them is a success."""
    random, succeeded = np.random.default_rng(seed), False

    def cost(points):
        nonlocal succeeded
        costs, succeeded = judged_cost(points)
        if succeeded or solver_clock() > deadline:
            raise Over
        return costs

    with contextlib.suppress(Over):
        while True:
            MINIMISERS[method](cost, dimensions, random)
    return succeeded


def judged_function(case):
    function = FUNCTIONS[case]

    def judged_cost(points):
        costs = function(points)
        return costs, costs.min() < function.minimum + FUNCTION_TOLERANCE

    return function.dimensions, judged_cost


def judged_design(case):
    spec = load(case)
    landscape = (ArrayLandscape if spec.kind.name == "array" else HealLandscape)(spec.problem)

    def judged_cost(points):
        costs = landscape.cost(points)
        if costs.min() > 0:
            return costs, False
        found = landscape.examine(points[costs.argmin()])
        # A point that has failed must not keep the best possible cost.
        return landscape.cost(points), found.meets_spec

    return landscape.dimensions, judged_cost


def trial(case, method, seed):
    """The seconds to a success, or None."""
    cap_s, started = DESIGN_CAP_S if case in DESIGNS else FUNCTION_CAP_S, solver_clock()
    if case in DESIGNS and method not in PEERS:
        succeeded = run_search(method, case, seed, started + cap_s)
    else:
        judged = judged_design(case) if case in DESIGNS else judged_function(case)
        succeeded = run_minimiser(method, *judged, seed, started + cap_s)
    return solver_clock() - started if succeeded else None


def prepare():
    """Imports every solver before any clock starts."""
    for case in DESIGNS:
        load(case).kind.engine("")
    set_threads(1)
    threadpool_limits(1)


def cell(times_s):
    won = [time_s for time_s in times_s if time_s is not None]
    return f"{len(won)}/{len(times_s)}" + (f", {statistics.median(won):.2g} s" if won else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    print(
        "Successes, and their median time. A design succeeds once it is certified at the published "
        f"figure, within {DESIGN_CAP_S:g} s; a function once it is within {FUNCTION_TOLERANCE:g} "
        f"of its minimum, within {FUNCTION_CAP_S:g} s.\n"
    )
    print(f"| case | {' | '.join(METHODS)} |\n|{'---|' * (len(METHODS) + 1)}")
    with ProcessPoolExecutor(2, get_context("spawn"), prepare) as pool:
        trials = {
            (case, method): [pool.submit(trial, case, method, seed) for seed in seeds]
            for case, method in itertools.product([*DESIGNS, *FUNCTIONS], METHODS)
            if case in DESIGNS or method != "default"
        }
        for case in (*DESIGNS, *FUNCTIONS):
            runs = (trials.get((case, method)) for method in METHODS)
            cells = (cell([run.result() for run in each]) if each else "-" for each in runs)
            print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
