import math

import numpy as np
import pytest
from scipy import signal

from beamwright.client import read_design
from beamwright.model.errors import LimitError, SpecError
from beamwright.model.filter.design import FilterDesign
from beamwright.v1 import filter_pb2
from beamwright.wire.filter import design_from_proto, design_to_proto, evaluate
from tests.support import PUBLISHED
from tests.support.filters import LOW_PASS, magnitudes, passing, problem, stopping
from tests.support.searches import example

PASS, STOP = LOW_PASS


@pytest.mark.parametrize(
    ("bands", "fields", "path", "words"),
    [
        ([], {}, "bands", "is empty"),
        ([STOP], {}, "bands", "no passband"),
        ([PASS, stopping(0.5, 0.5)], {}, "bands[1]", "zero width"),
        ([PASS, stopping(0.9, 0.5)], {}, "bands[1]", "below its start"),
        ([stopping(0.2, 1), PASS], {}, "bands[0]", "overlaps bands[1]"),
        ([passing(0, 1), stopping(0.4, 0.5)], {}, "bands[1]", "overlaps bands[0]"),
        ([PASS, stopping(0.3, 1)], {}, "bands[1]", "leave a transition"),
        ([PASS, stopping(0.5, 1.1)], {}, "bands[1].stop", "past the Nyquist frequency, 1;"),
        ([passing(0, 30e3)], {"sample_rate": 48e3}, "bands[0].stop", "Nyquist frequency, 24000"),
        ([passing(-0.1, 0.3)], {}, "bands[0].start", "at least 0"),
        ([passing(0, "NaN")], {}, "bands[0].stop", "finite"),
        ([{"stop": 0.3}], {}, "bands[0]", "needs ripple"),
        ([passing(0, 0.3, 0)], {}, "bands[0].ripple", "above 0"),
        ([passing(0, 0.3, 3)], {}, "bands[0].ripple", "use ripple_db"),
        ([PASS, stopping(0.5, 1, -40)], {}, "bands[1].attenuation_db", "above 0"),
        ([PASS | {"sigma_db": 0}], {}, "bands[0].sigma_db", "give a value"),
        (LOW_PASS, {"sample_rate": 0}, "sample_rate", "give a value"),
        (LOW_PASS, {"max_length": 0}, "max_length", "at least 1"),
        (LOW_PASS, {"type": 5}, "type", "from 1 to 4"),
        (LOW_PASS, {"type": 4}, "type", "no response at 0, so it cannot pass bands[0]"),
        (LOW_PASS, {"type": 2, "max_length": 1}, "max_length", "at least 2 taps"),
        (LOW_PASS, {"spot": {}}, "spot.bits", "at least 2"),
        (LOW_PASS, {"spot": {"bits": 8, "max_terms_per_tap": 0}}, "spot.max_terms_per_tap", "1"),
        (LOW_PASS, {"objective": "FILTER_OBJECTIVE_FEWEST_ADDERS"}, "objective", "add spot"),
        (LOW_PASS, {"transition_overshoot_db": -1}, "transition_overshoot_db", "from 0"),
    ],
)
def test_a_bad_problem_is_refused_with_its_path(bands, fields, path, words):
    with pytest.raises(SpecError) as refusal:
        problem(*bands, **fields)
    assert refusal.value.path == f"filter.{path}"
    assert words in refusal.value.message


@pytest.mark.parametrize(
    ("bands", "fields"),
    [
        (LOW_PASS, {"max_length": 1026}),
        (LOW_PASS, {"spot": {"bits": 33}}),
        ([PASS, stopping(0.5, 1, 181)], {}),
        ([PASS] * 65, {}),
    ],
)
def test_limits(bands, fields):
    with pytest.raises(LimitError):
        problem(*bands, **fields)


def test_hertz_and_decibels_mean_the_same_as_fractions():
    band = {"stop": 7200, "ripple_db": 20 * math.log10(1.01 / 0.99)}
    first, second = problem(band, stopping(12e3, 24e3), sample_rate=48e3).bands
    assert (first.stop, first.lower, first.upper) == pytest.approx((0.3, 0.99, 1.01))
    assert (second.start, second.stop, second.upper) == pytest.approx((0.5, 1, 0.01))


@pytest.mark.parametrize(
    ("fields", "path"),
    [
        ({}, "taps"),
        ({"taps": [0, 0]}, "taps"),
        ({"taps": [1, math.inf]}, "taps[1]"),
        ({"taps": [1] * 2050}, "taps"),
        ({"taps": [1], "integer_taps": [1, 1]}, "taps"),
        ({"taps": [0.5, 0.3], "integer_taps": [2, 1], "fraction_bits": 2}, "taps[1]"),
        ({"integer_taps": [1], "fraction_bits": -1}, "fraction_bits"),
    ],
)
def test_a_bad_design_is_refused_with_its_path(fields, path):
    with pytest.raises(SpecError) as refusal:
        design_from_proto(filter_pb2.FilterDesign(**fields), None)
    assert refusal.value.path == f"design.filter.{path}"


def test_binary_fractions_are_integer_taps_for_a_spot_problem():
    message = filter_pb2.FilterDesign(taps=[0.375, -1, 0.375])
    assert not design_to_proto(design_from_proto(message, problem(*LOW_PASS))).integer_taps
    written = design_to_proto(design_from_proto(message, problem(*LOW_PASS, spot={"bits": 4})))
    assert (written.taps, written.integer_taps, written.fraction_bits) == (
        message.taps,
        [3, -8, 3],
        3,
    )


def test_the_metrics_of_a_published_filter():
    """Chan (2010), tables 5.6 and 5.7: 35 terms, 1 / gain = 0.40108, ripple of -40.15 dB."""
    spec, message = example("fir-spot-40"), read_design(PUBLISHED / "fir-spot-40.chan.json")
    design = design_from_proto(message.filter, spec)
    metrics = evaluate(spec, design).metrics.filter
    assert (metrics.type, metrics.length, metrics.taps_used, metrics.spot_terms) == (1, 23, 19, 35)
    # Six odd multiples (3, 5, 7, 9, 21, 37) of one adder each, and 18 sums.
    assert (metrics.adders, metrics.adder_depth) == (24, 2)
    assert 1 / metrics.gain == pytest.approx(0.40108, abs=1e-4)
    passband, stopband = (
        magnitudes(design.taps, b.start, b.stop) / metrics.gain for b in spec.bands
    )
    assert metrics.ripple == pytest.approx(abs(passband - 1).max())
    assert metrics.ripple_db == pytest.approx(20 * np.log10(passband.max() / passband.min()))
    assert metrics.attenuation_db == pytest.approx(-20 * np.log10(stopband.max()))
    assert min(band.margin_db for band in metrics.bands) >= 0
    assert not metrics.violations


def test_a_miss_at_the_longest_length_names_the_limit():
    design = FilterDesign(signal.remez(15, [0, 0.3, 0.5, 1], [1, 0], fs=2))
    result = evaluate(problem(*LOW_PASS, max_length=15), design)
    assert not result.meets_spec
    assert result.metrics.filter.worst_band == 1
    assert "raise max_length (15)" in result.metrics.filter.violations[0]
