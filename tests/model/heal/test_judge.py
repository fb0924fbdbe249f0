import json

import numpy as np
import pytest
from scipy.signal import windows

from beamwright.model.array.certify import certify_pattern
from beamwright.model.array.geometry import grid
from beamwright.model.heal import taper
from beamwright.model.heal.judge import judge, judge_design, plain_mask
from beamwright.model.heal.problem import Objective
from beamwright.model.heal.settings import as_design
from tests.support import PUBLISHED
from tests.support.healing import SIX_BITS, panel, problem, region, seen, stuck
from tests.support.searches import example


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("count", [2, 3, 16, 33, 1000])
def test_the_tapers_are_those_of_scipy(count):
    assert taper.chebyshev(count, -35) == pytest.approx(windows.chebwin(count, 35), abs=1e-8)
    taylor = windows.taylor(count, 5, 30, norm=False)
    assert taper.taylor(count, -30, 5) == pytest.approx(taylor / taylor.max())


def test_a_taper_on_a_grid_runs_row_by_row():
    weights = taper.separable(grid(3, 2, 0.5), lambda count: np.arange(1.0, count + 1))
    assert weights * 6 == pytest.approx([1, 2, 3, 2, 4, 6])


def test_the_design_of_the_thesis_has_its_published_margin():
    """O. P. Acharya, A Healing System for Failed Antenna Array, 2016, Table 3.6."""
    published = json.loads((PUBLISHED / "heal-two.acharya.json").read_text())
    rows = published["design"]["array"]["beams"][0]["weights"]
    verdict = judge(example("heal-two"), np.array([row["amplitude"] for row in rows], complex))
    assert verdict.meets_spec
    assert verdict.margin_db == pytest.approx(published["margin_db"], abs=0.02)
    assert verdict.figures.width_deg == pytest.approx(12.77, abs=0.01)


def test_the_figures_agree_with_a_dense_grid():
    spec = problem(sidelobe_db=-30, steer={"theta_deg": 20}, faults=[stuck(9, 0.3, 70)])
    damaged = spec.with_faults(spec.weights)
    verdict, truth = judge(spec, damaged), seen(spec, damaged)
    assert verdict.figures.sidelobe_db == pytest.approx(truth.sidelobe_db, abs=0.002)
    assert verdict.figures.width_deg == pytest.approx(truth.width_deg, abs=0.02)
    assert verdict.figures.pointing_error_deg == pytest.approx(abs(truth.peak_deg - 20), abs=0.01)
    as_mask = certify_pattern(spec.pattern(damaged), plain_mask(spec, damaged))
    assert as_mask.margin_db == pytest.approx(verdict.margin_db, abs=0.001)


@pytest.mark.parametrize(
    ("fields", "weights"),
    [
        ({"count": 3}, [0, 1, 0]),
        ({"geometry": {"linear": {"count": 4, "spacing": 0.3}}}, np.exp(-0.8j * np.arange(4))),
        ({"geometry": panel(2)}, [1, 0, 0, 0]),
    ],
)
def test_a_main_lobe_that_reaches_the_horizon_breaks_the_plain_mask_too(fields, weights):
    spec, weights = problem(dead=[], sidelobe_db=-9, **fields), np.array(weights, complex)
    as_mask = certify_pattern(spec.pattern(weights), plain_mask(spec, weights))
    assert as_mask.margin_db == pytest.approx(judge(spec, weights).margin_db, abs=0.001)
    assert not as_mask.meets_spec


def test_codes_must_give_the_weights_of_the_working_elements():
    spec = problem(sidelobe_db=-15, hardware=SIX_BITS)
    design = as_design(spec, spec.weights)
    assert judge_design(spec, design).meets_spec
    design.phase_codes[0, [1, 8]] = 32
    assert judge_design(spec, design).violations == (
        "elements 8 have codes that do not give their weights",
    )


def touched(weights, index, factor):
    return weights * np.where(np.arange(len(weights)) == index, factor, 1)


@pytest.mark.parametrize(
    ("fields", "change", "complaint"),
    [
        ({"sidelobe_db": -20}, lambda w: 0 * w, "all weights are zero"),
        ({}, lambda w: w + 0.001, "elements 1, 4 are faulty"),
        ({}, lambda w: touched(w, 15, 1.01), "elements 15 have an amplitude above 1"),
        ({"excitation": "amplitude"}, lambda w: touched(w, 0, -1), "amplitude excitation cannot"),
        ({"excitation": "real"}, lambda w: touched(w, 0, 1j), "real excitation cannot"),
        ({"excitation": "phase"}, lambda w: touched(w, 0, 0.9), "phase excitation cannot"),
        ({"hardware": SIX_BITS}, lambda w: w, "on this hardware cannot"),
        ({}, lambda w: w * np.exp(0.01j * np.arange(32)), "0.18 degrees from where"),
        ({"max_width_deg": 8}, lambda w: w, "over the limit of 8"),
        ({"mask": [region(20, 30, -40)]}, lambda w: w, "mask[0] is broken"),
    ],
)
def test_each_way_to_miss_is_named(fields, change, complaint):
    spec = problem(**fields)
    violations = judge(spec, change(spec.with_faults(spec.weights))).violations
    assert any(complaint in violation for violation in violations), violations


@pytest.mark.parametrize(("limit_deg", "meets_spec"), [(8.5, True), (8.3, False)])
def test_a_limit_on_the_width_holds_at_the_ceiling(limit_deg, meets_spec):
    """This beam is 9.9 degrees wide at its sidelobes of -30 dB, and 8.4 at -18 dB."""
    spec = problem(dead=[], sidelobe_db=-18, max_width_deg=limit_deg)
    assert judge(spec, spec.weights).meets_spec == meets_spec


@pytest.mark.parametrize(
    ("fields", "objective"),
    [
        ({"sidelobe_db": -30}, Objective.NARROWEST_BEAM),
        ({"sidelobe_db": -30, "geometry": panel(6)}, Objective.HIGHEST_GAIN),
        ({"mask": [region(8, 90, -30, mirror=True)]}, Objective.HIGHEST_GAIN),
        ({"mask": [region(20, 20, -60)]}, Objective.LOWEST_SIDELOBES),
        ({}, Objective.LOWEST_SIDELOBES),
    ],
)
def test_the_objective_suits_the_spec(fields, objective):
    assert problem(**fields).goal is objective
