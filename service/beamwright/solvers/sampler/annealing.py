"""Takes an ensemble from the prior to the posterior, then draws from it (Chan, 3.4)."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from beamwright.model.units import Floats, Ints
from beamwright.solvers.checkpoint import pack, unpack
from beamwright.solvers.parallel import parallel_map
from beamwright.solvers.sampler.atoms import decode, drop_crowded
from beamwright.solvers.sampler.explore import Move, Plan, explore
from beamwright.solvers.sampler.space import FIRST_SLOT, Atom, Space, X, axes
from beamwright.solvers.sampler.walk import ACCEPTED, EVALUATIONS, SLICE_BITS, USES, WORK
from beamwright.solvers.search import Options, Phase, Posterior

# Members move in this many groups, whatever the number of threads, and are dealt anew each stage.
_GROUPS = 4
# The range of the factor by which one stage may cool.
_COOLING = (1.04, 2.0)
# Tolerances are tightened by this factor at most: a mask that still fails is out of reach.
_TIGHTEST = 1 / 16
# Each move keeps a part of the work, however little it achieves. Birth and death are seldom
# accepted, but they alone change the total count.
_LEAST_SHARES = np.where(np.arange(len(Move)) == Move.LIFE, 0.2, 0.015)
# Per stage: responses per free coordinate, for a member and at most for all, and a cap in points.
_WORK_PER_AXIS = 300
_ENSEMBLE_WORK_PER_AXIS = 36_000
_MOST_STAGE_POINTS = 100e6
# Effort scales a stage by this at most: a cancel or a time limit must wait for the stage to end.
_MOST_EFFORT = 16
# What a response costs beside its points, and the seconds that one core takes per point.
_OVERHEAD_POINTS = 100
_SECONDS_PER_POINT = 0.2e-9


class Draw(NamedTuple):
    """A member: for each atom a row (x, y, z), and its gain and phase per slot."""

    positions: Floats
    gains: Floats
    turns: Floats
    # Elements, taps or terms: a pair counts as two.
    parts: int
    log_likelihood: float


class Stage(NamedTuple):
    """What one step of the sampler did."""

    # Posterior samples; none while annealing.
    draws: list[Draw]
    evaluations: int
    # Its cost in nominal seconds of one core. This is counted, not timed.
    work_s: float


@dataclass
class _State:
    points: Ints
    counts: Ints
    misfits: Floats
    # Per move: its probability, its mean work, and its acceptances per unit of work.
    shares: Floats
    costs: Floats
    yields: Floats
    # How many samples had each number of parts.
    histogram: Ints
    stage: int = 0
    coolness: float = 0.0
    log_evidence: float = 0.0
    slice_bits: int = 64
    annealed: bool = False


def members_for(space: Space) -> int:
    """Many members find p(N) best, but a stage of a large problem can move only a few."""
    size = space.grid.table[:, 0].size * (len(space.log_prior) - 1) * (1 if space.atom.real else 4)
    return 256 if size < 1e4 else 64 if size < 1e6 else 16


class Sampler:
    """An annealed ensemble. Call `step` until it is `done`.

    With `tighten`, annealing goes on past the given tolerances until a member meets the mask at
    every point of the grid. The ensembles of one job all go to the tightest, so that they can be
    merged.
    """

    def __init__(
        self,
        space: Space,
        options: Options,
        checkpoint: bytes | None = None,
        *,
        tighten: bool = True,
        members: int = 64,
    ) -> None:
        self._space, self._options = space, options
        self._power = 2 if space.grid.gaussian else 1
        self._coldest = _TIGHTEST**-self._power if tighten else 1.0
        if checkpoint is None:
            self._state = self._draw_from_prior(members)
        else:
            saved = unpack(checkpoint).items()
            self._state = _State(**{name: x if x.ndim else x.item() for name, x in saved})  # type: ignore[arg-type]

    @property
    def atom(self) -> Atom:
        return self._space.atom

    @property
    def coolness(self) -> float:
        return self._state.coolness

    @property
    def phase(self) -> Phase:
        return Phase.SAMPLING if self._state.annealed else Phase.ANNEALING

    @property
    def done(self) -> bool:
        return bool(self._state.histogram.sum() >= self._options.samples)

    def checkpoint(self) -> bytes:
        """The seed and the stage's number stand for the random state."""
        return pack({item.name: getattr(self._state, item.name) for item in fields(_State)})

    def posterior(self) -> Posterior | None:
        """From the samples so far."""
        histogram = self._state.histogram
        total = int(histogram.sum())
        if not total:
            return None
        probability = {int(n): float(histogram[n] / total) for n in np.flatnonzero(histogram)}
        sigma_scale = self.coolness ** (-1 / self._power)
        return Posterior(probability, self._state.log_evidence, total, sigma_scale)

    def members(self) -> list[Draw]:
        """The ensemble as it stands."""
        state, atom = self._state, self._space.atom
        points = state.points[np.arange(state.points.shape[1]) < state.counts[:, None]]
        positions = np.empty((len(points), 3))
        gains, turns = np.empty((2, len(points), (points.shape[1] - FIRST_SLOT) // 2))
        decode(atom, points, positions, gains, turns)
        starts = np.cumsum(state.counts) - state.counts
        parts = np.add.reduceat(1 + (atom.paired & (positions[:, 0] != 0)), starts)
        spans = map(slice, starts.tolist(), (starts + state.counts).tolist())
        log_likelihoods = (-state.coolness * state.misfits).tolist()
        return [
            Draw(positions[span], gains[span], turns[span], *rest)
            for span, *rest in zip(spans, parts.tolist(), log_likelihoods, strict=True)
        ]

    def step(self) -> Stage:
        """Cools and resamples, or takes a sample from each member. Either way all members move."""
        state = self._state
        state.stage += 1
        random = self._random()
        if state.stage == 1 or state.annealed:
            order = random.permutation(len(state.counts))
        else:
            order = random.permutation(self._cool(random))
        state.points, state.counts = state.points[order], state.counts[order]
        tally = self._move(random)
        draws: list[Draw] = []
        if state.annealed:
            draws = self.members()[: self._options.samples - state.histogram.sum()]
            np.add.at(state.histogram, [draw.parts for draw in draws], 1)
        else:
            # Tuning stops with the annealing, so that the samples come from one fixed kernel.
            self._tune(tally)
            met = state.misfits.min() == 0 and self._options.ensembles == 1
            state.annealed = state.coolness >= (1 if met else self._coldest)
        work_s = tally[:, WORK].sum() * self._points_per_response() * _SECONDS_PER_POINT
        return Stage(draws, int(tally[:, EVALUATIONS].sum()), float(work_s))

    def _random(self) -> np.random.Generator:
        options = self._options
        return np.random.default_rng([options.seed, options.ensemble, self._state.stage])

    def _points_per_response(self) -> int:
        beams, _, length = self._space.grid.table.shape
        return int(beams * length * (1 if self._space.atom.real else 2) + _OVERHEAD_POINTS)

    def _draw_from_prior(self, members: int) -> _State:
        """Atoms that find no room are left out; the first stage, at coolness 0, evens that out."""
        space, options = self._space, self._options
        random = np.random.default_rng([options.seed, options.ensemble, 0])
        most = len(space.log_prior) - 1
        points = np.zeros((members, most, axes(space)), np.uint32)
        free = space.free_axes
        points[..., free] = random.integers(2**32, size=(members, most, len(free)))
        prior = np.exp(space.log_prior[space.fewest :])
        counts = space.fewest + random.choice(len(prior), members, p=prior)
        if X not in free:
            points[..., X] = (np.arange(most) + 0.5) / most * 2**32
        else:
            counts[:] = [drop_crowded(space.atom, points[m, :n]) for m, n in enumerate(counts)]
        even = np.full(len(Move), 1 / len(Move))
        costs, histogram = np.full(len(Move), 4.0), np.zeros(2 * most + 1, np.int64)
        return _State(points, counts, np.zeros(members), even, costs, 0 * even, histogram)

    def _cool(self, random: np.random.Generator) -> Ints:
        """Raises the coolness, adds to the evidence, and returns the members that survive."""
        state = self._state
        best, old = state.misfits.min(), state.coolness
        # Chan's Rate (3.12). A larger ensemble keeps enough members through a larger step.
        rate = 0.1 * np.log2(len(state.counts) / 2)
        new = old + rate / max(np.median(state.misfits) - best, 1e-12)
        if old:
            new = np.clip(new, old * _COOLING[0], old * _COOLING[1])
        state.coolness = float(min(new, 1 if old < 1 else self._coldest))
        weights = np.exp((old - state.coolness) * (state.misfits - best))
        state.log_evidence += float(np.log(weights.mean()) + (old - state.coolness) * best)
        # Systematic resampling over the sorted members, as in Chan's table 3.1.
        order = np.argsort(weights, kind="stable")
        rungs = (random.random() + np.arange(len(order))) * weights.mean()
        return np.asarray(order[np.searchsorted(np.cumsum(weights[order])[:-1], rungs)])

    def _move(self, random: np.random.Generator) -> Floats:
        state, space = self._state, self._space
        members = len(state.counts)
        per_axis = min(_WORK_PER_AXIS, _ENSEMBLE_WORK_PER_AXIS / members)
        wanted = per_axis * max(state.counts.mean() * len(space.free_axes), 4)
        affordable = _MOST_STAGE_POINTS / self._points_per_response() / members
        effort = min(self._options.effort, _MOST_EFFORT)
        moves = effort * min(wanted, affordable) / (state.shares @ state.costs)
        plan = Plan(state.coolness, state.shares, int(moves) + 1, state.slice_bits)
        size = members // _GROUPS
        seeds = random.integers(2**63, size=_GROUPS)

        def run(group: int) -> tuple[Floats, Floats]:
            span = slice(group * size, (group + 1) * size)
            return explore(space, state.points[span], state.counts[span], plan, seeds[group])

        misfits, tallies = zip(*parallel_map(run, range(_GROUPS)), strict=True)
        state.misfits = np.concatenate(misfits)
        return np.asarray(np.sum(tallies, axis=0))

    def _tune(self, tally: Floats) -> None:
        """Gives each move work in proportion to how often it is accepted per unit of work."""
        state = self._state
        latest = tally[:-1, ACCEPTED] / (tally[:-1, WORK] + 1) + 1e-30
        state.yields = 0.7 * state.yields + 0.3 * latest / latest.sum()
        state.costs = (tally[:-1, WORK] + state.costs) / (tally[:-1, USES] + 1)
        uses = (state.yields / state.yields.sum() + _LEAST_SHARES) / state.costs
        state.shares = uses / uses.sum()
        if slices := tally[Move.SLICE, ACCEPTED]:
            state.slice_bits = min(64, round(tally[Move.SLICE, SLICE_BITS] / slices) + 4)
