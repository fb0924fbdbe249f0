"""A damaged array, and the pattern that is to be restored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np

from beamwright.model.array.hardware import Hardware
from beamwright.model.array.mask import Mask, Region, direction
from beamwright.model.array.pattern import Element, Pattern
from beamwright.model.array.problem import Excitation
from beamwright.model.units import Bools, Complexes, Floats

POINTING_TOLERANCE_DEG = 0.1
# A far-steered beam is end-fire if the horizon is nearer to its peak than this, in direction
# cosines times the standard deviation of the intact aperture.
HORIZON_REACH = 0.5


class Objective(Enum):
    """What to make best among the weights that meet the spec."""

    NARROWEST_BEAM = auto()
    HIGHEST_GAIN = auto()
    LOWEST_SIDELOBES = auto()
    FEWEST_CHANGES = auto()


@dataclass(frozen=True)
class HealProblem:
    """Weights are what the elements really radiate, steering and calibration included."""

    positions: Floats
    # Before the fault.
    weights: Complexes
    # By element, the weight that it is stuck at: 0 if it is dead.
    faults: Mapping[int, complex] = field(default_factory=dict)
    # Theta and phi of the peak. None for a shaped beam, whose peak is free.
    steer_deg: tuple[float, float] | None = (0.0, 0.0)
    sidelobe_db: float | None = None
    mask: Mask = ()
    max_width_deg: float | None = None
    # None chooses what suits the spec.
    objective: Objective | None = None
    excitation: Excitation = Excitation.COMPLEX
    hardware: Hardware | None = None
    element: Element = None

    @cached_property
    def linear(self) -> bool:
        return self.pattern(self.weights).linear

    @cached_property
    def steer(self) -> Floats | None:
        return None if self.steer_deg is None else direction(*self.steer_deg)

    @cached_property
    def working(self) -> Bools:
        working = np.ones(len(self.positions), bool)
        working[list(self.faults)] = False
        return working

    @cached_property
    def sidelobe_regions(self) -> frozenset[int]:
        """The mask's regions that hold the sidelobes down, if together they cover most of space."""
        ceilings = [r for r in self.mask if r.upper_db and min(r.upper_db) < 0 and _share(r)]
        if sum(map(_share, ceilings)) < 0.5:
            return frozenset()
        typical_db = max(max(ceilings, key=_share).upper_db or [0])
        return frozenset(r.index for r in ceilings if abs(max(r.upper_db or [0]) - typical_db) < 20)

    @property
    def goal(self) -> Objective:
        """The objective that applies."""
        if self.objective is not None:
            return self.objective
        if self.sidelobe_db is not None and self.linear:
            return Objective.NARROWEST_BEAM
        if self.sidelobe_db is not None or self.sidelobe_regions or self.steer_deg is None:
            return Objective.HIGHEST_GAIN
        return Objective.LOWEST_SIDELOBES

    @cached_property
    def ends_before_horizon(self) -> bool:
        """Whether the main lobe must come down to the sidelobe ceiling within the visible space."""
        if not self.linear or self.steer is None:
            return False
        spread = (
            np.cov(self.positions[:, 0], aweights=np.abs(self.weights) + 1e-6, bias=True) ** 0.5
        )
        to_horizon = 1 - abs(self.steer[0])
        return bool(to_horizon > 0.5 or to_horizon * spread > HORIZON_REACH)

    @property
    def implies_ceiling(self) -> bool:
        """Whether the objective needs a sidelobe level that the spec does not state."""
        needed = not self.mask or self.goal is Objective.NARROWEST_BEAM or self.max_width_deg
        return self.sidelobe_db is None and bool(needed)

    def pattern(self, weights: Complexes) -> Pattern:
        return Pattern(self.positions, weights, self.element)

    def with_faults(self, weights: Complexes) -> Complexes:
        """What the array radiates when it is sent these weights."""
        radiated = np.array(weights, complex)
        radiated[list(self.faults)] = list(self.faults.values())
        return radiated


def _share(region: Region) -> float:
    """Roughly how much of the space in front of the array a region covers."""
    (first, last), (start, stop) = region.theta_deg, region.phi_deg
    if start == stop:
        return (last - first) / 180
    return max(min(last, 90) - first, 0) / 90 * (stop - start) / 360
