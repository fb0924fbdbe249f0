"""Codes near given weights that keep the whole pattern within its bounds."""

import math
from dataclasses import dataclass

import numpy as np

from beamwright.model.array.extremes import peak
from beamwright.model.heal.problem import POINTING_TOLERANCE_DEG
from beamwright.model.units import Complexes, Floats
from beamwright.solvers.codes import Bounds, anneal
from beamwright.solvers.heal.beam import guards
from beamwright.solvers.heal.budget import Budget
from beamwright.solvers.heal.channels import Channels
from beamwright.solvers.heal.fit import Goal
from beamwright.solvers.heal.scene import Scene, field_of
from beamwright.solvers.heal.states import states_of
from beamwright.solvers.heal.zones import UNDER_PEAK, Magnitude, Zone

_EXCHANGES = 8
# Moves per element in one anneal, and the limit on moves times bounds.
_SWEEPS, _WORK = 4000, 5e8
# What a move costs apart from its bounds.
_MOVE_WORK = 300
# The annealer's bounds are this much tighter, for the summits move off its points.
_CLEARANCE = 0.003
_LEAST_MARGIN = 3e-4
# How a sidelobe that hides within the reach is ranked among misses.
_STRAY_STRAIN = 1.5
# Of the annealer's table of responses.
_MOST_ENTRIES = 1 << 24


@dataclass(frozen=True)
class Target:
    """The goal's zones, with the soft ones scaled by `ease`, and a limit on the loss."""

    goal: Goal
    start: Complexes
    ease: float = 1.0
    loss: float = math.inf

    def ease_of(self, zone: Zone) -> float:
        return self.ease if zone.name in self.goal.soft and not zone.floor else 1.0


class Rounder:
    """Remembers the last weights that reached a target, and until then the least strained."""

    def __init__(
        self, scene: Scene, channels: Channels, rng: np.random.Generator, budget: Budget
    ) -> None:
        self._scene, self._before, self._rng, self.budget = scene, channels.before, rng, budget
        self._guards, self._fall = guards(scene, 0.9 * POINTING_TOLERANCE_DEG)
        self.best, self._least_strain = channels.before, math.inf

    def noise(self, weights: Complexes) -> float:
        """The root mean square of the pattern that rounding adds, relative to the peak."""
        states = states_of(self._scene.problem, self._before, self._scene.problem.working)
        error = float(np.linalg.norm(states.weights(states.nearest(weights)) - weights))
        return max(error, 1e-6) / field_of(self._reference(weights), weights)

    def reach(self, target: Target) -> bool:
        """Anneals on a set of directions, adds the summits that it missed, and anneals again."""
        scene, goal, expired = self._scene, target.goal, self.budget.expired
        free = scene.problem.working if goal.free is None else goal.free
        states = states_of(scene.problem, self._before, free)
        zones, reference = scene.zones(goal.level, goal.reach), self._reference(target.start)
        codes, noise = states.nearest(target.start), self.noise(target.start)
        if expired():
            self.best = states.weights(codes) if self._least_strain == math.inf else self.best
            return False
        magnitude = scene.magnitude(target.start, field_of(reference, target.start))
        points = [self._in_danger(zone, target, magnitude, noise) for zone in zones]
        bounds, heat = self._pointing(reference, target.loss), 1.0
        for _ in range(_EXCHANGES):
            bounds = self._extended(bounds, zones, points, target, noise)
            moves = min(_SWEEPS * free.sum(), _WORK / (len(bounds.level) + _MOVE_WORK)) * heat**0.5
            codes, worst = anneal(states, bounds, codes, self._rng, int(moves), heat, expired)
            weights = states.weights(codes)
            strain, points = self._survey(zones, target, weights)
            if reached := strain <= 1 - _LEAST_MARGIN and worst <= _CLEARANCE:
                self.best, self._least_strain = weights, 0.0
            elif (strain := max(strain, 1 + worst / 2) * target.ease) < self._least_strain:
                self.best, self._least_strain = weights, strain
            if reached or worst > _CLEARANCE or expired():
                return reached
            heat = 0.1
        return False

    def _reference(self, weights: Complexes) -> Complexes:
        scene = self._scene
        return scene.toward if scene.pointed else scene.rows(peak(scene.pattern(weights)).direction)

    def _in_danger(self, zone: Zone, target: Target, magnitude: Magnitude, noise: float) -> Floats:
        """The summits, and the points of a grid that rounding might lift over their bound."""
        small = len(self._before) <= 256 and zone.linear
        grid = zone.grid(8 if small else 4).reshape(-1, 2)
        points = np.concatenate([self._scene.summits(zone, magnitude)[0], grid])
        directions, bound = zone.place(points)
        room = bound * target.ease_of(zone) - magnitude(directions)
        room *= -1 if zone.floor else 1
        near = np.flatnonzero(room < (8 if small else 3) * noise)
        return points[near[np.argsort(room[near])[: _MOST_ENTRIES // len(self._before)]]]

    def _pointing(self, reference: Complexes, loss: float) -> Bounds:
        responses, lower = self._guards.astype(np.complex64), np.zeros(len(self._guards), bool)
        level, scale = 1 - 0.02 * self._fall, np.sqrt(2 * self._fall)
        return Bounds(responses, reference, level, lower, scale, loss)

    def _extended(
        self,
        bounds: Bounds,
        zones: tuple[Zone, ...],
        points: list[Floats],
        target: Target,
        noise: float,
    ) -> Bounds:
        columns = [(bounds.responses, bounds.level, bounds.lower, bounds.scale)]
        for zone, added in zip(zones, points, strict=True):
            directions, level = zone.place(added)
            level, scale = self._aimed(zone, level * target.ease_of(zone), noise)
            rows = self._scene.rows_in_blocks(directions, np.complex64)
            columns.append((rows, level, np.full(len(level), zone.floor), scale))
        responses, level, lower, scale = map(np.concatenate, zip(*columns, strict=True))
        return Bounds(responses, bounds.reference, level, lower, scale, bounds.loss)

    def _aimed(self, zone: Zone, level: Floats, noise: float) -> tuple[Floats, Floats]:
        """The annealer's bounds, and scales on which rounding strains them all about alike."""
        near_peak = np.sqrt(level * min(10 * noise, 1.0))
        if zone.name == UNDER_PEAK:
            # The peak of a shaped beam may move to another ripple.
            return level * (1 if self._scene.pointed else 1 + 3 * noise), near_peak
        if zone.floor:
            return level + _CLEARANCE * near_peak**2 / level, near_peak
        # A null below the rounding error weighs no more than one at that level.
        return level * (1 - _CLEARANCE), np.maximum(level, noise)

    def _survey(
        self, zones: tuple[Zone, ...], target: Target, weights: Complexes
    ) -> tuple[float, list[Floats]]:
        """The highest strain, and per zone the summits that are near their bound or past it."""
        scene = self._scene
        magnitude = scene.magnitude(weights, field_of(self._reference(weights), weights))
        highest, near = 0.0, []
        for zone in zones:
            points, strain = self._scene.summits(zone, magnitude)
            strain /= target.ease_of(zone) * (1.01 if zone.name == UNDER_PEAK else 1.0)
            highest = max(highest, strain.max(initial=0.0))
            near.append(points[strain > 0.98])
        if (level := target.goal.level) is not None:
            lobe = scene.lobe(weights, level * target.ease_of(zones[0]), target.goal.reach)
            if lobe.stray < target.goal.reach:
                highest = max(highest, _STRAY_STRAIN)
        return highest, near
