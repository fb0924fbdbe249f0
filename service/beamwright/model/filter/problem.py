"""What a user asks of a filter. Frequencies are fractions of the Nyquist frequency."""

import math
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from beamwright.model.units import from_db

MAX_LENGTH = 1025


class PhaseType(IntEnum):
    """The four kinds of linear phase, by their textbook numbers."""

    SYMMETRIC_ODD = 1
    SYMMETRIC_EVEN = 2
    ANTISYMMETRIC_ODD = 3
    ANTISYMMETRIC_EVEN = 4

    @classmethod
    def of(cls, symmetric: bool, length: int) -> "PhaseType":
        return cls((2 if symmetric else 4) - length % 2)

    @property
    def symmetric(self) -> bool:
        return self <= 2

    @property
    def odd(self) -> bool:
        return self % 2 == 1

    @property
    def min_length(self) -> int:
        return (1, 2, 3, 2)[self - 1]

    @property
    def zeros(self) -> tuple[float, ...]:
        """The frequencies at which every filter of this type has no response."""
        return ((), (1.0,), (0.0, 1.0), (0.0,))[self - 1]


class Objective(Enum):
    """What is minimised."""

    TAPS = auto()
    TERMS = auto()
    ADDERS = auto()


@dataclass(frozen=True)
class Band:
    """The magnitude stays between `lower` and `upper` times the gain, edges included."""

    start: float
    stop: float
    lower: float
    upper: float
    sigma_db: float | None = None

    @classmethod
    def passing(cls, start: float, stop: float, ripple: float) -> "Band":
        return cls(start, stop, 1 - ripple, 1 + ripple)

    @classmethod
    def stopping(cls, start: float, stop: float, attenuation_db: float) -> "Band":
        return cls(start, stop, 0.0, float(from_db(-attenuation_db)))

    @property
    def passes(self) -> bool:
        return self.lower > 0

    @property
    def width(self) -> float:
        """How far the amplitude may stray to either side of its ideal."""
        return self.upper - 1 if self.passes else self.upper


class Spot(NamedTuple):
    """Taps are two's-complement integers of this width."""

    bits: int
    max_terms_per_tap: int | None = None


@dataclass(frozen=True)
class FilterProblem:
    """Bands that do not overlap, and the limits on the filter that is to meet them."""

    bands: tuple[Band, ...]
    max_length: int | None = None
    spot: Spot | None = None
    phase_type: PhaseType | None = None
    objective: Objective = Objective.TAPS
    transition_overshoot_db: float = 0.0
    # In the user's unit, for reports.
    nyquist: float = 1.0

    @property
    def ripple(self) -> float:
        """The widest of any passband."""
        return max(band.width for band in self.bands if band.passes)

    @property
    def typical_width(self) -> float:
        """The geometric mean of the bands' widths over frequency."""
        logs = [math.log(band.width) * (band.stop - band.start) for band in self.bands]
        return math.exp(sum(logs) / sum(band.stop - band.start for band in self.bands))

    @property
    def transitions(self) -> tuple[Band, ...]:
        """The ranges that no band covers, each with the ceiling that holds there."""
        ceiling = (1 + self.ripple) * float(from_db(self.transition_overshoot_db))
        edges = [0.0, *sorted(edge for b in self.bands for edge in (b.start, b.stop)), 1.0]
        gaps = zip(edges[::2], edges[1::2], strict=True)
        return tuple(Band(start, stop, 0.0, ceiling) for start, stop in gaps if start < stop)

    @property
    def regions(self) -> tuple[Band, ...]:
        """The bands in the user's order, then the transitions: every frequency has a bound."""
        return self.bands + self.transitions

    def blocked_band(self, phase_type: PhaseType) -> int | None:
        """The first passband that holds one of the type's fixed zeros."""
        for index, band in enumerate(self.bands):
            if band.passes and any(band.start <= zero <= band.stop for zero in phase_type.zeros):
                return index
        return None

    @property
    def phase_types(self) -> tuple[PhaseType, ...]:
        """The types that a search may use."""
        return tuple(
            phase_type
            for phase_type in PhaseType
            if self.phase_type in (None, phase_type)
            and self.blocked_band(phase_type) is None
            and phase_type.min_length <= (self.max_length or MAX_LENGTH)
        )
