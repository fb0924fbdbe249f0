"""The far field of weighted elements."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamwright.model.array.bounds.taylor import array_factor
from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.element import ElementPattern, EmbeddedPatterns
from beamwright.model.array.geometry import is_linear
from beamwright.model.array.problem import ArrayProblem
from beamwright.model.units import Complexes, Floats

Element = ElementPattern | EmbeddedPatterns | None

# Entries of a steering matrix that are held at a time.
_BLOCK = 1 << 20


def steering_matrix(positions: Floats, directions: Floats, element: Element = None) -> Complexes:
    """The field of each element at unit weight, on a last axis that replaces the unit vectors'."""
    fields = np.exp(2j * np.pi * (directions @ positions.T))
    if isinstance(element, EmbeddedPatterns):
        return np.asarray(fields * element.at(directions))
    return np.asarray(fields if element is None else fields * element.gain(directions)[..., None])


@dataclass(frozen=True)
class Pattern:
    """One beam of an array, over its band."""

    positions: Floats
    # At the centre frequency.
    weights: Complexes
    element: Element = None
    # The band is f0 (1 +- fraction / 2).
    fraction: float = 0.0
    # With true time delay: the part of each weight's phase that scales with frequency.
    delay_deg: Floats | None = None
    # Whether only the x-z plane counts, with a signed theta. By default the positions tell.
    cut: bool | None = None

    @classmethod
    def of(cls, problem: ArrayProblem, design: ArrayDesign, beam: int = 0) -> Self:
        band = problem.bandwidth
        delay_deg = design.phase_deg[beam] if band.true_time_delay else None
        weights = design.weights[beam]
        return cls(
            design.positions, weights, problem.element, band.fraction, delay_deg, problem.linear
        )

    @property
    def linear(self) -> bool:
        if self.cut is not None:
            return self.cut
        if isinstance(self.element, EmbeddedPatterns):
            return self.element.phi_deg is None
        return is_linear(self.positions)

    def field(self, directions: Floats, frequency_ratio: float = 1.0) -> Complexes:
        """The complex field toward unit vectors, which lie on the last axis."""
        positions, weights = self.positions * frequency_ratio, self.weights.astype(complex)
        if self.delay_deg is not None:
            weights *= np.exp(1j * np.radians(self.delay_deg) * (frequency_ratio - 1))
        rows = np.ascontiguousarray(directions, dtype=float).reshape(-1, 3)
        if isinstance(self.element, EmbeddedPatterns):
            blocks = np.array_split(rows, 1 + len(rows) * len(weights) // _BLOCK)
            field = np.concatenate(
                [steering_matrix(positions, block, self.element) @ weights for block in blocks]
            )
        else:
            sources = np.array([*(2 * np.pi * positions.T), weights.real, weights.imag])
            field = array_factor(sources, rows)
            if self.element is not None:
                field *= self.element.gain(rows)
        return field.reshape(np.shape(directions)[:-1])
