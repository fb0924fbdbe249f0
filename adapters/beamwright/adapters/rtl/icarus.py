"""Compiles and runs a filter module with Icarus Verilog."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from beamwright.adapters import DeviceError
from beamwright.adapters.rtl.stimulus import Cycle
from beamwright.model.filter.datapath import Datapath

_TIMEOUT_S = 120
_HARNESS = """
module harness;
  reg clk = 0, rst, in_valid;
  reg [{input_bits}-1:0] in_data;
  reg [{input_bits}+1:0] inputs[0:{cycles}-1];
  wire out_valid;
  wire [{output_bits}-1:0] out_data;
  integer n;
  {name} dut (clk, rst, in_valid, in_data, out_valid, out_data);
  initial begin
    $readmemb("inputs.txt", inputs);
    for (n = 0; n < {cycles}; n = n + 1) begin
      {{rst, in_valid, in_data}} = inputs[n];
      #1 clk = 1;
      #1 clk = 0;
      $display("%b%b", out_valid, out_data);
    end
  end
endmodule
"""


def simulate(source: str, name: str, circuit: Datapath, cycles: list[Cycle]) -> list[str]:
    """The bits of out_valid and out_data after each cycle. An undefined one reads x or z."""
    bits = circuit.input_bits
    harness = _HARNESS.format(
        name=name, input_bits=bits, output_bits=circuit.output_bits, cycles=len(cycles)
    )
    inputs = (f"{c.reset:d}{c.valid:d}{c.data % (1 << bits):0{bits}b}\n" for c in cycles)
    with tempfile.TemporaryDirectory(prefix="beamwright-rtl-") as folder:
        Path(folder, "filter.v").write_text(source + harness)
        Path(folder, "inputs.txt").write_text("".join(inputs))
        _run(folder, "iverilog", "-g2005", "-o", "filter.vvp", "filter.v")
        outputs = _run(folder, "vvp", "-n", "filter.vvp").splitlines()
    if len(outputs) != len(cycles):
        raise DeviceError(f"vvp gave {len(outputs)} lines for {len(cycles)} cycles")
    return outputs


def _run(folder: str, name: str, *arguments: str) -> str:
    program = shutil.which(name)
    if program is None:
        raise DeviceError(
            f"rtl needs Icarus Verilog, and the service finds no {name} on its PATH;"
            " install it with `apt-get install iverilog` or `brew install icarus-verilog`"
        )
    try:
        run = subprocess.run(
            [program, *arguments], cwd=folder, capture_output=True, text=True, timeout=_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        raise DeviceError(f"{name} did not finish within {_TIMEOUT_S} s") from None
    if run.returncode:
        raise DeviceError(f"{name} ended with status {run.returncode}: {run.stderr.strip()[:500]}")
    return run.stdout
