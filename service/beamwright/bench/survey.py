"""Where to measure a pattern, and what the readings say."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from beamwright.model.array.element import EmbeddedPatterns
from beamwright.model.array.mask import Mask, Region, angles, direction, frame
from beamwright.model.array.pattern import Pattern, steering_matrix
from beamwright.model.errors import LimitError
from beamwright.model.units import Complexes, Floats, to_db

MAX_DIRECTIONS = 500_000
# Readings for each lobe: along a cut, and along each axis of the u-v plane.
_CUT_DENSITY = 8
_PLANE_DENSITY = 3
_FREQUENCIES = 5
# Elements x directions x iterations that a fit should take.
_FIT_TERMS = 5e8
# An angle that was computed from a region's edge may come back this far outside it.
_EDGE_DEG = 1e-7


def frequency_ratios(fraction: float) -> Floats:
    """Across the band, with the centre in the middle."""
    return 1 + fraction * np.linspace(-0.5, 0.5, _FREQUENCIES if fraction else 1)


def lobe_width(pattern: Pattern) -> float:
    """The least width of a lobe, in radians."""
    extent = float(np.linalg.norm(np.ptp(pattern.positions, axis=0)))
    return 1 / max(extent * (1 + pattern.fraction / 2), 1.0)


def cut_angles_deg(pattern: Pattern) -> Floats:
    step_deg = min(float(np.degrees(lobe_width(pattern))) / _CUT_DENSITY, 1.0)
    return np.linspace(-90, 90, _limited(2 * int(np.ceil(90 / step_deg)) + 1))


def grid(pattern: Pattern) -> Floats:
    """Directions that resolve every lobe in front of the array."""
    if pattern.linear:
        return direction(cut_angles_deg(pattern))
    count = 2 * int(np.ceil(max(_PLANE_DENSITY / lobe_width(pattern), 16))) + 1
    _limited(count**2)
    u, v = np.reshape(np.meshgrid(*[np.linspace(-1, 1, count)] * 2), (2, -1))
    inside = u**2 + v**2 < 1
    disc = np.column_stack([u, v, np.sqrt(np.abs(1 - u**2 - v**2))])[inside]
    return np.vstack([disc, direction(90, np.linspace(0, 360, 3 * count, endpoint=False))])


def _limited(count: int) -> int:
    if count > MAX_DIRECTIONS:
        raise LimitError("design", f"is too wide to measure in {MAX_DIRECTIONS:,} directions")
    return count


def edges(pattern: Pattern, mask: Mask) -> Floats:
    """Directions on the edges of the regions, where a mask is often tightest."""
    step_deg = max(float(np.degrees(lobe_width(pattern))) / _PLANE_DENSITY, 0.5)
    rims = [
        region.directions(
            theta_deg, np.linspace(*region.phi_deg, 1 + int(np.ptp(region.phi_deg) / step_deg))
        )
        for region in mask
        for theta_deg in region.theta_deg
    ]
    directions = np.vstack([np.empty((0, 3)), *rims])
    return np.asarray(directions[directions[:, 2] >= 0])


def around(directions: Floats, step: float, linear: bool) -> Floats:
    """The neighbours of these directions, a step in radians away."""
    turns_deg = np.arange(0, 360, 180 if linear else 60)
    ring = direction(np.degrees(step), turns_deg)
    rings = [ring @ frame(*map(float, angles(each, linear))).T for each in directions]
    neighbours = np.vstack(rings)
    return np.asarray(neighbours[neighbours[:, 2] >= 0])


def sample_margins(mask: Mask, directions: Floats, linear: bool, levels: Complexes) -> Floats:
    """For each direction, the least distance in dB to a bound there, at any frequency.

    `levels` is indexed by frequency and direction, and is relative to the peak.
    """
    level_db = to_db(levels)
    highest, lowest = level_db.max(axis=0), level_db.min(axis=0)
    margins = np.full(len(directions), np.inf)
    for region in mask:
        inside, theta_deg = region.locate(directions, linear, _EDGE_DEG)
        distance = region.upper_db_at(theta_deg) - highest
        if region.lower_db is not None:
            distance = np.minimum(distance, lowest - region.lower_db)
        margins[inside] = np.minimum(margins, distance)[inside]
    return margins


def unread(mask: Mask, directions: Floats, linear: bool) -> list[Region]:
    """The regions that hold none of these directions."""
    return [each for each in mask if not each.locate(directions, linear, _EDGE_DEG)[0].any()]


def fit_weights(
    expected: Pattern, directions: Floats, readings: Complexes, emphasis: Floats | float = 1.0
) -> Complexes:
    """The weights that explain readings best, in the readings' scale.

    Least squares from the expected weights, so that what the readings leave open stays as
    expected. `emphasis` scales each reading's residual.
    """

    def radiate(weights: Complexes) -> Complexes:
        return emphasis * replace(expected, weights=weights.ravel()).field(directions)

    def collect(fields: Complexes) -> Complexes:
        return _adjoint(expected, directions, emphasis * fields.ravel())

    predicted, readings = radiate(expected.weights), emphasis * readings
    scale = np.vdot(predicted, readings) / np.vdot(predicted, predicted)
    residual = readings - scale * predicted
    if np.abs(residual).max() <= 1e-12 * np.abs(readings).max():
        return np.asarray(scale * expected.weights)
    shape = len(directions), len(expected.weights)
    operator = LinearOperator(shape, matvec=radiate, rmatvec=collect, dtype=complex)
    rounds = int(np.clip(_FIT_TERMS / np.prod(shape, dtype=float), 15, 200))
    change = lsqr(operator, residual, atol=1e-8, btol=1e-8, iter_lim=rounds)[0]
    return np.asarray(scale * expected.weights + change)


def _adjoint(pattern: Pattern, directions: Floats, fields: Complexes) -> Complexes:
    """The conjugate steering matrix times `fields`, without ever holding that matrix."""
    positions, element = pattern.positions, pattern.element
    if isinstance(element, EmbeddedPatterns):
        total = np.zeros(len(positions), dtype=complex)
        for rows in np.array_split(np.arange(len(directions)), 1 + len(directions) // 512):
            total += fields[rows] @ steering_matrix(positions, directions[rows], element).conj()
        return total
    # The same sum as a pattern's, with directions and positions exchanged.
    gain = 1.0 if element is None else element.gain(directions)
    return Pattern(-directions, gain * fields).field(positions)
