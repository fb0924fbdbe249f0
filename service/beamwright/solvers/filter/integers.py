"""Integer taps: the moves that fix one tap after another at a value with few terms.

The taps that are still free are fitted again after each move, and so make up for its error.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from beamwright.model.filter.design import FilterDesign
from beamwright.model.filter.digits import count_terms, odd_part
from beamwright.model.filter.problem import Objective, Spot
from beamwright.model.units import Floats, Ints
from beamwright.solvers.filter import minimax
from beamwright.solvers.filter.candidates import integer_design, judged
from beamwright.solvers.filter.grid import Grid
from beamwright.solvers.filter.minimax import Meter
from beamwright.solvers.filter.simplex import GAIN, Moves, Program, Vertices
from beamwright.solvers.search import Candidate

# Each root may move its gain within one of this many parts of an octave.
_GAIN_WINDOWS = 8
_HARVESTED = 12
# Adders for a new odd multiple, per term beyond its second. It is below 1 because of sharing.
_ADDERS_PER_TERM = 0.5


class Order(IntEnum):
    """Which tap is fixed next."""

    LARGEST = 0
    SMALLEST = 1
    OUTERMOST = 2


@dataclass(frozen=True)
class Rounding:
    """Fixes every tap, for the fewest terms or adders or, if `careful`, for the least excess."""

    grid: Grid
    spot: Spot
    order: Order
    # The parts that a free tap is expected to cost for each bit of precision that it needs.
    parts_per_bit: float
    # Shifts the gain windows, by a share of one.
    gain_offset: float
    careful: bool = False
    share = 3

    @property
    def cutoff(self) -> float:
        return minimax.NO_CUTOFF if self.careful else 0.0

    def roots(self, program: Program, meter: Meter) -> Vertices:
        """The same real filter at gains that span the highest octave that the word allows."""
        window = 2 ** (1 / _GAIN_WINDOWS)
        roots = minimax.solve(program, meter, window).take(np.zeros(_GAIN_WINDOWS, int))
        highest = 2 ** (self.spot.bits - 1) / max(np.abs(roots.taps).max(), 1e-9)
        gains = highest / window ** (np.arange(_GAIN_WINDOWS) + self.gain_offset)
        roots.point[:] *= gains[:, None]
        roots.bounds[:, GAIN] *= gains[:, None]
        return roots

    def moves(self, vertices: Vertices) -> Moves:
        """The cheapest values first, so that the children are the cheapest that are feasible."""
        free = np.flatnonzero(~vertices.fixed[0])
        if not len(free):
            return Moves(
                np.empty((len(vertices.point), 0), int), np.empty((len(vertices.point), 0))
            )
        sizes = np.abs(vertices.taps[0, free])
        tap = free[(sizes.argmax(), sizes.argmin(), -1)[self.order]]
        wanted = vertices.taps[:, tap]
        values = roundings(wanted, self.spot)
        costs: Floats | Ints = count_terms(values)
        if self.careful:
            costs = np.zeros(values.shape)
        elif self.grid.problem.objective is Objective.ADDERS:
            values, costs = _with_shared(wanted, values, odd_part(vertices.fixed_taps))
        order = np.lexsort((np.abs(values - wanted[:, None]), costs))
        values = np.take_along_axis(values, order, axis=1)
        repeated = np.tril(values[:, :, None] == values[:, None, :], -1).any(axis=2)
        # Both signs must fit, as an antisymmetric filter has both.
        useless = repeated | (np.abs(values) >= 2 ** (self.spot.bits - 1))
        return Moves(np.where(useless, -1, tap), values)

    def ranking(self, vertices: Vertices) -> Ints:
        """By the parts so far and those to come, which take more bits as the slack shrinks."""
        if self.careful:
            return np.argsort(vertices.excess, kind="stable")
        copies, fixed = self.grid.family.copies(self.grid.taps), vertices.fixed_taps
        if self.grid.problem.objective is Objective.ADDERS:
            spent = (fixed != 0) @ copies + _multiplier_adders(odd_part(fixed))
        else:
            spent = count_terms(fixed) @ copies
        slack = np.maximum(-vertices.excess, 1e-4)
        precision = self.grid.problem.typical_width * vertices.point[:, GAIN] * slack
        bits = np.log2(1 + np.abs(vertices.taps) / precision[:, None]) * ~vertices.fixed
        return np.argsort(spent + self.parts_per_bit * bits @ copies - 1e-3 * slack, kind="stable")

    def harvest(self, vertices: Vertices, meter: Meter) -> list[Candidate[FilterDesign]]:
        if not vertices.fixed.all():
            return []
        return [
            judged(
                self.grid.problem,
                integer_design(self.grid.family.whole(self.grid.taps, half), gain),
            )
            for half, gain in zip(
                vertices.fixed_taps[:_HARVESTED], vertices.point[:, GAIN], strict=False
            )
            if half.any()
        ]


def roundings(wanted: Floats, spot: Spot) -> Floats:
    """For each number a row: zero, then its two neighbours with one term, with two, and so on."""
    most = 2 ** (spot.bits - 1) - 1
    wanted = np.clip(wanted, -most, most)
    columns = [nearest := np.zeros(len(wanted))]
    for _ in range(min(spot.max_terms_per_tap or spot.bits, (spot.bits + 1) // 2)):
        rest = wanted - nearest
        power = np.floor(2 ** np.floor(np.log2(np.maximum(np.abs(rest), 0.5))))
        short, past = nearest + np.sign(rest) * [power, np.maximum(2 * power, 1)]
        nearest = np.where(np.abs(wanted - short) <= np.abs(wanted - past), short, past)
        columns += [short, past]
    return np.stack(columns, axis=1)


def _new_adders(multiples: Ints) -> Floats:
    """An estimate for odd multiples that are not at hand."""
    return np.where(multiples > 1, 1 + _ADDERS_PER_TERM * (count_terms(multiples) - 2), 0)


def _multiplier_adders(multiples: Ints) -> Floats:
    ordered = np.sort(multiples, axis=1)
    return np.asarray((_new_adders(ordered) * (np.diff(ordered, prepend=0) > 0)).sum(axis=1))


def _with_shared(wanted: Floats, values: Floats, at_hand: Ints) -> tuple[Floats, Floats]:
    """Adds the nearest shifts of the multiples at hand, and prices every value in adders."""
    multiples, size = np.maximum(at_hand, 1), np.abs(wanted)[:, None]
    shifted = multiples * 2 ** np.rint(np.log2(np.maximum(size / multiples, 1)))
    nearest = np.argsort(np.abs(shifted - size), axis=1, kind="stable")[:, :4]
    values = np.c_[values, np.sign(wanted)[:, None] * np.take_along_axis(shifted, nearest, axis=1)]
    odd = odd_part(values)
    new = ~(odd[:, :, None] == multiples[:, None, :]).any(axis=2)
    return values, 2 * (values != 0) + _new_adders(odd) * new
