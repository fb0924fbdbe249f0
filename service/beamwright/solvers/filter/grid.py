"""The frequencies at which a search tests the mask, and the linear programs on them."""

from dataclasses import dataclass, replace

import numpy as np

from beamwright.model.filter.problem import FilterProblem
from beamwright.model.units import Floats, Ints
from beamwright.solvers.filter.family import Family
from beamwright.solvers.filter.simplex import Program, Vertices

_POINTS_PER_TAP = 10
_SUBDIVISIONS = np.array([-3, -2, -1, 1, 2, 3]) / 6


@dataclass(frozen=True)
class Grid:
    """Points for those filters of a family that use only some taps of the half."""

    problem: FilterProblem
    family: Family
    taps: Ints
    frequencies: Floats
    # For each point: its index in the problem's regions, and the distance to its neighbours.
    regions: Ints
    spacings: Floats

    @classmethod
    def covering(
        cls, problem: FilterProblem, family: Family, taps: Ints, density: float = _POINTS_PER_TAP
    ) -> "Grid":
        """Points crowd towards the edges of each region, as a filter's ripples do."""
        points = []
        # A peak at the ceiling of a transition has to be found to within the passband's ripple.
        closer = float(np.clip(0.35 / np.sqrt(problem.ripple), 1, 4))
        for at, band in enumerate(problem.regions):
            width = band.stop - band.start
            count = density * (taps.max() + 2) * width * (1 if at < len(problem.bands) else closer)
            even = np.linspace(0, 1, int(count) + 7)
            points.append(band.start + width * (0.3 * even + 0.35 * (1 - np.cos(np.pi * even))))
        regions = np.repeat(np.arange(len(points)), [len(region) for region in points])
        spacings = np.concatenate([np.gradient(region) for region in points])
        return cls(problem, family, taps, np.concatenate(points), regions, spacings)

    def active_points(self, vertex: Vertices) -> Ints:
        """Where the first vertex touches the mask."""
        points = vertex.active[0] // 2 - vertex.active.shape[1]
        return np.asarray(points[points >= 0])

    def refined(self, around: Ints) -> "Grid":
        """Appends closer points around these, since a peak may stand between two points."""
        regions = np.repeat(self.regions[around], len(_SUBDIVISIONS))
        edges = np.array([(band.start, band.stop) for band in self.problem.regions])[regions]
        added = self.frequencies[around, None] + self.spacings[around, None] * _SUBDIVISIONS
        return replace(
            self,
            frequencies=np.r_[self.frequencies, np.clip(added.ravel(), *edges.T)],
            regions=np.r_[self.regions, regions],
            spacings=np.r_[self.spacings, np.repeat(self.spacings[around], len(_SUBDIVISIONS)) / 6],
        )

    def program(self, by_margin: bool = False) -> Program:
        """The excess is a share of each band's ripple or, by margin, of its level."""
        problem, rows = self.problem, []
        for at, band in enumerate(problem.regions):
            if band.passes:
                lower, upper = sorted(self.family.signs[at] * b for b in (band.lower, band.upper))
            else:
                lower, upper = -band.upper, band.upper
            width = band.width if at < len(problem.bands) else problem.ripple
            rows.append((lower, upper, band.upper if by_margin else width, 1 / width))
        columns = np.ascontiguousarray(np.array(rows)[self.regions].T)
        basis = self.family.basis(self.taps, self.frequencies)
        return Program(np.ascontiguousarray(basis.T), basis.astype(np.float32), *columns)
