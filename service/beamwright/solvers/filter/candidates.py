"""Turns the taps of a half filter into designs and certified candidates."""

import numpy as np

from beamwright.model.filter.certify import certify
from beamwright.model.filter.design import FilterDesign
from beamwright.model.filter.digits import count_terms
from beamwright.model.filter.problem import FilterProblem, Objective
from beamwright.model.filter.shift_add import adder_graph
from beamwright.model.units import Floats
from beamwright.solvers.search import Candidate


def integer_design(integers: Floats, gain: float) -> FilterDesign:
    """Drops the trailing zero bits that all taps share, and brings the gain to 1/2 to 1."""
    taps = np.rint(integers).astype(np.int64)
    bits = int(np.bitwise_or.reduce(taps))
    common = max(bits & -bits, 1)
    fraction_bits = int(np.ceil(np.log2(max(gain / common, 1))))
    return FilterDesign.from_integers(taps // common, fraction_bits)


def count_parts(design: FilterDesign) -> int:
    """Terms where the taps are integers, otherwise non-zero taps."""
    if design.integer_taps is None:
        return design.taps_used
    return int(count_terms(design.integer_taps).sum())


def judged(problem: FilterProblem, design: FilterDesign) -> Candidate[FilterDesign]:
    verdict = certify(problem, design)
    if problem.objective is Objective.ADDERS and design.integer_taps is not None:
        count = adder_graph(design.integer_taps).total_adders
    else:
        count = count_parts(design)
    return Candidate(design, count, design.length, verdict.margin_db, verdict.meets_spec)
