"""What every target must do."""

from contextlib import closing

import numpy as np
import pytest

from beamwright.adapters import Array, Filter, Probe, Reading
from beamwright.adapters._channels import commanded, quietest
from beamwright.model.array.geometry import line
from beamwright.model.array.mask import direction
from tests.support import needs
from tests.support.bench import STEERED, emulate, same_state, verify

DEVICES = ["switched", "range", "board", "phaser", "fir"]
ARRAYS = ["sim", pytest.param("nec", marks=needs("nec2c")), *DEVICES[:-1]]
FILTERS = ["sim", pytest.param("rtl", marks=needs("iverilog")), "fir"]
ARRAY, FILTER = Array(line(8, 0.5)), Filter(5, bits=8)


@pytest.fixture(scope="module")
def emulation(tmp_path_factory):
    with emulate(tmp_path_factory.mktemp("bench"), *DEVICES) as running:
        yield running


def with_subject(names, subject):
    params = [name if hasattr(name, "marks") else pytest.param(name) for name in names]
    kind = type(subject).__name__
    return [
        pytest.param((p.values[0], subject), marks=p.marks, id=f"{p.values[0]}-{kind}")
        for p in params
    ]


@pytest.fixture(params=with_subject(ARRAYS, ARRAY) + with_subject(FILTERS, FILTER))
def target(request, emulation):
    name, subject = request.param
    with closing(emulation.bench[name].build(subject)) as built:
        yield built


def is_filter(target):
    return target.traits.reading in (Reading.SWEEP, Reading.IMPULSE)


def some_state(target, seed):
    random, size = np.random.default_rng(seed), target.traits.size
    if is_filter(target):
        return {"taps": np.pad(random.integers(1, 100, 5), (0, size - 5)).astype(float)}
    draw = {"amplitude": lambda: random.uniform(0.2, 1, size), "enable": lambda: np.ones(size)}
    codes = lambda: random.integers(20, 60, size).astype(float)  # noqa: E731
    return {name: draw.get(name, codes)() for name in quietest(target.traits)}


def probe_for(target):
    if is_filter(target):
        return Probe(np.linspace(0, 1, 7))
    return Probe(np.linspace(0.99, 1.01, 3), direction([-30.0, 2.0, 50.0]))


def test_reads_back_what_was_written_even_after_closing(target):
    for seed in (1, 2):
        state = some_state(target, seed)
        target.write(state)
        assert same_state(target.read(), state)
    if target.traits.devices:
        target.close()
        assert same_state(target.read(), state)


def test_can_be_put_back_as_it_was_found(target):
    found = target.read()
    target.write(some_state(target, 3))
    target.write(found)
    assert same_state(target.read(), found)


def test_measures_what_was_written_and_leaves_it(target):
    state, probe, traits = some_state(target, 4), probe_for(target), target.traits
    target.write(state)
    readings = target.measure(probe)
    assert same_state(target.read(), state)

    if traits.reading is Reading.IMPULSE:
        expected, readings = np.trim_zeros(state["taps"]), np.trim_zeros(readings)
    elif traits.reading is Reading.SWEEP:
        expected = (
            np.exp(-1j * np.pi * np.outer(probe.frequencies, np.arange(5))) @ state["taps"][:5]
        )
    else:
        amplitude, phase_deg = commanded(traits.hardware, state)
        expected = np.tile(amplitude * np.exp(1j * np.radians(phase_deg)), (3, 1))
        if traits.reading is Reading.PATTERN:
            paths = probe.frequencies[:, None, None] * (probe.directions @ ARRAY.positions.T)
            expected = np.exp(2j * np.pi * paths) @ expected[0]
    assert readings.shape == expected.shape
    likeness = (
        abs(np.vdot(expected, readings)) / np.linalg.norm(expected) / np.linalg.norm(readings)
    )
    # Coupling is what nec is for.
    assert likeness > (0.98 if type(target).__name__ == "NecTarget" else 1 - 1e-9)


def test_building_a_device_connects_to_nothing(emulation):
    heard = [
        emulation.record(place.removeprefix("targets.")) for place in emulation.emulators.devices
    ]
    for name in DEVICES:
        target = emulation.bench[name].build(ARRAY)
        assert target.traits.devices
        target.close()
    assert not any(heard)


@pytest.mark.parametrize("name", ARRAYS)
def test_a_beam_steered_to_plus_20_is_measured_there(emulation, name):
    answer = verify(*STEERED, name, emulation.bench)
    assert answer.meets_spec
    # The beam is 15 degrees wide. Rounding to 6 bits moves it by 0.3, and coupling by 0.46.
    assert answer.measured.metrics.array.beams[0].peak.theta_deg == pytest.approx(20, abs=0.5)
    for trace in answer.patterns:
        assert trace.theta_deg[np.argmax(trace.level_db)] == pytest.approx(20, abs=2)
