"""Runs small problems, so that the kernels are compiled and loaded before a user waits for them."""

from beamwright.model.jit import solver_clock
from beamwright.solvers.search import Options
from beamwright.v1 import problem_pb2
from beamwright.wire.kinds import read_spec


def warm(problem: problem_pb2.Problem, seconds: float) -> None:
    """Searches for at most about this long, and evaluates a design."""
    spec = read_spec(problem)
    search = spec.kind.engine("")(spec.problem, Options(effort=0.1, samples=100), None)
    deadline = solver_clock() + seconds
    chunk = search.advance(deadline)
    spec.evaluate(spec.write_design(chunk.improvements[-1].design))
    while not chunk.done and solver_clock() < deadline:
        chunk = search.advance(deadline)
