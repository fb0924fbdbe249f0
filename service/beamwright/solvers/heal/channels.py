"""What each channel can do, with its digital parts taken as continuous."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamwright.model.array.problem import Excitation
from beamwright.model.heal.settings import amplitude_range, held_phases, settings_before
from beamwright.model.units import Complexes, Floats, Ints
from beamwright.solvers.heal.scene import Scene

# Turning the whole array down makes a stuck element count for more, at the cost of radiated power.
_LEAST_PEAK = 0.1


@dataclass(frozen=True)
class Channels:
    """Arrays have one entry an element."""

    excitation: Excitation
    # What is radiated if nothing is changed.
    before: Complexes
    # The phase that amplitude-only and real control keep, as a unit number.
    axis: Complexes
    least: Floats
    most: Floats
    # The field toward the centre if `before` were all in phase there.
    nominal_peak: float
    # The share of it that the healed array must keep.
    least_peak: float

    @classmethod
    def of(cls, scene: Scene) -> Self:
        problem = scene.problem
        before = problem.with_faults(settings_before(problem).weights)
        least, most = amplitude_range(problem)
        # Attenuators lose their range when all are turned down, and may give up a quarter of it.
        least_peak = max(_LEAST_PEAK, float(np.median(least / most)) ** 0.25)
        if not scene.pointed:
            least_peak *= abs(scene.toward @ problem.weights) / abs(scene.toward @ scene.focused)
        nominal_peak = float(np.abs(scene.toward) @ np.abs(before)) or 1.0
        return cls(
            problem.excitation, before, held_phases(problem), least, most, nominal_peak, least_peak
        )

    def limited(self, wanted: Complexes, elements: Ints) -> Complexes:
        """The nearest weights that the excitation allows these elements."""
        axis, most = self.axis[elements], self.most[elements]
        match self.excitation:
            case Excitation.PHASE:
                return np.asarray(np.abs(self.before[elements]) * np.exp(1j * np.angle(wanted)))
            case Excitation.COMPLEX:
                return np.asarray(wanted * most / np.maximum(np.abs(wanted), most))
        least = self.least[elements] if self.excitation is Excitation.AMPLITUDE else -most
        return np.asarray(axis * np.clip((wanted / axis).real, least, most))
