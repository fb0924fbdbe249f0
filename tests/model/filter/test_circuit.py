import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamwright.model.filter.datapath import datapath, input_range
from beamwright.model.filter.digits import count_terms, odd_part, signed_width
from beamwright.model.filter.shift_add import adder_graph
from tests.support.filters import INTEGER_TAPS


def test_terms_are_the_fewest_signed_powers_of_two():
    fewest, reached = {0: 0}, {0}
    for terms in range(1, 7):
        reached = {n + s * 2**k for n in reached for s in (1, -1) for k in range(11)} - set(fewest)
        fewest |= dict.fromkeys(reached, terms)
    numbers = range(-1000, 1001)
    assert count_terms(numbers).tolist() == [fewest[n] for n in numbers]


@pytest.mark.parametrize(
    ("low", "high", "bits"), [(-128, 127, 8), (0, 128, 9), (-129, 0, 9), (-1, 0, 1)]
)
def test_signed_width(low, high, bits):
    assert signed_width(low, high) == bits


@given(INTEGER_TAPS)
def test_the_graph_makes_every_tap_from_what_is_at_hand(taps):
    graph, depths = adder_graph(taps), {1: 0}
    for adder in graph.adders:
        assert adder.multiple == sum(t.sign * t.multiple << t.shift for t in adder.terms)
        assert adder.multiple not in depths
        depths[adder.multiple] = 1 + max(depths[term.multiple] for term in adder.terms)
    needed = set(odd_part(taps).tolist()) - {0}
    assert needed <= set(depths)
    assert graph.depth == max(depths.values())
    assert len(graph.adders) <= (count_terms(list(needed)) - 1).sum()


@pytest.mark.parametrize(
    ("taps", "adders"),
    [([1, -2, 64], 0), ([3, 6, -12], 1), ([45], 2), ([5, 45, 85], 3), ([29, 43], 3)],
)
def test_subexpressions_are_shared(taps, adders):
    assert len(adder_graph(taps).adders) == adders


def test_hundreds_of_wide_constants_still_share():
    taps = np.random.default_rng(1).integers(2**23, size=300)
    assert len(adder_graph(taps).adders) < (count_terms(taps) - 1).sum() / 3


@pytest.mark.parametrize(("taps", "total"), [([4], 0), ([-1, 0, 3, 0, -1], 3), ([-1, -1], 2)])
def test_the_total_includes_the_sums_and_a_negation(taps, total):
    assert adder_graph(taps).total_adders == total


@given(st.lists(st.integers(-90, 90), min_size=1, max_size=5).filter(any))
def test_no_input_at_all_overflows_a_register(taps):
    circuit, (least, most) = datapath(taps, 2), input_range(2)
    outputs = []
    for samples in itertools.product(range(least, most + 1), repeat=len(taps)):
        held = 0
        for stage in circuit.stages:
            sign, multiple, shift = stage.product or (0, 0, 0)
            held = stage.carried * held + (sign * multiple << shift) * samples[stage.tap]
            assert signed_width(held, held) <= stage.width
        assert held == np.dot(taps, samples)
        outputs.append(held)
    assert circuit.output_range == (min(outputs), max(outputs))
