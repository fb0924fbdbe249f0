"""Runs small problems, so that the kernels are compiled and loaded before a user waits for them."""

from beamwright.model.jit import solver_clock
from beamwright.solvers.search import Options
from beamwright.v1 import problem_pb2
from beamwright.wire.kinds import read_spec


def warm(problem: problem_pb2.Problem, seconds: float) -> None:
    """Searches for at most about this long, and evaluates the last design found."""
    spec = read_spec(problem)
    search = spec.kind.engine("")(spec.problem, Options(effort=0.1, samples=100), None)
    deadline, found = solver_clock() + seconds, []
    while True:
        chunk = search.advance(deadline)
        found += chunk.improvements
        if chunk.done or solver_clock() >= deadline:
            break
    spec.evaluate(spec.write_design(found[-1].design))
