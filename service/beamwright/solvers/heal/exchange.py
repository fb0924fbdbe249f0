"""The directions at which a program holds the pattern to its bounds."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from beamwright.model.units import Bools, Complexes, Floats, Ints
from beamwright.solvers.convex.program import Cones
from beamwright.solvers.heal.control import HARD, SOFT, Control
from beamwright.solvers.heal.scene import Scene, field_of
from beamwright.solvers.heal.zones import SIDELOBES, UNDER_PEAK, Zone

# A point leaves the set once its strain has been below a share of what is allowed in so many
# surveys running. A line's seeds keep the pattern in check, so it can let go at once.
_ON_A_LINE, _ELSEWHERE = (0.999, 1), (0.97, 3)


class Draft:
    """Collects a program's rows and cones. The count of rows fixes the other signals' numbers."""

    def __init__(self, variables: int, elements: int) -> None:
        # Until the rows are complete, the slacks are numbered from the end.
        self._after_rows = variables + elements
        self._rows: list[Complexes] = []
        self._count = 0
        self.cones: list[Cones] = []

    def add(self, rows: Complexes) -> Ints:
        """Returns the rows' signals."""
        self._rows.append(rows)
        self._count += len(rows)
        return np.arange(self._count - len(rows), self._count)

    def finish(self, control: Control, turn_rad: float, soft: float) -> tuple[Complexes, Cones]:
        """Adds the limits on the weights, and the least values of the slacks."""
        floors = Cones.of(np.array([-1, -2]), outer=([SOFT, HARD], 1), constant=[-soft, -1.0])
        cones = Cones.join([*self.cones, floors, *control.cones(self._count, turn_rad)])
        cones.signal[cones.signal < 0] += self._count + self._after_rows
        return np.concatenate(self._rows, dtype=self._rows[0].dtype), cones


@dataclass
class _Points:
    """Those of one zone. The seeds come first, and never leave."""

    zone: Zone
    rows: Complexes
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    keys: Ints = field(default_factory=lambda: np.empty(0, int))
    bounds: Floats = field(default_factory=lambda: np.empty(0))
    idle: Ints = field(default_factory=lambda: np.empty(0, int))
    seeds: int = 0

    def keep(self, which: Bools) -> None:
        if not which.all():
            self.points, self.keys = self.points[which], self.keys[which]
            self.rows, self.bounds, self.idle = (
                self.rows[which],
                self.bounds[which],
                self.idle[which],
            )


class WorkingSet:
    """Strains are measured against bounds that are tightened by twice the tolerance."""

    def __init__(self, scene: Scene, tolerance: float, care: float, exact: bool) -> None:
        self._scene = scene
        self._tolerance = tolerance
        self._exact = exact
        self._kind = np.complex128 if exact else np.complex64
        self._care = care
        self._serial = itertools.count(0, 1 << 20)
        self._sets: list[_Points] = []
        self._soft: frozenset[int] = frozenset()
        self._anchor = scene.toward
        self.floored = any(zone.floor for zone in scene.sectors)

    def peak(self, weights: Complexes) -> float:
        """The field that levels refer to."""
        return field_of(self._anchor, weights)

    def aim(self, zones: tuple[Zone, ...], soft: frozenset[int], weights: Complexes) -> None:
        """Takes on the zones of the next goal. Points stay where they are in their zone."""
        self._soft = soft
        if self._sets and self._sets[0].zone.name == zones[0].name:
            if self._sets[0].zone != zones[0]:
                moved = self._sets[0]
                moved.zone = zones[0]
                moved.rows, moved.bounds = self._placed(moved.zone, moved.points)
            return
        self._sets = [self._seeded(zone) for zone in zones]
        if not (self._exact and self._scene.linear and self._scene.pointed):
            self.survey(weights, 0.0, 0.9)

    def survey(self, weights: Complexes, soft: float, hard: float) -> tuple[float, float]:
        """Exchanges points, and returns the highest strains on the soft and on the hard bounds."""
        if not self._scene.pointed:
            self._follow_peak(weights)
        peak = self.peak(weights)
        magnitude = self._scene.magnitude(weights, peak)
        stays, patience = _ON_A_LINE if self._scene.linear and self._exact else _ELSEWHERE
        highest = {True: 0.0, False: 0.0}
        for entry in self._sets:
            zone = entry.zone
            is_soft = self._is_soft(zone)
            allowed = soft if is_soft else hard
            points, strain = self._scene.summits(zone, magnitude, self._care)
            strain = self._tightened(zone, strain)
            highest[is_soft] = max(highest[is_soft], strain.max(initial=0.0))
            ratio = np.abs(entry.rows @ (weights / peak).astype(entry.rows.dtype)) / entry.bounds
            near = self._tightened(zone, 2 - ratio if zone.floor else ratio) > stays * allowed
            near[: entry.seeds] = True
            entry.idle = np.where(near, 0, entry.idle + 1)
            entry.keep(entry.idle < patience)
            self._extend(entry, points[strain > allowed * (1 + self._tolerance / 2)])
        return highest[True], highest[False]

    def write(self, draft: Draft, weights: Complexes, soft_unit: float) -> None:
        """The bounds at every point, and the peak of at least 1 that they refer to."""
        for entry in self._sets:
            zone, signals = entry.zone, draft.add(entry.rows)
            if zone.floor:
                # |F| >= Re(F e^-j phase), with equality at the phase that F has now.
                phase = np.exp(-1j * np.angle(entry.rows @ weights))
                outer = (signals, phase / entry.bounds)
                constant = -2 - 2 * self._tolerance
                draft.cones.append(Cones.of(entry.keys, (0, 0), outer, (HARD, 1), constant))
            else:
                slack, unit = (SOFT, soft_unit) if self._is_soft(zone) else (HARD, 1.0)
                inner = (signals, self._tightened(zone, 1 / self._aimed(entry)) / unit)
                draft.cones.append(Cones.of(entry.keys, inner, (slack, 1)))
        anchor = (draft.add(self._anchor[None]), np.exp(-1j * np.angle(self._anchor @ weights)))
        draft.cones.append(Cones.of(np.array([-3]), outer=anchor, constant=-1))

    def _is_soft(self, zone: Zone) -> bool:
        return zone.name in self._soft and not zone.floor

    def _tightened(self, zone: Zone, strain: Floats) -> Floats:
        if zone.name == UNDER_PEAK:
            return strain * (1 - self._tolerance / 2)
        return strain + 2 * self._tolerance if zone.floor else strain / (1 - 2 * self._tolerance)

    def _aimed(self, entry: _Points) -> Floats:
        """An iterative solver's error is the same at every level, so it aims below a deep null."""
        if self._exact:
            return entry.bounds
        error = self._tolerance / 100
        deep = entry.bounds < 1e-3
        return np.where(deep, np.maximum(entry.bounds - error, entry.bounds / 4), entry.bounds)

    def _follow_peak(self, weights: Complexes) -> None:
        everywhere = self._sets[0].zone
        points, strain = self._scene.summits(everywhere, self._scene.magnitude(weights))
        self._anchor = self._scene.rows(everywhere.place(points[strain.argmax()][None])[0])[0]

    def _seeded(self, zone: Zone) -> _Points:
        """A line starts with a coarse grid. A panel starts with the rim of each zone alone."""
        entry = _Points(zone, np.empty((0, len(self._scene.positions)), self._kind))
        if zone.name != UNDER_PEAK:
            grid = zone.grid(2.0 if self._exact else 1.0)
            if not zone.linear and not zone.floor:
                rim = grid[:: max(len(grid) // 24, 1)]
                grid = rim[:, :1] if zone.name == SIDELOBES else rim[:, [0, -1]]
            self._extend(entry, grid.reshape(-1, 2))
            entry.seeds = len(entry.points)
        return entry

    def _extend(self, entry: _Points, points: Floats) -> None:
        points = points[np.isfinite(entry.zone.place(points)[1])] if len(points) else points
        if len(points):
            rows, bounds = self._placed(entry.zone, points)
            entry.points = np.concatenate([entry.points, points])
            entry.keys = np.concatenate([entry.keys, next(self._serial) + np.arange(len(points))])
            entry.rows = np.concatenate([entry.rows, rows])
            entry.bounds = np.concatenate([entry.bounds, bounds])
            entry.idle = np.concatenate([entry.idle, np.zeros(len(points), int)])

    def _placed(self, zone: Zone, points: Floats) -> tuple[Complexes, Floats]:
        directions, bounds = zone.place(points)
        return self._scene.rows_in_blocks(directions, self._kind), bounds
