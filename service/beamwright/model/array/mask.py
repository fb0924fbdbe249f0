"""Bounds on a radiation pattern."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamwright.model.units import Floats


def direction(theta_deg: ArrayLike, phi_deg: ArrayLike = 0.0) -> Floats:
    """Unit vectors, on a new last axis. Theta is measured from +z and phi from +x."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


@dataclass(frozen=True)
class Region:
    """Bounds, in dB below the pattern's peak, over a box in theta and phi, edges included.

    A linear array's regions have a signed theta and phi fixed at 0. A mirrored region of a spec
    becomes two of these, with the same `index`.
    """

    theta_deg: tuple[float, float]
    phi_deg: tuple[float, float] = (0.0, 0.0)
    around_deg: tuple[float, float] = (0.0, 0.0)
    lower_db: float | None = None
    # At the lowest and the highest theta, and linear between them.
    upper_db: tuple[float, float] | None = None
    # The likelihood's tolerance, where the user sets it.
    sigma_db: float | None = None
    # Its place in the spec's mask.
    index: int = 0

    def directions(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Floats:
        """Unit vectors for angles that are measured from `around_deg`.

        The mask ignores those that fall behind the array, where z < 0.
        """
        tilt, turn = np.radians(self.around_deg)
        about_y = [[np.cos(tilt), 0, np.sin(tilt)], [0, 1, 0], [-np.sin(tilt), 0, np.cos(tilt)]]
        about_z = [[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
        return np.asarray(direction(theta_deg, phi_deg) @ (np.array(about_z) @ about_y).T)

    def upper_db_at(self, theta_deg: Floats) -> Floats:
        """The upper bound at these angles; infinite where the region has none."""
        if self.upper_db is None:
            return np.full(np.shape(theta_deg), np.inf)
        return np.asarray(np.interp(theta_deg, self.theta_deg, self.upper_db))


Mask = tuple[Region, ...]
