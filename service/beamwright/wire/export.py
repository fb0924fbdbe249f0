"""Validates a request for an export, and writes the file."""

from beamwright.model.errors import SpecError
from beamwright.model.filter.datapath import DEFAULT_INPUT_BITS, MAX_INPUT_BITS, MIN_INPUT_BITS
from beamwright.outputs.exports import FORMATS, Format
from beamwright.outputs.exports.options import ExportOptions
from beamwright.v1.export_service_pb2 import ExportRequest
from beamwright.wire.array.design import read_design as read_array
from beamwright.wire.checks import nearest_name, require, within
from beamwright.wire.filter import design_from_proto as read_filter


def export(request: ExportRequest) -> str:
    """The whole file."""
    kind = request.design.WhichOneof("kind")
    if kind is None:
        raise SpecError("design", "is empty; give design.array or design.filter")
    chosen = _read_format(request, kind)
    design = (
        read_array(request.design.array, "design.array")
        if kind == "array"
        else read_filter(request.design.filter, None, "design.filter")
    )
    input_bits = request.input_bits if request.HasField("input_bits") else DEFAULT_INPUT_BITS
    options = ExportOptions(
        name=request.name or ("array" if kind == "array" else "fir"),
        input_bits=within(input_bits, "input_bits", MIN_INPUT_BITS, MAX_INPUT_BITS),
        testbench=request.testbench,
        cmsis=request.cmsis,
        beam_names=tuple(beam.name for beam in request.design.array.beams),
    )
    return chosen.writers[kind](design, options)


def _read_format(request: ExportRequest, kind: str) -> Format:
    name = request.format.lower()
    suitable = [known for known, entry in FORMATS.items() if kind in entry.writers]
    require(
        name in suitable,
        "format",
        f"{request.format[:40]!r} is not a format for {kind}s; {nearest_name(name, suitable)}",
    )
    given = {field.name for field, _ in request.ListFields()}
    for other, entry in FORMATS.items():
        for option in sorted(given.intersection(entry.options) - set(FORMATS[name].options)):
            raise SpecError(option, f"belongs to the format {other}; leave it out for {name}")
    return FORMATS[name]
