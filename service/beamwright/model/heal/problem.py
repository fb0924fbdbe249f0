"""A damaged array, and the pattern that is to be restored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from beamwright.model.array.element import ElementPattern
from beamwright.model.array.hardware import Hardware
from beamwright.model.array.mask import Mask, direction
from beamwright.model.array.problem import Excitation
from beamwright.model.units import Bools, Complexes, Floats

POINTING_TOLERANCE_DEG = 0.1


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
    element: ElementPattern | None = None

    @property
    def steer(self) -> Floats | None:
        return None if self.steer_deg is None else direction(*self.steer_deg)

    @property
    def working(self) -> Bools:
        working = np.ones(len(self.positions), bool)
        working[list(self.faults)] = False
        return working

    def with_faults(self, weights: Complexes) -> Complexes:
        """What the array radiates when it is sent these weights."""
        radiated = np.array(weights, complex)
        radiated[list(self.faults)] = list(self.faults.values())
        return radiated
