"""Coordinates round a beam. An azimuth, `across`, is in turns."""

import math
from dataclasses import dataclass

import numpy as np

from beamwright.model.jit import inlined, kernel
from beamwright.model.units import Floats


@dataclass(frozen=True)
class Rays:
    """Straight lines from the beam's centre in the plane of direction cosines.

    Distance along them is `reach`: the direction cosine times the spread of the aperture in that
    azimuth. In this measure a main lobe is round, and ends at about 0.3 to 0.5 whatever the array.
    """

    centre: Floats
    covariance: Floats

    def horizon(self, across: Floats) -> Floats:
        """Its reach."""
        return self.beyond(0, np.column_stack([across, 0 * across]))[1]

    def directions(self, across: Floats, reach: Floats | float) -> Floats:
        """They stop at the horizon."""
        across, reach = np.broadcast_arrays(across, reach)
        directions = _at_reaches(self.centre, self.covariance, across.flatten(), reach.flatten())
        return directions.reshape(*across.shape, 3)

    def beyond(self, reach: float, points: Floats) -> tuple[Floats, Floats]:
        """For azimuths and shares of the way to the horizon: directions, and its reach."""
        rows = np.ascontiguousarray(points).reshape(-1, 2)
        directions, horizon = _beyond(self.centre, self.covariance, rows, float(reach))
        return directions.reshape(*points.shape[:-1], 3), horizon.reshape(points.shape[:-1])


@inlined
def _ray(centre: Floats, covariance: Floats, across: float) -> tuple[float, float, float]:
    """The change of u and of v with reach, and the reach of the horizon."""
    u, v = math.cos(math.tau * across), math.sin(math.tau * across)
    spread = math.sqrt(
        covariance[0, 0] * u * u + 2 * covariance[0, 1] * u * v + covariance[1, 1] * v * v
    )
    outward = centre[0] * u + centre[1] * v
    return u / spread, v / spread, (math.sqrt(outward**2 + centre[2] ** 2) - outward) * spread


@inlined
def _lifted(u: float, v: float) -> tuple[float, float, float]:
    return u, v, math.sqrt(max(1 - u * u - v * v, 0.0))


@kernel
def _at_reaches(centre: Floats, covariance: Floats, across: Floats, reach: Floats) -> Floats:
    out = np.empty((len(across), 3))
    for k in range(len(across)):
        du, dv, horizon = _ray(centre, covariance, across[k])
        far = min(reach[k], horizon)
        out[k, 0], out[k, 1], out[k, 2] = _lifted(centre[0] + far * du, centre[1] + far * dv)
    return out


@kernel
def _beyond(
    centre: Floats, covariance: Floats, points: Floats, reach: float
) -> tuple[Floats, Floats]:
    """Directions a share of the way from a reach to the horizon, and the horizon's reach."""
    out, horizons = np.empty((len(points), 3)), np.empty(len(points))
    du = dv = horizon = 0.0
    for k in range(len(points)):
        if k == 0 or points[k, 0] != points[k - 1, 0]:
            du, dv, horizon = _ray(centre, covariance, points[k, 0])
        edge = min(reach, horizon)
        far, horizons[k] = edge + points[k, 1] * (horizon - edge), horizon
        out[k, 0], out[k, 1], out[k, 2] = _lifted(centre[0] + far * du, centre[1] + far * dv)
    return out, horizons
