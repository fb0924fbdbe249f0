"""The one place that decides whether a filter meets its problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamwright.model.filter.design import FilterDesign
from beamwright.model.filter.digits import count_terms, word_bits
from beamwright.model.filter.extremes import Extreme, highest, lowest
from beamwright.model.filter.problem import Band, FilterProblem, Spot
from beamwright.model.units import FLOOR_DB, to_db


@dataclass(frozen=True)
class Span:
    """The range of the magnitude over a band or a transition."""

    band: Band
    low: Extreme
    high: Extreme

    @property
    def least_gain(self) -> float:
        """The smallest gain that the upper bound allows."""
        return self.high.magnitude / self.band.upper

    @property
    def most_gain(self) -> float:
        """The largest gain that the lower bound allows."""
        return self.low.magnitude / self.band.lower if self.band.passes else np.inf

    def margin_db(self, gain: float) -> float:
        return min(ratio_db(gain, self.least_gain), ratio_db(self.most_gain, gain))

    def worst_frequency(self, gain: float) -> float:
        above = ratio_db(gain, self.least_gain) <= ratio_db(self.most_gain, gain)
        return self.high.frequency if above else self.low.frequency


@dataclass(frozen=True)
class Verdict:
    """How a filter stands against a problem."""

    margin_db: float
    # The middle of the passbands, moved just enough to meet the mask where any gain does.
    gain: float
    # One for each of the problem's regions.
    spans: tuple[Span, ...]
    worst_frequency: float
    # None between the bands.
    worst_band: int | None
    violations: tuple[str, ...]

    @property
    def meets_spec(self) -> bool:
        return not self.violations


def certify(problem: FilterProblem, design: FilterDesign) -> Verdict:
    """The margin is a lower bound that holds over the continuum of frequencies."""
    spans = [
        Span(
            band,
            lowest(design.taps, band.start, band.stop) if band.passes else Extreme(0.0, band.start),
            highest(design.taps, band.start, band.stop),
        )
        for band in problem.regions
    ]
    return _judge(problem, spans, list(_structure_violations(problem, design)))


def judge_samples(problem: FilterProblem, frequencies: ArrayLike, magnitudes: ArrayLike) -> Verdict:
    """Judges a measured sweep in rising frequency, joined by straight lines."""
    swept, measured = np.asarray(frequencies, dtype=float), np.abs(np.asarray(magnitudes))
    spans = []
    for band in problem.regions:
        points = np.r_[band.start, swept[(swept > band.start) & (swept < band.stop)], band.stop]
        levels = np.interp(points, swept, measured)
        low, high = (
            Extreme(float(levels[at]), float(points[at]))
            for at in (levels.argmin(), levels.argmax())
        )
        spans.append(Span(band, low, high))
    return _judge(problem, spans, [])


def ratio_db(numerator: float, denominator: float) -> float:
    """Finite whatever the two are, so that it can be written as JSON."""
    if not numerator or not denominator:
        return -FLOOR_DB if numerator else FLOOR_DB
    return min(float(to_db(numerator / denominator)), -FLOOR_DB)


def _judge(problem: FilterProblem, spans: Sequence[Span], violations: list[str]) -> Verdict:
    least = max(span.least_gain for span in spans)
    most = min(span.most_gain for span in spans)
    margin_db = ratio_db(most, least)
    gain = _passband_middle([span for span in spans if span.band.passes])
    if margin_db >= 0:
        gain = min(max(gain, least), most)
    index = min(range(len(spans)), key=lambda index: spans[index].margin_db(gain))
    frequency = spans[index].worst_frequency(gain)
    band = index if index < len(problem.bands) else None
    if not margin_db >= 0:
        place = "between the bands" if band is None else f"in bands[{band}]"
        violations.append(
            f"the mask is missed by {-margin_db:.3g} dB,"
            f" most of all at {frequency * problem.nyquist:.6g} {place}"
        )
    return Verdict(margin_db, gain, tuple(spans), frequency, band, tuple(violations))


def _passband_middle(passbands: Sequence[Span]) -> float:
    """The gain at which the highest and the lowest point use equal shares of their ripples."""
    top = max(passbands, key=lambda span: span.least_gain)
    bottom = min(passbands, key=lambda span: span.most_gain)
    above, below = top.band.upper - 1, 1 - bottom.band.lower
    return (top.high.magnitude * below + bottom.low.magnitude * above) / (above + below)


def _structure_violations(problem: FilterProblem, design: FilterDesign) -> Iterator[str]:
    if design.phase_type is None:
        yield "the taps are neither symmetric nor antisymmetric, so the phase is not linear"
    elif problem.phase_type not in (None, design.phase_type):
        yield f"the filter is of type {design.phase_type}, not {problem.phase_type}"
    if problem.max_length is not None and design.length > problem.max_length:
        yield f"the length is {design.length}, and max_length is {problem.max_length}"
    if problem.spot:
        yield from _spot_violations(problem.spot, design)


def _spot_violations(spot: Spot, design: FilterDesign) -> Iterator[str]:
    if design.integer_taps is None:
        yield "spot asks for integer taps, and the design has none"
        return
    bits = word_bits(design.integer_taps)
    if bits > spot.bits:
        yield f"the taps need {bits} bits, and spot.bits is {spot.bits}"
    terms = count_terms(design.integer_taps)
    if spot.max_terms_per_tap is not None and terms.max() > spot.max_terms_per_tap:
        yield (
            f"tap {terms.argmax()} has {terms.max()} terms,"
            f" and spot.max_terms_per_tap is {spot.max_terms_per_tap}"
        )
