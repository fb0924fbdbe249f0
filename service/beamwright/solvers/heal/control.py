"""The weights that an excitation can make, as a linear function of real variables.

Levels are relative to the peak, so the variables describe v = scale x weights, with the scale that
puts the peak at 1. A stuck or held element then enters as its weight times that scale, and "no
amplitude exceeds 1" becomes the cone |v| <= scale. The last four variables are the scale (real and
imaginary) and the two slacks of the fit.
"""

import math

import numpy as np

from beamwright.model.array.problem import Excitation
from beamwright.model.units import Bools, Complexes, Floats
from beamwright.solvers.convex.program import Basis, Cones
from beamwright.solvers.heal.channels import Channels

SCALE, TURN, SOFT, HARD = range(-4, 0)
_KEYS = -(1 << 40)


class Control:
    """Which elements may change, and how. Phase-only control is linearised at given weights."""

    def __init__(self, channels: Channels, free: Bools, tied: bool) -> None:
        """With `tied`, the scale matters even if no element is stuck or held."""
        self._channels = channels
        self._excitation = channels.excitation
        self.turns_only = self._excitation is Excitation.PHASE
        self.free = np.flatnonzero(free & (channels.before != 0) if self.turns_only else free)
        self._held = channels.before.copy()
        self._held[self.free] = 0
        self._floored = self._excitation is Excitation.AMPLITUDE and bool(channels.least.any())
        self._complex = self._excitation is Excitation.COMPLEX
        self.scaled = tied or self.turns_only or self._floored or bool(self._held.any())
        self.size = len(self.free) * (1 + self._complex) + 4
        # Units in which the variables have a norm of about 1.
        self._unit = 1 / math.sqrt(len(self._held))
        self.scale_unit = 1 / channels.nominal_peak

    def basis(self, weights: Complexes) -> Basis:
        owner, axis, common = self.free, self._channels.axis[self.free], self._held
        if self._complex:
            owner, axis = np.tile(owner, 2), np.concatenate([axis, 1j * axis])
        elif self.turns_only:
            axis, common = 1j * weights[owner] / np.abs(weights[owner]), weights
        shared = np.zeros((len(weights), 4), complex)
        shared[:, SCALE] = common * self.scale_unit
        shared[:, TURN] = 1j * self._complex * shared[:, SCALE]
        return Basis(owner, axis * self._unit, shared)

    def variables(self, basis: Basis, weights: Complexes, peak: float) -> Floats:
        """Where these weights lie, with both slacks at 1."""
        own = (weights[basis.owner] / (peak * basis.axis)).real
        return np.append(own, [1 / (peak * self.scale_unit), 0, 1, 1])

    def weights(self, basis: Basis, x: Floats) -> Complexes:
        """Weights that can really be set, even for an x that is not quite within its cones."""
        channels, free = self._channels, self.free
        wanted, most = basis.apply(x)[free], channels.most[free]
        if self.scaled:
            wanted /= self.scale_unit * complex(max(x[SCALE], 1e-9), x[TURN] * self._complex)
        else:
            wanted /= (np.abs(wanted) / most).max() or 1.0
        weights = self._held.copy()
        weights[free] = channels.limited(wanted, free)
        return weights

    def cones(self, rows: int, turn_rad: float) -> list[Cones]:
        """The limits on the weights, in a program with this many rows."""
        channels, free = self._channels, self.free
        own = rows + len(self._held) + np.arange(self.size)
        scale, keys = own[SCALE], _KEYS + 2 * free
        blocks = [
            Cones.of(np.array([_KEYS - 1]), (own[TURN], 1), (scale, 1)),
            Cones.of(np.array([_KEYS - 2]), (scale, channels.least_peak), (own[HARD], 1)),
        ]
        if self.turns_only:
            trust = self._unit / (self.scale_unit * np.abs(channels.before[free]) * turn_rad)
            return [*blocks, Cones.of(keys, (own[:SCALE], trust), (scale, 1))]
        if self.scaled:
            limit = (scale, channels.most[free])
            blocks.append(Cones.of(keys, (rows + free, 1 / self.scale_unit), limit))
        if self._excitation is Excitation.AMPLITUDE:
            amplitude = (own[:SCALE], self._unit / self.scale_unit)
            blocks.append(Cones.of(keys + 1, outer=amplitude, slack=(scale, -channels.least[free])))
        return blocks
