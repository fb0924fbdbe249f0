"""Makes a search of any engine: runs it again and again, and has its best points certified."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from beamwright.model.array.problem import ArrayProblem
from beamwright.model.heal.problem import HealProblem
from beamwright.model.jit import solver_clock
from beamwright.model.units import Floats
from beamwright.solvers.checkpoint import pack, unpack
from beamwright.solvers.engines.arrays import ArrayLandscape
from beamwright.solvers.engines.engine import Engine, Population
from beamwright.solvers.engines.healing import HealLandscape
from beamwright.solvers.engines.landscape import Landscape
from beamwright.solvers.search import Candidate, Chunk, Options, Phase

# In nominal seconds of one core.
_CHUNK_S = 0.4
_FIRST_CHUNK_S = 0.05
_CALL_S = 3e-5
# A certificate costs about this, and as much again as this many points.
_CERTIFICATE_S = 1e-3
_CERTIFICATE_POINTS = 1000
# It gives up after this much work without a design that meets the spec.
_PATIENCE_S = 20.0


@dataclass
class _Course:
    chunks: int = 0
    idle_s: float = 0.0
    met: bool = False
    running: bool = False


class EngineSearch:
    """With `counts`, the engine also takes the number of elements as a variable."""

    def __init__(
        self,
        engine: Engine,
        problem: ArrayProblem | HealProblem,
        options: Options,
        checkpoint: bytes | None = None,
        *,
        counts: bool = False,
    ) -> None:
        saved = unpack(checkpoint) if checkpoint else {}
        learnt = saved["landscape"].tobytes() if saved else None
        self._engine, self._options = engine, options
        self._landscape: Landscape[Any] = (
            HealLandscape(problem, learnt)
            if isinstance(problem, HealProblem)
            else ArrayLandscape(problem, options.likelihood, counts, learnt)
        )
        self._course = _Course()
        self._population = Population(np.empty((0, self._landscape.dimensions)), np.empty(0))
        # By count, the rank of the best candidate so far.
        self._records: dict[int, tuple[float, float]] = {}
        self._found: list[Candidate[Any]] = []
        self._evaluations, self._work_s = 0, 0.0
        if saved:
            self._restore(saved)

    def advance(self, deadline: float) -> Chunk[Any]:
        course, options = self._course, self._options
        random = np.random.default_rng([options.seed, options.ensemble, course.chunks])
        budget_s = _CHUNK_S if course.chunks else _FIRST_CHUNK_S
        self._found, self._evaluations, self._work_s = [], 0, 0.0
        while True:
            self._step(random)
            if self._done or self._work_s >= budget_s or solver_clock() > deadline:
                break
        # Any chunk may be the last, so each shows where the run stands.
        if not course.met:
            self._examine()
        course.chunks += 1
        return Chunk(Phase.REFINING, self._done, self._found, evaluations=self._evaluations)

    @property
    def _done(self) -> bool:
        course, landscape = self._course, self._landscape
        patience_s = landscape.patience_s if course.met else _PATIENCE_S
        return landscape.settled or course.idle_s > self._options.effort * patience_s

    def _step(self, random: Generator) -> None:
        course, engine = self._course, self._engine
        if course.running:
            course.running = engine.step(self._population, self._cost, random)
        else:
            self._population = engine.start(self._starting_points(random), self._cost, random)
            course.running = True
        self._spend(engine.step_s(self._landscape.dimensions))
        if not course.running or self._population.costs.min() == 0:
            self._examine()

    def _starting_points(self, random: Generator) -> Floats:
        last, landscape = self._population, self._landscape
        given = landscape.renew(last.best) if len(last.points) else last.points
        drawn = random.random((self._engine.size - len(given), landscape.dimensions))
        return np.vstack([given, drawn])

    def _cost(self, points: Floats) -> Floats:
        self._evaluations += len(points)
        self._spend(_CALL_S + len(points) * self._landscape.evaluation_s)
        return self._landscape.cost(points)

    def _spend(self, work_s: float) -> None:
        self._work_s += work_s
        self._course.idle_s += work_s

    def _examine(self) -> None:
        course, population = self._course, self._population
        candidate = self._landscape.examine(population.best)
        self._spend(_CERTIFICATE_S + _CERTIFICATE_POINTS * self._landscape.evaluation_s)
        population.costs = self._cost(population.points)
        rank = (0.0, candidate.size) if candidate.meets_spec else (1.0, -candidate.margin_db)
        if rank < self._records.get(candidate.count, (2.0, 0.0)):
            self._records[candidate.count] = rank
            self._found.append(candidate)
            if candidate.meets_spec:
                course.met, course.idle_s = True, 0.0
        if not candidate.meets_spec and population.costs.min() == 0:
            # The cost cannot see what is wrong, so the engine has nothing to go by.
            course.running = False

    def checkpoint(self) -> bytes:
        """The seed and the chunk's number stand for the random state."""
        population = self._population
        return pack(
            {
                "course": pack(asdict(self._course)),
                "landscape": self._landscape.checkpoint(),
                "records": np.array([(count, *rank) for count, rank in self._records.items()]),
                "points": population.points,
                "costs": population.costs,
                "memory": pack(population.memory),
                "age": population.age,
            }
        )

    def _restore(self, saved: dict[str, Any]) -> None:
        course = unpack(saved["course"].tobytes())
        self._course = _Course(**{name: value.item() for name, value in course.items()})
        self._records = {int(count): (miss, value) for count, miss, value in saved["records"]}
        memory = unpack(saved["memory"].tobytes())
        self._population = Population(saved["points"], saved["costs"], memory, saved["age"].item())
