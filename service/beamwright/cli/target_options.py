"""The flags that the commands for targets share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from beamwright.v1.array_pb2 import Weight
from beamwright.v1.heal_pb2 import Fault
from beamwright.v1.target_pb2 import Impairments

TargetName = Annotated[
    str, typer.Option("--target", metavar="NAME", help="sim, nec, rtl or one of the bench file.")
]
BenchFile = Annotated[
    Path | None,
    typer.Option("--bench", metavar="FILE", help="A bench file, for an embedded service."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Work out and check the codes, and touch no device.")
]
JunitFile = Annotated[
    Path | None, typer.Option("--junit", metavar="FILE", help="Write the verdict as JUnit XML.")
]


def _option(help: str, metavar: str, **settings: Any) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Simulated errors", **settings)


@dataclass(frozen=True)
class Errors:
    """What is wrong with a simulated array."""

    gain_error_db: Annotated[float | None, _option("Per channel, rms.", "DB")] = None
    phase_error_deg: Annotated[float | None, _option("Per channel, rms.", "DEGREES")] = None
    noise_db: Annotated[
        float | None, _option("Per reading, against one channel at full gain.", "DB")
    ] = None
    dead: Annotated[
        list[int] | None, _option("A dead element, from 0. Repeatable.", "N", min=0, max=2**31 - 1)
    ] = None
    stuck: Annotated[
        list[str] | None, _option("A stuck element. Repeatable.", "N:AMPLITUDE:DEGREES")
    ] = None
    seed: Annotated[
        int | None, _option("Fixes the errors and the noise.", "N", min=0, max=2**64 - 1)
    ] = None

    def message(self) -> Impairments | None:
        """None if no flag was given."""
        if all(value is None or value == [] for value in vars(self).values()):
            return None
        faults = [*(Fault(index=n) for n in self.dead or ()), *map(_stuck, self.stuck or ())]
        return Impairments(
            seed=self.seed or 0,
            gain_error_db=self.gain_error_db or 0,
            phase_error_deg=self.phase_error_deg or 0,
            noise_db=self.noise_db,
            faults=faults,
        )


def _stuck(text: str) -> Fault:
    try:
        index, amplitude, phase_deg = text.split(":")
        weight = Weight(amplitude=float(amplitude), phase_deg=float(phase_deg))
        return Fault(index=int(index), stuck=weight)
    except ValueError:
        message = f"{text!r} is not an element, an amplitude and a phase, as in 4:0.25:45"
        raise typer.BadParameter(message, param_hint="--stuck") from None
