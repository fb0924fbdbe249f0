"""How long a search may go on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from beamwright.model.jit import solver_clock


@dataclass(frozen=True)
class Budget:
    """Until `solver_clock` passes the deadline, or nobody waits for the answer any more."""

    deadline: float = math.inf
    wanted: Callable[[], bool] = lambda: True

    def expired(self) -> bool:
        return solver_clock() > self.deadline or not self.wanted()

    def share(self, share: float, less_s: float = 0.0) -> Self:
        """A share of the time that is left, after some has been set aside."""
        now = solver_clock()
        return replace(self, deadline=now + share * (self.deadline - now - less_s))
