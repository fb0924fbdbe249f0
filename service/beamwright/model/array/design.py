"""An array as it is built."""

from dataclasses import dataclass

import numpy as np

from beamwright.model.units import Complexes, Floats, Ints


@dataclass(frozen=True)
class ArrayDesign:
    """Positions, one row an element, and per beam and element the weight that it really radiates.

    Amplitude and phase stay apart because a true time delay is not wrapped.
    """

    positions: Floats
    amplitude: Floats
    phase_deg: Floats
    # Device codes, per beam and element, where the problem has such parts.
    attenuator_codes: Ints | None = None
    phase_codes: Ints | None = None
    # After thinning: which of the given positions each element stands on.
    channels: Ints | None = None

    @property
    def count(self) -> int:
        return len(self.positions)

    @property
    def aperture(self) -> float:
        return float(np.ptp(self.positions, axis=0).max())

    @property
    def weights(self) -> Complexes:
        """At the centre frequency."""
        return np.asarray(self.amplitude * np.exp(1j * np.radians(self.phase_deg)))
