"""What an export can be asked for."""

from dataclasses import dataclass

from beamwright.model.filter.datapath import DEFAULT_INPUT_BITS


@dataclass(frozen=True)
class ExportOptions:
    """Each format reads the fields that it has a use for."""

    # Of the Verilog module, or the prefix in C.
    name: str
    input_bits: int = DEFAULT_INPUT_BITS
    testbench: bool = False
    cmsis: bool = False
    # An array's beams, in order. Any text.
    beam_names: tuple[str, ...] = ()
