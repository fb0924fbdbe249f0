import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from beamwright.model.errors import SpecError
from beamwright.model.filter.design import FilterDesign
from beamwright.model.filter.shift_add import adder_graph
from beamwright.outputs.exports.fpga import write_verilog
from beamwright.outputs.exports.options import ExportOptions
from tests.support import needs
from tests.support.filters import INTEGER_TAPS, run_tool

TAPS = [-4, 0, 8, -21, 37, -192, 37, -21, 8, 0, -4]


def verilog(taps=TAPS, name="fir", **options):
    return write_verilog(FilterDesign.from_integers(taps, 0), ExportOptions(name, **options))


def simulated(folder, source):
    (folder / "any.v").write_text(source)
    assert run_tool(folder, "iverilog", "-g2005", "-Wall", "-o", "bench", "any.v") == (0, "")
    return run_tool(folder, "vvp", "bench")


def awkward_filters(test):
    for taps in ([1], [-1], [0, 0, -3, 0], [-1, -2, -1], [1, 0, -1], [-(2**31)] * 2, TAPS):
        test = example(taps, 2)(test)
    return settings(max_examples=12)(given(INTEGER_TAPS, st.integers(2, 64))(test))


@needs("iverilog")
def test_the_testbench_passes(tmp_path):
    @awkward_filters
    def check(taps, input_bits):
        status, output = simulated(tmp_path, verilog(taps, input_bits=input_bits, testbench=True))
        assert (status, output[:4]) == (0, "PASS")

    check()


@needs("iverilog")
@pytest.mark.parametrize(
    ("right", "wrong"),
    [("in_data, 2'b0}", "in_data, 2'b1}"), ("in_valid && !rst", "1'b1"), ("if (in_valid) ", "")],
)
def test_the_testbench_fails_a_broken_module(tmp_path, right, wrong):
    status, output = simulated(tmp_path, verilog(testbench=True).replace(right, wrong, 1))
    assert status == 1
    assert "FAIL in cycle" in output


@needs("verilator")
def test_verilator_has_no_warning(tmp_path):
    def lint(source, *flags):
        (tmp_path / "any.v").write_text(source)
        assert run_tool(tmp_path, "verilator", "--lint-only", "-Wall", *flags, "any.v") == (0, "")

    @awkward_filters
    def check(taps, input_bits):
        lint(verilog(taps, input_bits=input_bits))

    check()
    lint(verilog(name="verilator", testbench=True))
    lint(verilog(testbench=True), "--timing", "-DTESTBENCH")


@needs("yosys")
def test_synthesis_finds_the_reported_adders_and_no_multiplier(tmp_path):
    (tmp_path / "any.v").write_text(verilog(testbench=True))
    status, output = run_tool(
        tmp_path, "yosys", "-p", "read_verilog any.v; proc; check -assert; stat"
    )
    cells = {name: int(count) for name, count in re.findall(r"^ +\$(\w+) +(\d+)$", output, re.M)}
    assert status == 0
    assert set(cells) <= {"add", "sub", "neg", "dff", "mux", "logic_and", "logic_not"}
    assert (
        sum(cells.get(name, 0) for name in ("add", "sub", "neg")) == adder_graph(TAPS).total_adders
    )


@pytest.mark.parametrize(
    "name", ["a b", "1st", "x; endmodule", "x\n", "é", "module", "logic", "clk", "sum0", "a" * 65]
)
def test_a_name_that_would_not_stay_a_name_is_refused(name):
    with pytest.raises(SpecError, match=r"^name: "):
        verilog(name=name)
