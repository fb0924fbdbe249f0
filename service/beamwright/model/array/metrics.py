"""The figures of one beam, for the intact array at the centre frequency."""

from dataclasses import dataclass

import numpy as np

from beamwright.model.array.directivity import directivity_dbi
from beamwright.model.array.extremes import peak
from beamwright.model.array.lobes import PEAK_TOLERANCE_DB, Lobes, find_lobes
from beamwright.model.array.pattern import Pattern
from beamwright.model.units import Complexes, to_db


@dataclass(frozen=True)
class BeamMetrics(Lobes):
    """The lobes, and what the weights cost in gain."""

    directivity_dbi: float | None
    taper_efficiency: float
    taper_gain_db: float
    amplitude_range_db: float


def measure(pattern: Pattern) -> BeamMetrics:
    """Every figure that needs no mask."""
    lobes = find_lobes(pattern)
    gain = taper_gain(pattern, lobes.peak.bound if pattern.element is None else None)
    return BeamMetrics(
        **vars(lobes),
        directivity_dbi=directivity_dbi(pattern, lobes.peak.level),
        taper_efficiency=gain / len(pattern.weights),
        taper_gain_db=float(to_db(gain**0.5)),
        amplitude_range_db=amplitude_range_db(pattern.weights),
    )


def amplitude_range_db(weights: Complexes) -> float:
    """The largest amplitude over the smallest. An element that is switched off does not count."""
    return float(np.ptp(to_db(weights[weights != 0]))) if weights.any() else 0.0


def taper_gain(pattern: Pattern, factor_peak: float | None = None) -> float:
    """The array factor's peak power over the sum of squared amplitudes."""
    if factor_peak is None:
        # Its upper bound, so that a uniform array reaches an efficiency of 1.
        factor = Pattern(pattern.positions, pattern.weights, cut=pattern.linear)
        factor_peak = peak(factor, PEAK_TOLERANCE_DB).bound
    power = float(np.vdot(pattern.weights, pattern.weights).real)
    return min(factor_peak**2 / power, len(pattern.weights)) if power else 0.0
