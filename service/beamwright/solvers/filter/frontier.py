"""Remembers the figures of the candidates so far, so that only improvements are reported."""

from collections.abc import Iterable

import numpy as np

from beamwright.model.filter.design import FilterDesign
from beamwright.model.units import Floats
from beamwright.solvers.search import Candidate

# A smaller gain in margin is not worth a message.
_WORTHWHILE_DB = 1e-3


class Frontier:
    """One row (count, length, margin in dB, meets the spec) for each candidate reported."""

    def __init__(self, rows: Floats | None = None) -> None:
        self.rows = np.empty((0, 4)) if rows is None else rows

    @property
    def standing(self) -> tuple[float, float]:
        """The fewest parts that meet the spec, or else the smallest miss. Less is better."""
        counts, _, margins, meets = self.rows.T
        if meets.any():
            return counts[meets > 0].min(), 0.0
        return np.inf, -margins.max(initial=-np.inf)

    def admit(self, candidates: Iterable[Candidate[FilterDesign]]) -> list[Candidate[FilterDesign]]:
        """Records and returns the candidates that improve on the earlier ones."""
        admitted = []
        for candidate in sorted(candidates, key=lambda c: (-c.margin_db, c.count)):
            if self._is_improved_by(candidate):
                row = candidate.count, candidate.size, candidate.margin_db, candidate.meets_spec
                self.rows = np.vstack([self.rows, row])
                admitted.append(candidate)
        return admitted

    def _is_improved_by(self, candidate: Candidate[FilterDesign]) -> bool:
        if not candidate.meets_spec:
            return (np.inf, _WORTHWHILE_DB - candidate.margin_db) < self.standing
        _, lengths, margins, _ = self.rows[
            (self.rows[:, 0] == candidate.count) & (self.rows[:, 3] > 0)
        ].T
        wider = candidate.margin_db > margins.max(initial=-np.inf) + _WORTHWHILE_DB
        return bool(wider or candidate.size < lengths.min())
