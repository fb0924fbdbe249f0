"""Reads and validates a filter problem."""

import math
from dataclasses import replace
from itertools import pairwise

from beamwright.model.errors import SpecError
from beamwright.model.filter.design import MAX_BITS
from beamwright.model.filter.problem import (
    MAX_LENGTH,
    Band,
    FilterProblem,
    Objective,
    PhaseType,
    Spot,
)
from beamwright.v1 import filter_pb2
from beamwright.wire.checks import known, limit, listed, positive, require, within

MAX_BANDS = 64
# Beyond these two, rounding in double precision is no longer small beside the bound.
MAX_ATTENUATION_DB = 180.0
MIN_RIPPLE = 1e-9
MAX_OVERSHOOT_DB = 120.0

_OBJECTIVES: dict[int, Objective | None] = {
    filter_pb2.FILTER_OBJECTIVE_UNSPECIFIED: None,
    filter_pb2.FILTER_OBJECTIVE_FEWEST_TAPS: Objective.TAPS,
    filter_pb2.FILTER_OBJECTIVE_FEWEST_TERMS: Objective.TERMS,
    filter_pb2.FILTER_OBJECTIVE_FEWEST_ADDERS: Objective.ADDERS,
}


def problem_from_proto(message: filter_pb2.FilterProblem, path: str = "filter") -> FilterProblem:
    """Band edges become fractions of the Nyquist frequency."""
    nyquist = 1.0
    if message.HasField("sample_rate"):
        nyquist = within(message.sample_rate, f"{path}.sample_rate", 1e-30, 1e30) / 2
    problem = FilterProblem(
        bands=_read_bands(message, nyquist, f"{path}.bands"),
        max_length=_read_max_length(message, f"{path}.max_length"),
        spot=_read_spot(message.spot, f"{path}.spot") if message.HasField("spot") else None,
        phase_type=(
            PhaseType(within(message.type, f"{path}.type", 1, 4))
            if message.HasField("type")
            else None
        ),
        objective=_read_objective(message, f"{path}.objective"),
        transition_overshoot_db=within(
            message.transition_overshoot_db, f"{path}.transition_overshoot_db", 0, MAX_OVERSHOOT_DB
        ),
        nyquist=nyquist,
    )
    _check_type(problem, path)
    return problem


def _read_bands(message: filter_pb2.FilterProblem, nyquist: float, path: str) -> tuple[Band, ...]:
    listed(message.bands, path, MAX_BANDS, "bands")
    bands = tuple(_read_band(row, nyquist, f"{path}[{at}]") for at, row in enumerate(message.bands))
    for below, above in pairwise(sorted(range(len(bands)), key=lambda at: bands[at].start)):
        first, second = message.bands[below], message.bands[above]
        require(
            first.stop <= second.start,
            f"{path}[{above}]",
            f"starts at {second.start:.10g} and so overlaps bands[{below}], which runs from"
            f" {first.start:.10g} to {first.stop:.10g}; move an edge",
        )
        require(
            first.stop < second.start or bands[below].passes == bands[above].passes,
            f"{path}[{above}]",
            f"shares the edge {second.start:.10g} with bands[{below}], and no filter both passes"
            " and stops a frequency; leave a transition between them",
        )
    require(any(band.passes for band in bands), path, "has no passband; give a band a ripple")
    return bands


def _read_band(row: filter_pb2.FilterBand, nyquist: float, path: str) -> Band:
    for name, edge in (("start", row.start), ("stop", row.stop)):
        require(
            within(edge, f"{path}.{name}", 0) <= nyquist,
            f"{path}.{name}",
            f"{edge:.10g} is past the Nyquist frequency, {nyquist:.10g};"
            " lower it, or give sample_rate in the unit of the edges",
        )
    start, stop = row.start / nyquist, row.stop / nyquist
    require(
        start != stop,
        path,
        f"has zero width: it starts and stops at {row.start:.10g}; put stop above start",
    )
    require(start < stop, path, f"stops at {row.stop:.10g}, below its start; put stop above start")
    band = _read_bound(row, start, stop, path)
    if row.HasField("sigma_db"):
        return replace(band, sigma_db=within(row.sigma_db, f"{path}.sigma_db", 1e-6, 1e3))
    return band


def _read_bound(row: filter_pb2.FilterBand, start: float, stop: float, path: str) -> Band:
    match row.WhichOneof("bound"):
        case "ripple":
            require(
                positive(row.ripple, f"{path}.ripple") < 1,
                f"{path}.ripple",
                f"is {row.ripple:g}; give a share of the gain below 1, or use ripple_db",
            )
            return Band.passing(start, stop, within(row.ripple, f"{path}.ripple", MIN_RIPPLE))
        case "ripple_db":
            ripple_db = within(row.ripple_db, f"{path}.ripple_db", 20 * MIN_RIPPLE, 100)
            return Band.passing(start, stop, math.tanh(ripple_db * math.log(10) / 40))
        case "attenuation_db":
            path += ".attenuation_db"
            attenuation_db = limit(
                positive(row.attenuation_db, path), path, MAX_ATTENUATION_DB, "dB"
            )
            return Band.stopping(start, stop, attenuation_db)
    raise SpecError(path, "needs ripple or ripple_db to pass, or attenuation_db to stop")


def _read_max_length(message: filter_pb2.FilterProblem, path: str) -> int | None:
    if not message.HasField("max_length"):
        return None
    return limit(within(message.max_length, path, 1), path, MAX_LENGTH, "taps")


def _read_spot(message: filter_pb2.Spot, path: str) -> Spot:
    bits = limit(within(message.bits, f"{path}.bits", 2), f"{path}.bits", MAX_BITS, "bits")
    if not message.HasField("max_terms_per_tap"):
        return Spot(bits)
    return Spot(bits, within(message.max_terms_per_tap, f"{path}.max_terms_per_tap", 1))


def _read_objective(message: filter_pb2.FilterProblem, path: str) -> Objective:
    objective = known(message.objective, path, _OBJECTIVES)
    if message.HasField("spot"):
        require(
            objective is not Objective.TAPS,
            path,
            "fewest_taps is for real taps; with spot use fewest_terms or fewest_adders",
        )
        return objective or Objective.TERMS
    require(objective in (None, Objective.TAPS), path, "needs integer taps; add spot: {bits: N}")
    return Objective.TAPS


def _check_type(problem: FilterProblem, path: str) -> None:
    phase_type = problem.phase_type
    if phase_type is None:
        return
    if (index := problem.blocked_band(phase_type)) is not None:
        zeros = " and ".join(f"{zero * problem.nyquist:.10g}" for zero in phase_type.zeros)
        raise SpecError(
            f"{path}.type",
            f"a filter of type {phase_type} has no response at {zeros}, so it cannot pass"
            f" bands[{index}]; leave type out, or narrow the band",
        )
    require(
        problem.phase_types,
        f"{path}.max_length",
        f"a filter of type {phase_type} has at least {phase_type.min_length} taps; raise it",
    )
