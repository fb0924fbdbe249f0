"""Healing as a job.

It is one computation that the seed fixes, and usually done within the first chunk. A long one runs
in a thread of its own, so that chunks stay short; after a crash it starts again, to the same end.
"""

import threading
import weakref
from concurrent.futures import Future, wait

from beamwright.model.heal.healing import Healing
from beamwright.model.heal.problem import HealProblem
from beamwright.model.jit import solver_clock
from beamwright.solvers.heal.solve import as_it_is, heal
from beamwright.solvers.search import Candidate, Chunk, Options, Phase

_CHUNK_S = 1.0


class HealSearch:
    """The computation stops when the search is dropped, as it is on a cancel."""

    def __init__(self, problem: HealProblem, options: Options, checkpoint: bytes | None) -> None:
        self._problem, self._seed = problem, options.seed + options.ensemble
        self._answer: Future[Healing] | None = None
        self._has_candidate = checkpoint is not None

    def advance(self, deadline: float) -> Chunk[Healing]:
        if self._answer is None:
            self._answer, dropped = Future(), threading.Event()
            weakref.finalize(self, dropped.set)
            arguments = (self._answer, self._problem, self._seed, deadline, dropped)
            threading.Thread(target=_run, args=arguments, name="heal", daemon=True).start()
        wait([self._answer], _CHUNK_S)
        first, self._has_candidate = not self._has_candidate, True
        found = [as_it_is(self._problem)] if first and not self._answer.done() else []
        # No chunk follows the deadline, so the one that nears it must bring the answer.
        done = self._answer.done() or solver_clock() + _CHUNK_S > deadline
        found = [self._answer.result()] if done else found
        return Chunk(Phase.REFINING, done, [candidate(healing) for healing in found])

    def checkpoint(self) -> bytes:
        return b""


def candidate(healing: Healing) -> Candidate[Healing]:
    verdict = healing.verdict
    count = healing.design.count
    return Candidate(healing, count, verdict.size, verdict.margin_db, verdict.meets_spec)


def _run(
    answer: Future[Healing],
    problem: HealProblem,
    seed: int,
    deadline: float,
    dropped: threading.Event,
) -> None:
    try:
        answer.set_result(heal(problem, seed, deadline, wanted=lambda: not dropped.is_set()))
    except Exception as error:
        answer.set_exception(error)
