"""What a user asks of an array. Lengths are in wavelengths at the centre frequency."""

from dataclasses import dataclass
from enum import Enum, auto

from beamwright.model.array.element import ElementPattern
from beamwright.model.array.geometry import is_linear
from beamwright.model.array.hardware import Hardware
from beamwright.model.array.mask import Mask
from beamwright.model.units import Floats


class Excitation(Enum):
    """Which part of a weight may be set."""

    COMPLEX = auto()
    REAL = auto()
    AMPLITUDE = auto()
    PHASE = auto()


@dataclass(frozen=True)
class Line:
    """Free positions on the x axis. Symmetry binds the positions, not the weights."""

    max_aperture: float
    symmetric: bool = False


@dataclass(frozen=True)
class Plane:
    """Free positions in the x-y plane."""

    max_width: float
    max_height: float


@dataclass(frozen=True)
class Sites:
    """Given positions, one row each. Thinning uses the fewest of them, otherwise all."""

    positions: Floats
    thin: bool = False


@dataclass(frozen=True)
class Beam:
    """A mask that gets its own set of weights."""

    mask: Mask
    name: str = ""


@dataclass(frozen=True)
class Bandwidth:
    """The masks hold over f0 (1 +- fraction / 2)."""

    fraction: float = 0.0
    true_time_delay: bool = False


@dataclass(frozen=True)
class ArrayProblem:
    """Masks, and the limits on the array that is to meet them."""

    layout: Line | Plane | Sites
    beams: tuple[Beam, ...]
    min_spacing: float = 0.0
    max_elements: int | None = None
    excitation: Excitation = Excitation.COMPLEX
    hardware: Hardware | None = None
    bandwidth: Bandwidth = Bandwidth()
    survive_failures: int = 0
    element: ElementPattern | None = None
    # Per beam: the largest amplitude over the smallest.
    max_amplitude_range_db: float | None = None
    # Per beam: the array factor's peak power over N times the sum of squared amplitudes.
    min_taper_efficiency: float | None = None
    # Only to state positions in metres as well.
    frequency_hz: float | None = None
    # Wavelengths per unit of length in the user's requests.
    length_scale: float = 1.0

    @property
    def linear(self) -> bool:
        """Whether the masks lie in the x-z plane, with a signed theta."""
        if isinstance(self.layout, Sites):
            return is_linear(self.layout.positions)
        return isinstance(self.layout, Line)
