"""The filters of one linear-phase type, as sums of cosines or sines."""

from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from beamwright.model.filter.problem import FilterProblem, PhaseType
from beamwright.model.units import Floats, Ints

_MAX_SIGN_PATTERNS = 4


@dataclass(frozen=True)
class Family:
    """A type, and the sign of the amplitude in each passband. Its mask is then a convex set.

    A filter of the family is given by its half: the taps from the middle outwards.
    """

    phase_type: PhaseType
    # One for each of the problem's bands.
    signs: tuple[int, ...]

    def half_size(self, length: int) -> int:
        """How many taps are free in a filter of at most this length."""
        return (length - self.phase_type.min_length) // 2 + 1

    def length(self, half_size: int) -> int:
        return self.phase_type.min_length + 2 * (half_size - 1)

    def delays(self, taps: Ints) -> Floats:
        """In samples from the middle."""
        return np.asarray(taps + (self.phase_type.min_length - 1) / 2)

    def copies(self, taps: Ints) -> Ints:
        """How often each of these taps of the half occurs in the whole."""
        return np.where(self.delays(taps) == 0, 1, 2)

    def basis(self, taps: Ints, frequencies: Floats) -> Floats:
        """The amplitude that each of these taps (rows) gives at each frequency."""
        wave = np.cos if self.phase_type.symmetric else np.sin
        angles = np.pi * np.outer(self.delays(taps), frequencies)
        return np.asarray(self.copies(taps)[:, None] * wave(angles))

    def whole(self, taps: Ints, values: Floats) -> Floats:
        """The impulse response, without zeros at its ends. Values on the same tap add up."""
        half = np.bincount(taps, values, minlength=1)
        half = half[: np.flatnonzero(half).max(initial=0) + 1]
        if self.phase_type is PhaseType.SYMMETRIC_ODD:
            return np.concatenate([half[:0:-1], half])
        middle = np.zeros(int(self.phase_type.odd))
        # Adding zero turns -0.0 into 0.0.
        return (
            np.concatenate([half[::-1], middle, half if self.phase_type.symmetric else -half]) + 0
        )

    def used(self, whole: Floats) -> Ints:
        """The taps of the half that are not zero in an impulse response."""
        return np.flatnonzero(whole[-self.half_size(len(whole)) :])


def families(problem: FilterProblem) -> list[Family]:
    """The amplitude may change sign between passbands. Of many patterns, the simplest are kept."""
    by_frequency = sorted(range(len(problem.bands)), key=lambda at: problem.bands[at].start)
    passbands = [at for at in by_frequency if problem.bands[at].passes]
    gaps = len(passbands) - 1
    flips = [(-1,) * gaps, *islice(product((1, -1), repeat=gaps), _MAX_SIGN_PATTERNS - 1)]
    patterns = []
    for pattern in sorted(set(flips), reverse=True):
        signs = np.ones(len(problem.bands), int)
        signs[passbands[1:]] = np.cumprod(pattern)
        patterns.append(tuple(signs.tolist()))
    return [Family(phase_type, signs) for phase_type in problem.phase_types for signs in patterns]
