"""The points at which the solvers test a mask. Their density follows the aperture."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np

from beamwright.model.array.mask import Mask, Region, visible_space
from beamwright.model.array.problem import ArrayProblem, Excitation, Sites
from beamwright.model.units import Floats, Ints, from_db

# Chan's tolerances (4.3.1): this for a sidelobe, and a share of the ripple in the main beam.
_SIGMA_DB = 0.5
_SIGMA_PER_RIPPLE = 0.4


@dataclass(frozen=True)
class Probes:
    """Directions and frequencies, each with the tightest bounds that hold there."""

    directions: Floats
    ratio: Floats
    lower_db: Floats
    upper_db: Floats
    sigma_db: Floats
    gain: Floats
    delay: Floats

    @cached_property
    def bearings(self) -> Floats:
        """The path difference per wavelength of position."""
        return self.directions * self.ratio[:, None]

    @cached_property
    def table(self) -> Floats:
        """The rows that the fitting kernels read."""
        rows = [*self.bearings.T, self.delay, self.gain, from_db([self.lower_db, self.upper_db])]
        return np.ascontiguousarray(np.vstack(rows))

    def __len__(self) -> int:
        return len(self.ratio)

    def take(self, indices: Ints) -> "Probes":
        return Probes(*(getattr(self, item.name)[indices] for item in fields(self)))

    def join(self, other: "Probes") -> "Probes":
        names = (item.name for item in fields(self))
        return Probes(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


def probes_at(problem: ArrayProblem, mask: Mask, directions: Floats, ratio: Floats) -> Probes:
    """Looks up the bounds toward unit vectors."""
    lower_db, upper_db, sigma_db = np.full((3, len(directions)), [[-np.inf], [np.inf], [np.inf]])
    for region in mask:
        inside, theta_deg = region.locate(directions, problem.linear)
        upper_db[inside] = np.minimum(upper_db[inside], region.upper_db_at(theta_deg[inside]))
        sigma_db[inside] = np.minimum(sigma_db[inside], _sigma_db(region))
        if region.lower_db is not None:
            lower_db[inside] = np.maximum(lower_db[inside], region.lower_db)
    gain = problem.element.gain(directions) if problem.element else np.ones(len(directions))
    delay = ratio if problem.bandwidth.true_time_delay else np.ones(len(directions))
    return Probes(directions, ratio, lower_db, upper_db, sigma_db, gain, delay)


def cover(
    problem: ArrayProblem, mask: Mask, step: float, frequencies: int = 3, fold: bool = True
) -> Probes:
    """The visible space at a step in direction cosines, and the edges of every region."""
    fraction = problem.bandwidth.fraction
    step /= 1 + fraction / 2
    if problem.linear:
        directions = _cut(mask, step)
    else:
        edges = [_outline(region, step / 2) for region in (*mask, visible_space(False))]
        directions = np.vstack([_dome(step) if _has_depth(problem) else _disc(step), *edges])
        directions = directions[directions[:, 2] > -1e-12]
    probes = probes_at(problem, mask, directions, np.ones(len(directions)))
    if fold and _is_even(problem):
        probes = _folded(problem, mask, probes)
    if not fraction:
        return probes
    ratios = 1 + fraction * np.linspace(-0.5, 0.5, frequencies)
    directions = np.tile(probes.directions, (frequencies, 1))
    return probes_at(problem, mask, directions, np.repeat(ratios, len(probes)))


def _sigma_db(region: Region) -> float:
    if region.sigma_db is not None:
        return region.sigma_db
    if region.lower_db is None:
        return _SIGMA_DB
    return float(np.clip(-region.lower_db * _SIGMA_PER_RIPPLE, _SIGMA_DB / 10, _SIGMA_DB))


def _has_depth(problem: ArrayProblem) -> bool:
    return isinstance(problem.layout, Sites) and bool(np.ptp(problem.layout.positions[:, 2]))


def _is_even(problem: ArrayProblem) -> bool:
    """Real weights in a plane give the same level at (u, v) and (-u, -v)."""
    real = problem.excitation in (Excitation.REAL, Excitation.AMPLITUDE)
    delayed = problem.bandwidth.true_time_delay
    hardware = problem.hardware
    parts = (hardware.attenuator, hardware.calibration) if hardware else ()
    skewed = any(part is not None and part.phase_deg.any() for part in parts)
    return real and not (delayed or skewed or _has_depth(problem))


def _folded(problem: ArrayProblem, mask: Mask, probes: Probes) -> Probes:
    """Drops one half's points where the opposite point asks the same."""
    opposite = probes_at(problem, mask, probes.directions * [-1, -1, 1], probes.ratio)
    names = ("lower_db", "upper_db", "gain")
    if not all(np.allclose(getattr(probes, name), getattr(opposite, name)) for name in names):
        return probes
    halves = (
        probes.directions[:, :2] * np.where(probes.directions @ [1, 1e-3, 0] < 0, -1, 1)[:, None]
    )
    return probes.take(np.unique(np.round(halves @ [1, 1j], 9), return_index=True)[1])


def _steps(low: float, high: float, step: float) -> Floats:
    return np.linspace(low, high, int(np.ceil((high - low) / step)) + 1)


def _cut(mask: Mask, step: float) -> Floats:
    """Even steps in u from each edge to the next. A narrow region gets a few points too."""
    edges_deg = np.unique([-90, 0, 90, *(edge for region in mask for edge in region.theta_deg)])
    edges = np.sin(np.radians(edges_deg))
    spans = pairwise(edges)
    u = np.concatenate(
        [[-1], *(_steps(a, b, min(step, (b - a) / 2))[1:] for a, b in spans if b > a)]
    )
    return np.stack([u, 0 * u, np.sqrt(1 - u**2)], axis=1)


def _disc(step: float) -> Floats:
    """A hexagonal lattice in u and v."""
    reach = int(1.6 / step) + 1
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    u, v = (column + row / 2) * step, row * step * 0.75**0.5
    inside = u**2 + v**2 < 1
    u, v = u[inside], v[inside]
    return np.stack([u, v, np.sqrt(1 - u**2 - v**2)], axis=1)


def _dome(step: float) -> Floats:
    """Even steps in angle, for an array that is as long in z as it is across."""
    rings = (Region((t, t), (0, 360)) for t in _steps(0, 90, np.degrees(step)))
    return np.vstack([_outline(ring, step) for ring in rings])


def _outline(region: Region, step: float) -> Floats:
    (low, high), (start, stop) = region.theta_deg, region.phi_deg
    lines = []
    for theta_deg in {low, high}:
        halves = np.ceil(np.radians(stop - start) * abs(np.sin(np.radians(theta_deg))) / step / 2)
        phi_deg = np.linspace(start, stop, 2 * int(halves) + 1)
        lines.append(region.directions(theta_deg, phi_deg))
    if stop - start < 360 and high > low:
        theta = _steps(low, high, np.degrees(step))
        lines += [region.directions(theta, edge) for edge in {start, stop}]
    return np.vstack(lines)
