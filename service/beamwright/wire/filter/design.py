"""Reads and writes a filter's taps."""

import numpy as np

from beamwright.model.errors import SpecError
from beamwright.model.filter.design import MAX_FRACTION_BITS, FilterDesign
from beamwright.model.filter.problem import FilterProblem
from beamwright.v1 import filter_pb2
from beamwright.wire.checks import column, listed, require, within

MAX_TAPS = 2049
_LARGEST_TAP = 1e100


def design_from_proto(
    message: filter_pb2.FilterDesign, problem: FilterProblem | None, path: str = "design.filter"
) -> FilterDesign:
    """For a problem with `spot`, a plain list of integers or binary fractions will do."""
    if message.integer_taps:
        design = _read_integers(message, path)
    else:
        listed(message.taps, f"{path}.taps", MAX_TAPS, "taps")
        design = FilterDesign(column(message.taps, path + ".taps[{}]", -_LARGEST_TAP, _LARGEST_TAP))
    require(design.taps_used, f"{path}.taps", "are all zero; give the filter's impulse response")
    return design.with_integers() if problem and problem.spot else design


def design_to_proto(design: FilterDesign) -> filter_pb2.FilterDesign:
    if design.integer_taps is None:
        return filter_pb2.FilterDesign(taps=design.taps.tolist())
    return filter_pb2.FilterDesign(
        taps=design.taps.tolist(),
        integer_taps=design.integer_taps.tolist(),
        fraction_bits=design.fraction_bits,
    )


def _read_integers(message: filter_pb2.FilterDesign, path: str) -> FilterDesign:
    count = listed(message.integer_taps, f"{path}.integer_taps", MAX_TAPS, "taps")
    fraction_bits = within(message.fraction_bits, f"{path}.fraction_bits", 0, MAX_FRACTION_BITS)
    design = FilterDesign.from_integers(message.integer_taps, fraction_bits)
    if not message.taps:
        return design
    advice = "correct one of them, or leave taps out"
    require(
        len(message.taps) == count,
        f"{path}.taps",
        f"has {len(message.taps)} values and integer_taps has {count}; {advice}",
    )
    for at in np.flatnonzero(np.array(message.taps) != design.taps).tolist():
        raise SpecError(
            f"{path}.taps[{at}]",
            f"is {message.taps[at]}, but integer_taps[{at}] / 2^{fraction_bits}"
            f" is {design.taps[at]}; {advice}",
        )
    return design
