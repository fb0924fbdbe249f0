"""How a set of weights measures against a heal problem. The certifier of `model.array` decides."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamwright.model.array.certify import Margin, certify_pattern
from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.extremes import Extremes
from beamwright.model.array.faults import SILENT, miscoded
from beamwright.model.array.lobes import Lobes, find_lobes
from beamwright.model.array.mask import Mask, Region, direction, frame
from beamwright.model.array.pattern import Pattern
from beamwright.model.array.problem import Excitation
from beamwright.model.array.states import same_weights
from beamwright.model.heal.problem import POINTING_TOLERANCE_DEG, HealProblem, Objective
from beamwright.model.heal.settings import FULL_SCALE, changed_elements, nearest_settings
from beamwright.model.units import FLOOR_DB, Bools, Complexes, Floats, Ints, to_db

_LISTED = 5
# Of a linear array, and of a planar one.
_HORIZON = {True: (Region((-90, -90)), Region((90, 90))), False: (Region((90, 90), (0, 360)),)}


@dataclass(frozen=True)
class Figures:
    """Of one pattern."""

    lobes: Lobes
    # A main lobe that ends on the horizon counts with its level there, unless it is end-fire.
    sidelobe_db: float
    regions: tuple[Margin, ...]
    # The smallest distance to the sidelobe ceiling or a bound of the mask; None with neither.
    margin_db: float | None
    pointing_error_deg: float | None
    # The peak power over the sum of squared amplitudes.
    taper_gain_db: float

    @property
    def width_deg(self) -> float:
        """At the sidelobe level, in the wider of the principal planes."""
        return max(w.at_sidelobe_deg for w in (self.lobes.widths, self.lobes.cross_widths) if w)

    @property
    def half_power_deg(self) -> float:
        return max(w.half_power_deg for w in (self.lobes.widths, self.lobes.cross_widths) if w)

    @property
    def points_well(self) -> bool:
        return (self.pointing_error_deg or 0.0) <= POINTING_TOLERANCE_DEG


@dataclass(frozen=True)
class Verdict:
    """The figures of healed weights, and each way in which they miss the spec."""

    figures: Figures
    changed: Ints
    violations: tuple[str, ...]
    objective: Objective
    # The objective's value, with less as better: a gain has its sign turned.
    size: float

    @property
    def meets_spec(self) -> bool:
        return not self.violations

    @property
    def margin_db(self) -> float:
        return -FLOOR_DB if self.figures.margin_db is None else self.figures.margin_db


def measure(problem: HealProblem, weights: Complexes) -> Figures:
    """The figures of whatever these weights radiate."""
    pattern = problem.pattern(weights)
    lobes, regions = find_lobes(pattern), certify_pattern(pattern, problem.mask).margins
    margins_db = [region.margin_db for region in regions]
    level_db = _sidelobe_db(problem, lobes)
    if problem.sidelobe_db is not None:
        margins_db.append(problem.sidelobe_db - level_db)
    gain_db = float(to_db(lobes.peak.level / (np.linalg.norm(weights) or 1.0)))
    error_deg = _pointing_error_deg(problem, pattern, lobes)
    return Figures(lobes, level_db, regions, min(margins_db, default=None), error_deg, gain_db)


def judge(problem: HealProblem, weights: Complexes, figures: Figures | None = None) -> Verdict:
    """Pass the figures if these weights have been measured against this mask already."""
    figures = figures or measure(problem, weights)
    changed = changed_elements(problem, weights)
    violations = (
        *_pattern_violations(problem, figures),
        *_width_violations(problem, weights, figures),
        *_weight_violations(problem, weights),
    )
    return Verdict(
        figures, changed, violations, problem.goal, _size(problem, figures, len(changed))
    )


def judge_design(problem: HealProblem, design: ArrayDesign) -> Verdict:
    """As `judge`, for a design from elsewhere, whose codes may not be those of its weights."""
    verdict = judge(problem, design.weights[0])
    wrong = np.zeros(design.count, bool)
    wrong[miscoded(problem.hardware, Excitation.COMPLEX, design)] = True
    wrong &= problem.working
    if not wrong.any():
        return verdict
    complaint = f"elements {_listed(wrong)} have codes that do not give their weights"
    return replace(verdict, violations=(*verdict.violations, complaint))


def plain_mask(problem: HealProblem, weights: Complexes) -> Mask:
    """The mask, with the sidelobe ceiling as a last region beyond these weights' main lobe."""
    if problem.sidelobe_db is None:
        return problem.mask
    index = 1 + max((region.index for region in problem.mask), default=-1)
    ceiling = (problem.sidelobe_db, problem.sidelobe_db)
    lobes = find_lobes(problem.pattern(weights))
    outside = lobes.outside
    if _sidelobe_db(problem, lobes) != lobes.sidelobe_db:
        outside += _HORIZON[problem.linear]
    return (*problem.mask, *(replace(r, upper_db=ceiling, index=index) for r in outside))


def _sidelobe_db(problem: HealProblem, lobes: Lobes) -> float:
    if lobes.sidelobe_db is None:
        return lobes.edge_db
    if problem.ends_before_horizon:
        return max(lobes.sidelobe_db, lobes.edge_db)
    return lobes.sidelobe_db


def _pointing_error_deg(problem: HealProblem, pattern: Pattern, lobes: Lobes) -> float | None:
    if problem.steer_deg is None:
        return None
    steer = direction(*problem.steer_deg)

    def error_deg(peak: Floats) -> float:
        return math.degrees(2 * math.asin(min(float(np.linalg.norm(peak - steer)) / 2, 1.0)))

    if (error := error_deg(lobes.peak.direction)) <= POINTING_TOLERANCE_DEG:
        return error
    # A grating lobe or a fan beam may be just as high elsewhere.
    theta_deg, reach_deg = problem.steer_deg[0], 0.99 * POINTING_TOLERANCE_DEG
    near = Region((0, reach_deg), (0, 360), problem.steer_deg)
    if pattern.linear:
        near = Region((max(theta_deg - reach_deg, -90), min(theta_deg + reach_deg, 90)))
    found = Extremes(pattern, 1e-8).highest(near)
    return error_deg(found.direction) if found.level >= lobes.peak.level * (1 - 1e-8) else error


def _size(problem: HealProblem, figures: Figures, changed: int) -> float:
    match problem.goal:
        case Objective.NARROWEST_BEAM:
            return figures.width_deg
        case Objective.HIGHEST_GAIN:
            return -figures.taper_gain_db
        case Objective.FEWEST_CHANGES:
            return changed
    held = [m for m in figures.regions if m.region in problem.sidelobe_regions]
    if held and not problem.max_width_deg:
        return min(held, key=lambda margin: margin.margin_db).level_db
    return figures.sidelobe_db


def _pattern_violations(problem: HealProblem, figures: Figures) -> Iterator[str]:
    level_db, ceiling_db = figures.sidelobe_db, problem.sidelobe_db
    if ceiling_db is not None and level_db > ceiling_db:
        yield f"the sidelobes reach {level_db:.2f} dB, above the ceiling of {ceiling_db:g} dB"
    for margin in figures.regions:
        if margin.margin_db < 0:
            yield (
                f"mask[{margin.region}] is broken by {-margin.margin_db:.2f} dB "
                f"at theta {margin.theta_deg:.2f}"
                + ("" if problem.linear else f", phi {margin.phi_deg:.2f}")
            )
    if not figures.points_well:
        yield f"the peak is {figures.pointing_error_deg:.2f} degrees from where it should point"


def _width_violations(problem: HealProblem, weights: Complexes, figures: Figures) -> Iterator[str]:
    width_deg, ceiling_db = figures.width_deg, problem.sidelobe_db
    if problem.max_width_deg is None or width_deg <= problem.max_width_deg:
        return
    if ceiling_db is not None and figures.sidelobe_db < ceiling_db:
        width_deg = _width_at_deg(problem.pattern(weights), figures, ceiling_db)
    if width_deg > problem.max_width_deg:
        limit = f"the limit of {problem.max_width_deg:g}"
        yield f"the main lobe is {width_deg:.2f} degrees wide, over {limit}"


def _width_at_deg(pattern: Pattern, figures: Figures, level_db: float) -> float:
    """The main lobe's width at a level above the sidelobes, in the wider principal plane."""
    peak = figures.lobes.peak
    *planes, up = frame(peak.theta_deg, peak.phi_deg).T
    offsets = np.linspace(-1, 1, 20_001)[:, None] * math.radians(figures.width_deg)
    widths = []
    for tangent in planes[: 1 if pattern.linear else 2]:
        directions = np.cos(offsets) * up + np.sin(offsets) * tangent
        above = to_db(pattern.field(directions) / peak.level) > level_db
        widths.append(np.ptp(offsets[above & (directions[:, 2] >= 0)]))
    return math.degrees(max(widths))


def _weight_violations(problem: HealProblem, weights: Complexes) -> Iterator[str]:
    if same_weights(weights, np.zeros_like(weights)).all():
        yield SILENT
    working = problem.working
    loud = working & (np.abs(weights) > FULL_SCALE + 1e-6)
    settable = same_weights(weights, nearest_settings(problem, weights).weights)
    means = f"{problem.excitation.name.lower()} excitation"
    means += " on this hardware" if problem.hardware else ""
    for elements, complaint in (
        (~same_weights(weights, problem.with_faults(weights)), "are faulty, and cannot be driven"),
        (loud, "have an amplitude above 1"),
        (working & ~loud & ~settable, f"have weights that {means} cannot make"),
    ):
        if elements.any():
            yield f"elements {_listed(elements)} {complaint}"


def _listed(elements: Bools) -> str:
    indices = np.flatnonzero(elements)
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return ", ".join(map(str, indices[:_LISTED])) + more
