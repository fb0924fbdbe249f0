"""The sets of directions in which a bound holds, and where in them a pattern comes closest to it.

A zone is the image of the unit square: `along` runs outward, and `across` turns in azimuth. A point
keeps its place in the square while the main lobe's edge moves, so it follows its sidelobe.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamwright.model.array.mask import Region
from beamwright.model.jit import kernel
from beamwright.model.units import Bools, Floats, from_db
from beamwright.solvers.heal.rays import Rays

Magnitude = Callable[[Floats], Floats]

# The names of the zones that are no region of the mask. A region's is its index.
SIDELOBES, UNDER_PEAK = -1, -2
_RIM_DENSITY = 8
_STENCIL = np.array([-1.0, 0.0, 1.0])


@dataclass(frozen=True)
class Zone(ABC):
    """Points are pairs of `across` and `along`, on the last axis."""

    name: int
    # Whether the bound is a lower one.
    floor: bool
    # The extent of the array in wavelengths. A sidelobe is about 1 / aperture wide.
    aperture: float
    linear: bool

    @abstractmethod
    def place(self, points: Floats) -> tuple[Floats, Floats]:
        """Unit vectors and their bounds, as field ratios. An infinite bound is none."""

    @abstractmethod
    def lattice(self, per_lobe: float) -> tuple[Floats, Floats]:
        """Even values of `across` and `along`."""

    def grid(self, per_lobe: float) -> Floats:
        across, along = self.lattice(per_lobe)
        points = np.empty((len(across), len(along), 2))
        points[..., 0], points[..., 1] = across[:, None], along
        return points

    def strain(self, magnitude: Magnitude, points: Floats) -> Floats:
        """How close the pattern is to the bound: 1 on it, and more beyond it."""
        directions, bound = self.place(points)
        ratio = magnitude(directions) / bound
        return 2 - ratio if self.floor else ratio

    def summits(self, magnitude: Magnitude, per_lobe: float) -> tuple[Floats, Floats]:
        """The points where the strain is locally highest, edges included, and the strain there."""
        grid = self.grid(per_lobe)
        strain = self.strain(magnitude, grid)
        tops = local_maxima(strain if self.linear else ridge_heights(strain), not self.linear)
        points = grid[tops & (strain >= min(strain.max(), 1.0) / 2)]
        step = 1 / np.maximum(np.array(strain.shape) - 1.0, 2)
        swept = not self.linear and len(grid) > 1
        offsets = np.empty((3 if swept else 1, 3, 2))
        offsets[..., 0], offsets[..., 1] = _STENCIL[:, None] if swept else 0, _STENCIL
        for size in (step, step / 2) if swept else (step,):
            inside = size * (swept, True)
            centres = np.clip(points, inside, 1 - inside)
            around = self.strain(magnitude, centres[:, None, None] + offsets * size)
            points = climb(around, points, centres, size)
        if swept:
            points = np.concatenate([points, self._on_rims(magnitude, len(grid), strain.max() / 2)])
        return points, self.strain(magnitude, points)

    def _on_rims(self, magnitude: Magnitude, azimuths: int, least: float) -> Floats:
        """The pattern may climb steeply into a rim, where a quadratic says little."""
        rims = np.stack(
            np.meshgrid(np.linspace(0, 1, _RIM_DENSITY * azimuths), [0.0, 1.0]), axis=-1
        )
        strain = self.strain(magnitude, rims)
        return np.asarray(rims[local_maxima(strain, False) & (strain > least)])

    def _count(self, span: float, per_lobe: float, spare_lobes: float) -> Floats:
        count = math.ceil((span * self.aperture + spare_lobes) * per_lobe) + 1 if span else 1
        return np.arange(count) / max(count - 1, 1)


@dataclass(frozen=True)
class Sector(Zone):
    """One bound of a region of the mask."""

    region: Region

    def place(self, points: Floats) -> tuple[Floats, Floats]:
        region = self.region
        (first, last), (start, stop) = region.theta_deg, region.phi_deg
        phi_deg = start + points[..., 0] * (stop - start)
        horizon_deg = np.array(90.0)
        if tilt := math.radians(region.around_deg[0]):
            sinking = math.sin(tilt) * np.cos(np.radians(phi_deg))
            horizon_deg = np.degrees(np.arctan2(math.cos(tilt), sinking))
        theta_deg = first + points[..., 1] * (np.clip(horizon_deg, first, last) - first)
        level_db = region.lower_db if self.floor else region.upper_db_at(theta_deg)
        bound = np.full(theta_deg.shape, from_db(np.asarray(level_db)))
        # Behind the array an upper bound does not hold, and a lower one is no longer reached.
        bound[np.broadcast_to(first > horizon_deg, bound.shape)] = 1e-9 if self.floor else np.inf
        return region.directions(theta_deg, phi_deg), bound

    def lattice(self, per_lobe: float) -> tuple[Floats, Floats]:
        first, last = np.radians(self.region.theta_deg)
        turn = np.ptp(np.radians(self.region.phi_deg)) * math.sin(min(last, math.pi / 2))
        # Lobes crowd together inside a broad null.
        return self._count(turn, per_lobe / 2, 4), self._count(last - first, per_lobe, 2)


@dataclass(frozen=True)
class Surround(Zone):
    """Everything beyond a reach from the beam's centre."""

    rays: Rays
    reach: float
    level: float
    # A ray that meets the horizon within this reach never leaves the main lobe.
    cut_off: float

    def place(self, points: Floats) -> tuple[Floats, Floats]:
        directions, horizon = self.rays.beyond(self.reach, points)
        return directions, np.where(horizon < self.cut_off, np.inf, self.level)

    def lattice(self, per_lobe: float) -> tuple[Floats, Floats]:
        along = self._count(1 + math.hypot(*self.rays.centre[:2]), per_lobe, 1)
        return np.array([0, 0.5]) if self.linear else self._count(math.tau, per_lobe / 2, 4), along


def ridge_heights(values: Floats) -> Floats:
    """Lifts each entry that tops its row or column to the crest of a cosine through its neighbours.

    Otherwise the summits of a ridge would seem to be wherever it passes close to the grid.
    """
    heights = values.copy()
    for line, lifted in ((values, heights), (values.T, heights.T)):
        before, middle, after = line[:-2], line[1:-1], line[2:]
        crest = (middle >= before) & (middle > after)
        before, middle, after = before[crest], middle[crest], after[crest]
        bend = np.maximum(4 * middle**2 - (before + after) ** 2, 1e-300)
        height = middle * np.sqrt(1 + (after - before) ** 2 / bend)
        lifted[1:-1][crest] = np.maximum(lifted[1:-1][crest], height)
    return heights


@kernel
def local_maxima(values: Floats, swept: bool) -> Bools:
    """Which entries top their neighbours in a row, and with `swept` those in the next rows too."""
    rows, columns = values.shape
    tops = np.ones((rows, columns), np.bool_)
    for i in range(rows):
        for j in range(columns):
            for row in range(max(i - swept, 0), min(i + swept + 1, rows)):
                for column in range(max(j - 1, 0), min(j + 2, columns)):
                    # Of equal neighbours the first counts.
                    earlier = row * columns + column < i * columns + j
                    other = values[row, column]
                    if other > values[i, j] or (earlier and other == values[i, j]):
                        tops[i, j] = False
    return tops


@kernel
def climb(around: Floats, points: Floats, centres: Floats, step: Floats) -> Floats:
    """Moves each point up the quadratic through a stencil of 3 x 3 or 1 x 3 values."""
    moved = np.empty_like(points)
    middle = around.shape[1] // 2
    for k in range(len(points)):
        f, row = around[k], around[k, middle]
        a = (points[k, 0] - centres[k, 0]) / step[0]
        b = (points[k, 1] - centres[k, 1]) / step[1]
        slope_a, bend_a = (f[-1, 1] - f[0, 1]) / 2, 2 * row[1] - f[0, 1] - f[-1, 1]
        slope_b, bend_b = (row[2] - row[0]) / 2, 2 * row[1] - row[0] - row[2]
        twist = (f[-1, 2] - f[-1, 0] - f[0, 2] + f[0, 0]) / 4
        for _ in range(8):
            if bend_b > 0:
                b = min(max((slope_b + twist * a) / bend_b, -1.0), 1.0)
            if bend_a > 0:
                a = min(max((slope_a + twist * b) / bend_a, -1.0), 1.0)
        moved[k, 0], moved[k, 1] = centres[k, 0] + a * step[0], centres[k, 1] + b * step[1]
    return moved
