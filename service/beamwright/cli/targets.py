"""`beamwright targets`."""

from beamwright.cli.console import table
from beamwright.cli.options import Output, Service
from beamwright.cli.target_options import BenchFile
from beamwright.v1.target_service_pb2 import ListTargetsResponse


def targets(service: Service, output: Output, bench: BenchFile = None) -> None:
    """List the simulators and devices that a design can be verified on."""
    with service.connect(bench) as client:
        found = client.list_targets()
    rows = [(t.name, t.kind, "yes" if t.hardware else "no", t.description) for t in found]
    header = ["name", "kind", "hardware", "description"]
    output.show(ListTargetsResponse(targets=found), table(header, rows, text=4))
