"""A problem as the solvers see it: its zones, its main lobe, and what the spec leaves unsaid."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.optimize import brentq

from beamwright.model.array.element import EmbeddedPatterns
from beamwright.model.array.extremes import peak
from beamwright.model.array.pattern import Pattern, steering_matrix
from beamwright.model.array.problem import Excitation
from beamwright.model.heal.problem import HORIZON_REACH, HealProblem
from beamwright.model.units import Bools, Complexes, Floats, Ints
from beamwright.solvers.heal.lattice import Lattice
from beamwright.solvers.heal.rays import Rays
from beamwright.solvers.heal.zones import (
    SIDELOBES,
    UNDER_PEAK,
    Magnitude,
    Sector,
    Surround,
    Zone,
)

_BLOCK = 256
_LATTICE_FLOOR_DB = -65.0
_PROFILE = np.linspace(0, 1, 129)


class Lobe(NamedTuple):
    """Reaches from the centre of a main lobe."""

    # Where it has fallen to a given level all round, or has ended above that level.
    edge: float
    # The nearest first minimum.
    null: float
    # Where the nearest sidelobe is half-way up.
    clear: float
    # The nearest place where the level rises while it is above the given one.
    stray: float


class Scene:
    """Positions are taken about their centre, where phases change least with direction."""

    def __init__(self, problem: HealProblem) -> None:
        self.problem = problem
        self.positions = problem.positions - problem.positions.mean(axis=0)
        self.linear = problem.linear
        self.aperture = max(float(np.ptp(self.positions, axis=0).max()), 1.0)
        # The density of a survey. A small panel can afford more, and its ridges need it.
        self._per_lobe = 10.0 if self.linear else float(np.clip(100 / self.aperture, 6, 16))
        self.pointed = problem.steer is not None
        intact = self.pattern(problem.weights)
        self.centre = np.array(peak(intact).direction if problem.steer is None else problem.steer)
        toward = steering_matrix(self.positions, self.centre, problem.element)
        self._scale = float(np.abs(toward).mean()) or 1.0
        self.toward = toward / self._scale
        # The intact amplitudes, all in phase toward the centre.
        self.focused = np.abs(problem.weights) * np.exp(-1j * np.angle(toward))
        self.rays = Rays(self.centre, _covariance(self.positions, np.abs(problem.weights)))
        self.azimuths = np.array([0, 0.5]) if self.linear else np.arange(48) / 48
        # The names of all zones that a spec can ask for.
        self.names = frozenset({SIDELOBES, *(region.index for region in problem.mask)})
        self.sectors = tuple(
            Sector(region.index, floor, self.aperture, self.linear, region)
            for region in problem.mask
            for floor in (False, True)
            if (region.lower_db is not None if floor else min(region.upper_db or [0]) < 0)
        )

    @cached_property
    def intact(self) -> Lobe:
        return self.lobe(self.focused, 0.0, 0.5)

    @cached_property
    def intact_level(self) -> float:
        """The intact array's sidelobe level as a field ratio, with room for a fit's tolerance."""
        surround = self.zones(1.0, self.intact.clear)[0]
        _, strain = surround.summits(self.magnitude(self.focused), 6)
        return float(np.clip(1.004 * strain.max(initial=0.0), 1e-5, 0.9))

    @cached_property
    def start(self) -> Complexes:
        """The damaged array, turned to the centre if it looks elsewhere and can be turned."""
        weights = self.problem.weights
        astray = abs(self.toward @ weights) < 0.9 * abs(self.toward @ self.focused)
        turns = self.problem.excitation in (Excitation.COMPLEX, Excitation.PHASE)
        return self.problem.with_faults(
            self.focused if astray and turns and self.pointed else weights
        )

    def pattern(self, weights: Complexes) -> Pattern:
        return Pattern(self.positions, weights, self.problem.element, cut=self.linear)

    def rows(self, directions: Floats) -> Complexes:
        """Each element's field, on a scale where it is about 1 toward the centre."""
        return steering_matrix(self.positions, directions, self.problem.element) / self._scale

    def rows_in_blocks(self, directions: Floats, kind: DTypeLike) -> Complexes:
        """As `rows`, without temporaries of the whole size."""
        rows = np.empty((len(directions), len(self.positions)), kind)
        for first in range(0, len(rows), _BLOCK):
            rows[first : first + _BLOCK] = self.rows(directions[first : first + _BLOCK])
        return rows

    def magnitude(self, weights: Complexes, reference: float | None = None) -> Magnitude:
        """The pattern over a level on the scale of `rows`: by default, its own at the centre."""
        reference = reference or field_of(self.toward, weights)
        pattern, lattice = self.pattern(weights / (reference * self._scale)), self._lattice
        element = self.problem.element
        if lattice is None or isinstance(element, EmbeddedPatterns):
            return lambda directions: np.abs(pattern.field(directions))

        def on_lattice(directions: Floats) -> Floats:
            factor = np.abs(lattice.field(pattern.weights, directions))
            return np.asarray(factor if element is None else factor * element.gain(directions))

        return on_lattice

    @cached_property
    def _lattice(self) -> Lattice | None:
        levels_db = [min(region.upper_db or [0]) for region in self.problem.mask]
        shallow = min([self.problem.sidelobe_db or 0, *levels_db]) > _LATTICE_FLOOR_DB
        return Lattice.of(self.positions) if shallow else None

    def zones(self, level: float | None, reach: float) -> tuple[Zone, ...]:
        """The mask, and a sidelobe ceiling; without one, that nothing tops the beam."""
        name, cut_off = SIDELOBES, min(0.85 * self.intact.null, HORIZON_REACH)
        cut_off *= not self.problem.ends_before_horizon
        if level is None:
            name, level, reach = UNDER_PEAK, 1.0, self.intact.null / 3 if self.pointed else 0.0
            cut_off = reach
        surround = Surround(
            name, False, self.aperture, self.linear, self.rays, reach, level, cut_off
        )
        return (surround, *self.sectors)

    def summits(self, zone: Zone, magnitude: Magnitude, care: float = 1.0) -> tuple[Floats, Floats]:
        """A lobe that rivals a pointed beam cannot hide from a coarse survey."""
        coarse = zone.name == UNDER_PEAK and self.pointed
        return zone.summits(magnitude, 3.0 if coarse else self._per_lobe * care**0.5)

    def lobe(self, weights: Complexes, level: float, reach: float) -> Lobe:
        """Follows the main lobe outward on every ray, to three times a likely reach."""
        reaches = 3 * reach * _PROFILE
        profile = self.magnitude(weights)(self.rays.directions(self.azimuths[:, None], reaches))
        # The peak may be a little to one side of the centre.
        rising = (np.diff(profile) > 1e-7) & (profile[:, 1:] < 0.99)
        minimum = _first(rising)
        past = np.arange(rising.shape[1]) > minimum[:, None]
        crest = _first(past & ~rising)
        edge = np.minimum(_first(profile[:, :-1] <= level), minimum)
        ended = self.rays.horizon(self.azimuths) > reaches[edge]
        return Lobe(
            float(reaches[edge[ended] if ended.any() else edge].max()),
            float(reaches[minimum].min()) if rising.any() else reach,
            float((reaches[minimum] + reaches[crest]).min() / 2),
            float(reaches[_first(rising & (profile[:, 1:] > level))].min()),
        )

    def width_deg(self, reach: float) -> float:
        """Of a main lobe of this reach, in the wider of its principal planes."""
        turn = 0.0 if self.linear else math.atan2(self.centre[1], self.centre[0]) / math.tau
        planes = np.array([[0, 0.5]] if self.linear else [[0, 0.5], [0.25, 0.75]])
        edges = self.rays.directions(turn + planes, reach)
        return float(np.degrees(np.arccos(np.clip(edges @ self.centre, -1, 1))).sum(axis=1).max())

    @cached_property
    def widest(self) -> float:
        """The largest reach that is allowed, or worth trying."""
        most = min(8 * self.intact.null, float(self.rays.horizon(self.azimuths).max()))
        # Without a stated ceiling the width is taken at the sidelobes, which may be under the edge.
        exact = self.linear and (self.problem.sidelobe_db is not None or not self.problem.hardware)
        allowed_deg = (self.problem.max_width_deg or math.inf) * (0.9997 if exact else 0.995)
        if self.width_deg(most) <= allowed_deg:
            return most
        return float(brentq(lambda reach: self.width_deg(reach) - allowed_deg, 0, most))


def field_of(row: Complexes, weights: Complexes) -> float:
    """The magnitude of one response, kept above zero so that levels can refer to it."""
    return float(abs(row @ weights)) or 1e-30


def _covariance(positions: Floats, amplitude: Floats) -> Floats:
    """Of the aperture in x and y, kept away from zero so that every ray has a measure."""
    covariance = np.cov(positions[:, :2].T, aweights=amplitude + 1e-6, bias=True)
    return np.asarray(covariance + 1e-6 * max(np.trace(covariance), 1.0) * np.eye(2))


def _first(flags: Bools) -> Ints:
    """Per row, the first column that is set, or one past the last."""
    return np.asarray(np.where(flags.any(axis=1), flags.argmax(axis=1), flags.shape[1]))
