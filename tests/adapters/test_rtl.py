import json

import pytest

from beamwright.adapters import DeviceError, SpecError, rtl
from beamwright.client import read_design, read_spec
from beamwright.v1.problem_pb2 import Design
from tests.support import EXAMPLES, PUBLISHED, needs
from tests.support.bench import verify
from tests.support.cli import invoke

SPEC, RESULT = EXAMPLES / "fir-spot-40.yaml", PUBLISHED / "fir-spot-40.chan.json"
PROBLEM, DESIGN = read_spec(SPEC), read_design(RESULT)


@needs("iverilog")
def test_the_spec_is_judged_on_the_simulated_response(service):
    run = invoke("verify", SPEC, RESULT, "--target", "rtl", "--json", server=service)
    verification = json.loads(run.stdout)
    assert run.exit_code == 0
    assert verification["margin_db"] == pytest.approx(0.032, abs=1e-3)
    assert verification["measured"]["design"]["filter"]["taps"] == DESIGN.filter.taps


@needs("iverilog")
def test_a_corrupted_tap_in_the_design_misses_the_mask():
    taps = list(DESIGN.filter.integer_taps)
    taps[8] = taps[-9] = taps[8] + 4
    verification = verify(PROBLEM, Design(filter={"integer_taps": taps}), "rtl")
    assert not verification.meets_spec
    assert verification.margin_db < -3


@needs("iverilog")
@pytest.mark.parametrize(
    ("right", "wrong", "part"),
    [
        ("+ {{4{times37", "- {{4{times37", "the impulse"),
        # The top bit of a sum only matters where the input is at its worst.
        ("= sum0;", "= {sum0[24], sum0[24:0]};", "the highest input"),
        ("if (in_valid) ", "", "the noise"),
        ("sum3 <= 26'd0;", "", "the impulse"),
    ],
    ids=["tap", "overflow", "pause", "reset"],
)
def test_corrupted_verilog_fails(monkeypatch, right, wrong, part):
    write_module = rtl.write_module

    def corrupted(*arguments):
        assert right in write_module(*arguments)
        return write_module(*arguments).replace(right, wrong, 1)

    monkeypatch.setattr(rtl, "write_module", corrupted)
    verification = verify(PROBLEM, DESIGN, "rtl")
    assert not verification.meets_spec
    assert "differs from the integer model" in verification.failures[0]
    assert f"in {part}," in verification.failures[0]


def test_without_the_simulator_the_message_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DeviceError, match="apt-get install iverilog"):
        verify(PROBLEM, DESIGN, "rtl")


@pytest.mark.parametrize(
    ("name", "words"), [("fir-sparse-60", "add spot"), ("sector", "sim or nec")]
)
def test_what_has_no_verilog_is_refused(name, words):
    problem, design = (
        read_spec(EXAMPLES / f"{name}.yaml"),
        read_design(PUBLISHED / f"{name}.chan.json"),
    )
    with pytest.raises(SpecError, match=words):
        verify(problem, design, "rtl")
