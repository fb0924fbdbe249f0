"""Targets: the simulators and devices that a design is pushed to and measured on.

The names exported here are public, for targets in other packages. The modules and subpackages
are private.
"""

from beamwright.adapters._protocol import (
    Array,
    Filter,
    Mismatch,
    Probe,
    Reading,
    State,
    Target,
    Traits,
)
from beamwright.client.files import Node as Settings
from beamwright.model.array.hardware import Hardware, Part
from beamwright.model.errors import DeviceError, SpecError

__all__ = [
    "Array",
    "DeviceError",
    "Filter",
    "Hardware",
    "Mismatch",
    "Part",
    "Probe",
    "Reading",
    "Settings",
    "SpecError",
    "State",
    "Target",
    "Traits",
]
