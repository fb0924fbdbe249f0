"""What a program asks of the main lobe: that it points where it should, and falls steadily."""

import math

import numpy as np

from beamwright.model.array.mask import frame
from beamwright.model.array.problem import Excitation
from beamwright.model.heal.problem import POINTING_TOLERANCE_DEG
from beamwright.model.units import Complexes, Floats
from beamwright.solvers.convex.program import Cones
from beamwright.solvers.heal.control import HARD
from beamwright.solvers.heal.exchange import Draft
from beamwright.solvers.heal.scene import Scene, field_of

_KEYS = -(1 << 20)
# Toward its edge a steady lobe falls at least as fast as exp(-this x (share of its reach)^2).
_LEAST_FALL = 1.0


def guards(scene: Scene, tolerance_deg: float) -> tuple[Complexes, Floats]:
    """Rows toward directions round the centre, and how far the intact beam has fallen at each.

    If none is above the centre, the peak is within the tolerance, and within 1 % of the width.
    """
    if not scene.pointed:
        return np.empty((0, len(scene.positions)), complex), np.empty(0)
    azimuth = np.array([0.0, 180.0]) if scene.linear else np.arange(8) * 45.0
    tolerance_deg = min(tolerance_deg, scene.width_deg(scene.intact.null) / 100)
    away = math.radians(2 * tolerance_deg) * (1 if scene.linear else 0.8)
    cos, sin = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
    ring = np.column_stack([math.sin(away) * cos, math.sin(away) * sin, cos * 0 + math.cos(away)])
    directions = ring @ frame(*(scene.problem.steer_deg or (0, 0))).T
    directions = directions[directions[:, 2] >= 0]
    offset = (directions - scene.centre) @ scene.positions.T
    spread = np.cov(offset, aweights=np.abs(scene.focused) + 1e-6, bias=True) if len(offset) else 0
    return scene.rows(directions), np.maximum(2 * np.pi**2 * np.diag(np.atleast_2d(spread)), 1e-9)


class Beam:
    """Where phases can be set the peak is put on the centre; otherwise it may use the tolerance."""

    def __init__(self, scene: Scene, excitation: Excitation) -> None:
        self._scene = scene
        self._turns = turns = excitation in (Excitation.COMPLEX, Excitation.PHASE)
        self._guards, self._fall = guards(scene, POINTING_TOLERANCE_DEG * (0.1 if turns else 0.9))
        # A miss by a fraction of the smaller tolerance is none.
        self._weight = 0.002 if turns else 0.02

    def squint(self, weights: Complexes) -> float:
        """The strain on the pointing: above 1 where a guard is above the centre."""
        peak = field_of(self._scene.toward, weights)
        rise = (np.abs(self._guards @ weights) / peak - 1) / self._fall
        return 1 + self._weight * float(rise.max(initial=-1.0))

    def write(self, draft: Draft, weights: Complexes, steady_reach: float | None) -> None:
        toward = self._scene.toward
        drop = _in_phase(toward[None], weights) - _in_phase(self._guards, weights)
        signals = draft.add(drop / self._fall[:, None])
        keys = _KEYS - np.arange(len(signals))
        elastic = 1 / self._weight
        draft.cones.append(Cones.of(keys, (0, 0), (signals, 1), (HARD, elastic), -elastic))
        if self._turns and len(signals):
            # Slopes are taken at the centre's phase, and a turn of all weights would evade them.
            quadrature = (draft.add(_in_phase(toward[None], weights)), [1e4j, -1e4j])
            draft.cones.append(Cones.of(np.array([-4, -5]), outer=quadrature, constant=1))
        if steady_reach is not None:
            self._write_steady(draft, weights, steady_reach)

    def _write_steady(self, draft: Draft, weights: Complexes, reach: float) -> None:
        """Along each ray |F| is at most a share of Re(F e^-j phase) one step further in."""
        scene = self._scene
        azimuths = scene.azimuths if scene.linear else scene.azimuths[::3]
        share = np.linspace(0, 1, 25 if scene.linear else 13)
        rows = scene.rows(scene.rays.directions(azimuths[:, None], reach * share))
        signals = draft.add(rows.reshape(-1, len(weights))).reshape(rows.shape[:2])
        factor = np.exp(-1j * np.angle(rows[:, :-1] @ weights) - _LEAST_FALL * np.diff(share**2))
        seen = reach * share[1:] <= scene.rays.horizon(azimuths)[:, None]
        # The first step is left to the pointing.
        seen[:, 0] = False
        inner, outer = (signals[:, 1:][seen], 10), (signals[:, :-1][seen], 10 * factor[seen])
        keys = 2 * _KEYS - np.arange(seen.sum())
        draft.cones.append(Cones.of(keys, inner, outer, (HARD, 1), -1))


def _in_phase(rows: Complexes, weights: Complexes) -> Complexes:
    """Turns each row so that its response to these weights is real."""
    return np.asarray(rows * np.exp(-1j * np.angle(rows @ weights))[:, None])
