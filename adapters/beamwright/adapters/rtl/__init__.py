"""The `rtl` target: a filter's exported Verilog, run in Icarus Verilog. Private."""

import numpy as np

from beamwright.adapters import Filter, Mismatch, Probe, Reading, Settings, SpecError, State, Traits
from beamwright.adapters._fields import whole
from beamwright.adapters.rtl.icarus import simulate
from beamwright.adapters.rtl.stimulus import Cycle, expected_outputs, stimulus
from beamwright.model.filter.datapath import (
    DEFAULT_INPUT_BITS,
    MAX_INPUT_BITS,
    MIN_INPUT_BITS,
    datapath,
)
from beamwright.model.units import Floats
from beamwright.outputs.verilog import write_module


class RtlTarget:
    """Checks every output bit against an integer model, and measures the impulse response."""

    def __init__(self, settings: Settings, subject: object) -> None:
        fields = settings.fields("input_bits")
        self._input_bits = DEFAULT_INPUT_BITS
        if "input_bits" in fields:
            self._input_bits = whole(fields["input_bits"], MIN_INPUT_BITS, MAX_INPUT_BITS)
        if not isinstance(subject, Filter):
            raise SpecError("target", "rtl simulates filters; for an array use sim or nec")
        if subject.bits is None:
            raise SpecError(
                "design.filter.integer_taps",
                "rtl needs integer taps; add spot: {bits: N} to the spec and solve it again",
            )
        self.traits = Traits(Reading.IMPULSE, size=subject.length, bits=subject.bits)
        self._taps: Floats = np.zeros(subject.length)

    def read(self) -> State:
        return {"taps": self._taps.copy()}

    def write(self, state: State) -> None:
        self._taps = np.array(state["taps"], dtype=float)

    def measure(self, probe: Probe) -> Floats:
        if not self._taps.any():
            return self._taps.copy()
        circuit = datapath(self._taps.astype(np.int64), self._input_bits)
        cycles = stimulus(circuit)
        outputs = simulate(write_module(circuit, "fir"), "fir", circuit, cycles)
        _compare(cycles, outputs, expected_outputs(circuit, cycles))
        impulse = [bits for c, bits in zip(cycles, outputs, strict=True) if c.part == "the impulse"]
        return np.array([_value(bits) for bits in impulse], dtype=float)

    def close(self) -> None:
        """Nothing stays open between simulations."""


def _value(bits: str) -> int:
    """out_data, from the bits of out_valid and out_data."""
    return int(bits[2:], 2) - (int(bits[1]) << len(bits) - 2)


def _compare(cycles: list[Cycle], outputs: list[str], expected: list[str]) -> None:
    wrong = [at for at, bits in enumerate(expected) if outputs[at] != bits]
    if wrong:
        at = wrong[0]
        found, wanted = (f"{bits[0]} and {bits[1:]}" for bits in (outputs[at], expected[at]))
        raise Mismatch(
            f"the Verilog differs from the integer model in {len(wrong)} of {len(cycles)} cycles;"
            f" the first is cycle {at}, in {cycles[at].part}, where out_valid and out_data"
            f" are {found}, not {wanted}"
        )
