"""Reports what a filter achieves and what it costs."""

from beamwright.model.filter.certify import Span, Verdict, certify, ratio_db
from beamwright.model.filter.design import FilterDesign
from beamwright.model.filter.digits import count_terms
from beamwright.model.filter.problem import MAX_LENGTH, FilterProblem
from beamwright.model.filter.shift_add import adder_graph
from beamwright.v1 import filter_pb2, problem_pb2


def evaluate(problem: FilterProblem, design: FilterDesign) -> problem_pb2.Result:
    """Certifies a design."""
    verdict = certify(problem, design)
    metrics = _write_metrics(problem, design, verdict)
    if verdict.margin_db < 0 and (advice := _advice(problem, design)):
        metrics.violations[-1] += f"; {advice}"
    return problem_pb2.Result(
        meets_spec=verdict.meets_spec,
        margin_db=verdict.margin_db,
        metrics=problem_pb2.Metrics(filter=metrics),
    )


def _write_metrics(
    problem: FilterProblem, design: FilterDesign, verdict: Verdict
) -> filter_pb2.FilterMetrics:
    bands = [_write_band(span, verdict) for span in verdict.spans[: len(problem.bands)]]
    transitions = verdict.spans[len(problem.bands) :]
    metrics = filter_pb2.FilterMetrics(
        margin_db=verdict.margin_db,
        gain=verdict.gain,
        worst_frequency=verdict.worst_frequency * problem.nyquist,
        worst_band=verdict.worst_band,
        ripple=max(band.ripple for band in bands),
        ripple_db=max(band.ripple_db for band in bands),
        attenuation_db=min(
            (band.attenuation_db for band in bands if band.HasField("attenuation_db")), default=None
        ),
        transition_peak_db=max(
            (ratio_db(span.high.magnitude, verdict.gain) for span in transitions), default=None
        ),
        bands=bands,
        type=design.phase_type,
        length=design.length,
        taps_used=design.taps_used,
        violations=verdict.violations,
    )
    if design.integer_taps is not None:
        graph = adder_graph(design.integer_taps)
        metrics.spot_terms = int(count_terms(design.integer_taps).sum())
        metrics.adders, metrics.adder_depth = graph.total_adders, graph.depth
    return metrics


def _advice(problem: FilterProblem, design: FilterDesign) -> str:
    """The limits that may stand in the way of a filter that misses its mask."""
    if design.length >= MAX_LENGTH - 1:
        return f"the filter cannot be longer than {MAX_LENGTH} taps, so relax the bands"
    limits = []
    # Rounding can turn an integer filter's outer taps to zero, and so shorten it.
    if problem.max_length and (problem.spot or design.length >= problem.max_length - 1):
        limits.append(f"max_length ({problem.max_length})")
    if problem.spot:
        limits.append(f"spot.bits ({problem.spot.bits})")
    if problem.spot and problem.spot.max_terms_per_tap:
        limits.append(f"spot.max_terms_per_tap ({problem.spot.max_terms_per_tap})")
    return f"raise {' or '.join(limits)}, or relax the bands" if limits else ""


def _write_band(span: Span, verdict: Verdict) -> filter_pb2.FilterBandMetrics:
    gain, low, high = verdict.gain, span.low.magnitude, span.high.magnitude
    metrics = filter_pb2.FilterBandMetrics(margin_db=span.margin_db(gain))
    if span.band.passes:
        metrics.ripple = max(high - gain, gain - low) / gain if gain else 1.0
        metrics.ripple_db = ratio_db(high, low)
    else:
        metrics.attenuation_db = ratio_db(gain, high)
    return metrics
