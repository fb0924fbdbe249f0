"""The main lobe and the highest sidelobe.

Along each ray from the peak, the main lobe ends at the first minimum below half power, or at the
horizon. A shallower minimum is ripple on a shaped beam.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from beamwright.model.array.extremes import Extreme, Extremes
from beamwright.model.array.mask import Mask, Region, frame
from beamwright.model.array.pattern import Pattern
from beamwright.model.units import Floats, to_db

HALF_POWER = math.sqrt(0.5)
# The peak's direction is off by the square root of this.
PEAK_TOLERANCE_DB = 1e-6

_PLANAR_RAYS = 64
_SAMPLES_PER_LOBE = 48
# Past this many samples, the step along a ray grows with the distance.
_EVEN_SAMPLES = 2048
_BLOCK = 192
_ZOOM = np.linspace(0, 1, 65)


@dataclass(frozen=True)
class Widths:
    """Of the main lobe, in one plane."""

    half_power_deg: float
    null_to_null_deg: float
    at_sidelobe_deg: float


@dataclass(frozen=True)
class Lobes:
    """The shape of a beam at the centre frequency."""

    peak: Extreme
    # A guaranteed upper bound and where it is nearly reached. None without a sidelobe.
    sidelobe_db: float | None
    sidelobe: Extreme | None
    # What lies outside the main lobe.
    outside: Mask
    # The highest level at which the main lobe ends. Only at the horizon can it pass the sidelobe.
    edge_db: float
    # In the plane through the peak and broadside, and for a planar array at right angles to that.
    widths: Widths
    cross_widths: Widths | None


class _Ray:
    """The main lobe along a great circle from the peak. Offsets are in radians."""

    def __init__(self, pattern: Pattern, peak: Extreme, axes: Floats, step: float) -> None:
        """`axes` holds the peak's direction and the direction of travel."""
        self._pattern, self._peak, self._axes = pattern, peak.level or 1.0, axes
        horizon = math.atan2(max(axes[0, 2], 0) + 1e-12, -axes[1, 2])
        self.offsets: Floats = np.zeros(1)
        self.levels: Floats = np.ones(1)
        self.has_minimum = False
        while self.offsets[-1] < horizon and not self.has_minimum:
            samples = len(self.offsets) + np.arange(_BLOCK)
            offsets = _EVEN_SAMPLES * step * np.sinh(samples / _EVEN_SAMPLES)
            self._extend(np.minimum(offsets[: np.searchsorted(offsets, horizon) + 1], horizon))

    def _level(self, offsets: Floats) -> Floats:
        directions = np.array([np.cos(offsets), np.sin(offsets)]).T @ self._axes
        return np.abs(self._pattern.field(directions)) / self._peak

    def _extend(self, offsets: Floats) -> None:
        """Adds samples, and ends the ray exactly at its minimum if they pass one."""
        offsets, levels = (
            np.append(self.offsets, offsets),
            np.append(self.levels, self._level(offsets)),
        )
        rising = np.flatnonzero((levels[:-1] < HALF_POWER) & (levels[1:] > levels[:-1] + 1e-14))
        if len(rising):
            self.has_minimum = True
            low, high = offsets[rising[0] - 1], offsets[rising[0] + 1]
            for _ in range(2):
                near = low + (high - low) * _ZOOM
                found = self._level(near)
                k = int(found.argmin())
                low, high = near[max(k - 1, 0)], near[min(k + 1, len(near) - 1)]
            before = offsets < near[k]
            offsets, levels = (
                np.append(offsets[before], near[k]),
                np.append(levels[before], found[k]),
            )
        self.offsets, self.levels = offsets, levels

    def crossing(self, level: float) -> float:
        """Where the main lobe first falls to a level, or else where it ends."""
        under = np.flatnonzero(self.levels[1:] <= level)
        if not len(under):
            return float(self.offsets[-1])
        low, high = self.offsets[under[0] : under[0] + 2]
        near = low + (high - low) * _ZOOM
        falling = np.minimum.accumulate(self._level(near))
        return float(np.interp(-level, -falling, near))


def find_lobes(pattern: Pattern) -> Lobes:
    """The peak, the sidelobe level and the widths."""
    pattern = replace(pattern, fraction=0.0, cut=pattern.linear)
    peak = _pointing(pattern)
    around_deg = (peak.theta_deg, peak.phi_deg)
    east, north, up = frame(*around_deg).T
    step = 1 / (_SAMPLES_PER_LOBE * _radiating_length(pattern))
    turns = np.linspace(0, 2 * np.pi, 2 if pattern.linear else _PLANAR_RAYS, endpoint=False)
    rays = [
        _Ray(pattern, peak, np.array([up, math.cos(turn) * east + math.sin(turn) * north]), step)
        for turn in turns
    ]
    extremes, sidelobe, bound = Extremes(pattern), None, 0.0
    outside = _beside(rays, peak.theta_deg) if pattern.linear else _around(rays, around_deg)
    for region in outside:
        floor = sidelobe.level if sidelobe else 0.0
        found = extremes.highest(region, floor=floor)
        sidelobe, bound = found if found.level > floor else sidelobe, max(bound, found.bound)
    level = min(bound / peak.level, 1.0) if sidelobe else 0.0
    half, quarter = len(rays) // 2, len(rays) // 4
    return Lobes(
        peak,
        float(to_db(level)) if sidelobe else None,
        sidelobe,
        tuple(outside),
        float(to_db(max(ray.levels[-1] for ray in rays))),
        _widths(rays[::half], level),
        None if pattern.linear else _widths(rays[quarter::half], level),
    )


def _pointing(pattern: Pattern) -> Extreme:
    """The peak. Broadside wins a tie, as with grating lobes, and has no azimuth."""
    peak = Extremes(pattern, PEAK_TOLERANCE_DB).peak()
    if abs(pattern.field(np.array([0.0, 0.0, 1.0]))) >= peak.level:
        return replace(peak, region_theta_deg=0.0, region_phi_deg=0.0)
    return peak


def _radiating_length(pattern: Pattern) -> float:
    """In wavelengths: the length of a uniform line whose amplitudes spread as far."""
    share = np.abs(pattern.weights) / (np.abs(pattern.weights).sum() or 1.0)
    offsets = pattern.positions - share @ pattern.positions
    return max(math.sqrt(12 * share @ (offsets**2).sum(axis=1)), 2.0)


def _beside(rays: list[_Ray], theta_deg: float) -> list[Region]:
    """What lies outside a linear array's main lobe."""
    right, left = (math.degrees(ray.offsets[-1]) for ray in rays)
    sides = Region((min(theta_deg + right, 90), 90)), Region((-90, max(theta_deg - left, -90)))
    return [side for side, ray in zip(sides, rays, strict=True) if ray.has_minimum]


def _around(rays: list[_Ray], around_deg: tuple[float, float]) -> list[Region]:
    """What lies outside a planar array's main lobe: a sector between each two rays."""
    width = 360 / len(rays)
    return [
        Region(
            (math.degrees(max(ray.offsets[-1], after.offsets[-1])), 180),
            (k * width, (k + 1) * width),
            around_deg,
        )
        for k, (ray, after) in enumerate(zip(rays, rays[1:] + rays[:1], strict=True))
        if ray.has_minimum and after.has_minimum
    ]


def _widths(opposite: list[_Ray], sidelobe: float) -> Widths:
    levels = (HALF_POWER, -1.0, sidelobe)
    return Widths(*(math.degrees(sum(ray.crossing(level) for ray in opposite)) for level in levels))
