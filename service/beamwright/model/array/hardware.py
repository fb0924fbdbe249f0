"""The weights that digital attenuators and phase shifters can make."""

from dataclasses import dataclass

from beamwright.model.units import Floats


@dataclass(frozen=True)
class Part:
    """The gain (a field ratio) and phase of a digital part, indexed by its device code."""

    gain: Floats
    phase_deg: Floats


@dataclass(frozen=True)
class Hardware:
    """A channel's weight is attenuator state x phase-shifter state x its calibration offset.

    Without an attenuator the amplitude is continuous; without a phase shifter, the phase.
    """

    attenuator: Part | None = None
    phase_shifter: Part | None = None
    # Indexed by channel: element n of a design, or position n of the given ones when thinning.
    calibration: Part | None = None
