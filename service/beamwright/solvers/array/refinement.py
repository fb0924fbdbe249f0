"""Decides what to attempt next, keeps the best drafts at each count, and knows when to stop.

The count first climbs until a design meets the spec. Then most attempts aim just under the fewest
so far, and the rest improve the margin at that count and above it.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from beamwright.model.array.design import ArrayDesign
from beamwright.solvers.array.attempts import Brief, Entry, Tactic, carry_out
from beamwright.solvers.array.draft import Draft, Symmetry
from beamwright.solvers.array.finish import Certified
from beamwright.solvers.array.fit import Attempt
from beamwright.solvers.array.workshop import Workshop
from beamwright.solvers.checkpoint import pack, unpack
from beamwright.solvers.parallel import parallel_map
from beamwright.solvers.search import Candidate

_POOL_SIZE = 6
# The chance that a round without progress costs a pool one draft.
_FORGETFULNESS = 0.7
_GROWTH = 1.2
# A round holds enough attempts to keep the threads busy for about this long.
_ROUND_S = 0.04
# Shorter attempts are mostly Python, and on threads they would only fight over the GIL.
_WORTH_THREADS_S = 0.004
# It gives up after this many attempts per unknown without progress, or this much work.
_PATIENCE_PER_UNKNOWN = 50
_PATIENCE_S = 80.0
_TACTICS = {
    Tactic.LATTICE: 0.1,
    Tactic.THINNED_LATTICE: 0.25,
    Tactic.PRUNE: 0.15,
    Tactic.SHAKE: 0.1,
    Tactic.RELEASE: 0.1,
    Tactic.GROW: 0.15,
    Tactic.REPLACE: 0.15,
}


@dataclass
class _Record:
    """The best that has been certified at one count."""

    meets_spec: bool = False
    margin_db: float = -math.inf
    # The smallest that meets the spec.
    aperture: float = math.inf


@dataclass
class _Course:
    rounds: int = 0
    # The count that the climb has reached, and the step down from the fewest.
    rung: int = 0
    stride: int = 1
    # Since the last progress.
    idle_attempts: int = 0
    idle_s: float = 0.0
    # The work of a recent attempt.
    attempt_s: float = 0.0
    any_within_limits: bool = False


class Refinement:
    """Call `round` until it is `done`."""

    def __init__(self, shop: Workshop, effort: float, checkpoint: bytes | None = None) -> None:
        self._shop, self._effort = shop, effort
        self._course = _Course(attempt_s=3e-4 * shop.unknowns(shop.counts[0]))
        self._pools: dict[int, list[Entry]] = {}
        self._records: dict[int, _Record] = {}
        if checkpoint is not None:
            self._restore(checkpoint)

    @property
    def rounds(self) -> int:
        return self._course.rounds

    @property
    def fewest(self) -> int | None:
        """The smallest count that meets the spec."""
        return min((n for n, record in self._records.items() if record.meets_spec), default=None)

    @property
    def climbing(self) -> bool:
        return self.fewest is None and self._course.rung < self._shop.counts[-1] and not self.done

    @property
    def leader(self) -> Draft:
        """The best draft at the fewest elements that meet the spec, or else the best of all."""
        if self.fewest is not None:
            return self._pools[self.fewest][0].draft
        return max((pool[0] for pool in self._pools.values()), key=_by_score).draft

    @property
    def done(self) -> bool:
        if not self._pools:
            return False
        course, settled = self._course, self.fewest == self._shop.counts[0]
        attempts = 30 if settled else _PATIENCE_PER_UNKNOWN * self._shop.unknowns(self.leader.count)
        return course.idle_attempts > self._effort * attempts or (
            course.idle_s > self._effort * _PATIENCE_S / (10 if settled else 1)
        )

    def round(
        self, seed: Sequence[int], samples: Sequence[Draft], deadline: float
    ) -> tuple[list[Candidate[ArrayDesign]], float]:
        """Makes a few attempts, one of them on each sample. Returns improvements and the work."""
        course = self._course
        course.rounds += 1
        random = np.random.default_rng([*seed, course.rounds])
        size = int(np.clip(_ROUND_S / course.attempt_s, 1, 4)) * 2
        briefs = [self._brief(random) for _ in range(size)]
        briefs += [self._brief_for_sample(random, sample) for sample in samples]
        attempts = [Attempt(self._shop, child, deadline) for child in random.spawn(len(briefs))]
        pairs = list(zip(attempts, briefs, strict=True))
        if course.attempt_s > _WORTH_THREADS_S:
            reports = parallel_map(lambda pair: carry_out(*pair), pairs)
        else:
            reports = [carry_out(*pair) for pair in pairs]

        before = self._standing()
        for report in reports:
            self._file(report.entry)
        certified = [report.certified for report in reports if report.certified]
        improvements = list(filter(None, map(self._improvement, certified)))
        work_s = sum(report.work_s for report in reports)
        course.attempt_s = (course.attempt_s + work_s / len(reports)) / 2
        if self._standing() < before:
            course.idle_attempts, course.idle_s, course.stride = 0, 0.0, 2 * course.stride
        else:
            course.idle_attempts += len(reports)
            course.idle_s += work_s
            course.stride = max(course.stride // 2, 1)
            self._forget(random)
        longest = 1 + self.leader.count // 6
        course.stride = longest if math.isinf(before[0]) else min(course.stride, longest)
        return improvements, work_s

    def _forget(self, random: np.random.Generator) -> None:
        """Now and then drops a failed draft, or a few deep minima would be everybody's parents."""
        count = (self.fewest or 0) - int(random.integers(1, 3))
        pool = self._pools.get(count, [])
        if len(pool) > 1 and random.random() < _FORGETFULNESS:
            del pool[int(len(pool) * random.random() ** 2)]

    def _standing(self) -> tuple[float, float]:
        """Less is better: the fewest elements or, without any, the miss in steps of 10 %."""
        if self.fewest is not None:
            return self.fewest, 0
        miss_db = min((-record.margin_db for record in self._records.values()), default=1e3)
        return math.inf, math.floor(math.log(max(miss_db, 0.01), 1.1))

    def _brief(self, random: np.random.Generator) -> Brief:
        course, counts = self._course, self._shop.counts
        if self.climbing:
            course.rung = min(max(math.ceil(course.rung * _GROWTH), counts[0]), counts[-1])
            return self._briefed(Tactic.LATTICE, course.rung, None)
        count = int(np.clip(self._choose_count(random), counts[0], counts[-1]))
        tactic = list(_TACTICS)[random.choice(len(_TACTICS), p=list(_TACTICS.values()))]
        spare = random.integers(1, 4) if tactic is Tactic.PRUNE else random.random() < 0.2
        parents = [n for n in self._pools if n >= count + spare]
        if not parents:
            return self._briefed(Tactic.THINNED_LATTICE, count, None)
        pool = self._pools[min(parents)]
        return self._briefed(tactic, count, pool[int(len(pool) * random.random() ** 2)].draft)

    def _choose_count(self, random: np.random.Generator) -> int:
        fewest, stride = self.fewest, self._course.stride
        if fewest is None:
            anchor = self.leader.count if self._pools else self._shop.counts[-1]
            return round(anchor * 2 ** random.normal(0, 0.25))
        if random.random() < 0.12:
            return fewest + int(random.choice([0, 0, 1, 2, 3, 4]))
        # A symmetric array may do with two fewer where it cannot do with one fewer.
        return fewest - int(random.integers(1, stride + 1)) - (random.random() < 0.35)

    def _brief_for_sample(self, random: np.random.Generator, sample: Draft) -> Brief:
        count = min(sample.count, max(self._choose_count(random), self._shop.counts[0]))
        return self._briefed(Tactic.PRUNE, min(count, self._shop.counts[-1]), sample)

    def _briefed(self, tactic: Tactic, count: int, parent: Draft | None) -> Brief:
        score = self._pools[count][0].score if count in self._pools else -math.inf
        if self.fewest is not None and count < self.fewest - 2:
            # That far down, a design is worth certifying only if it may meet the spec.
            score = 0
        record = self._records.get(count, _Record())
        # A design that breaks another limit sets no bar for the margin.
        bar_db = record.margin_db if record.meets_spec else min(record.margin_db, 0)
        return Brief(tactic, count, parent, score, bar_db)

    def _file(self, entry: Entry) -> None:
        """Drafts with the same score are in the same minimum; a pool is there for variety."""
        pool = self._pools.setdefault(entry.draft.count, [])
        tolerance = 0.01 * max(-1 - entry.score, 1)
        twins = [old for old in pool if abs(old.score - entry.score) < tolerance]
        others = [old for old in pool if abs(old.score - entry.score) >= tolerance]
        kept = [max([*twins, entry], key=_by_score), *others]
        pool[:] = sorted(kept, key=_by_score, reverse=True)[:_POOL_SIZE]

    def _improvement(self, found: Certified) -> Candidate[ArrayDesign] | None:
        """A design that breaks a limit beside the mask counts only while all have done so."""
        design, certificate = found
        if certificate.faults and self._course.any_within_limits:
            return None
        self._course.any_within_limits |= not certificate.faults
        meets_spec, margin_db = certificate.meets_spec, certificate.margin_db
        record = self._records.setdefault(design.count, _Record())
        better = (meets_spec, margin_db) > (record.meets_spec, record.margin_db + 1e-3)
        smaller = meets_spec and design.aperture < record.aperture - 1e-3
        if better:
            record.meets_spec, record.margin_db = meets_spec, margin_db
        if smaller:
            record.aperture = design.aperture
        if better or smaller:
            return Candidate(design, design.count, design.aperture, margin_db, meets_spec)
        return None

    def checkpoint(self) -> bytes:
        """The seed and the round's number stand for the random state."""
        entries = [entry for pool in self._pools.values() for entry in pool]
        drafts = [entry.draft for entry in entries]
        rows = [np.vstack([d.channels, d.positions.T, d.amplitude, d.turns]) for d in drafts]
        records = [(count, *asdict(record).values()) for count, record in self._records.items()]
        return pack(
            {
                "course": pack(asdict(self._course)),
                "records": np.array(records, float),
                "entries": np.array([(e.score, e.draft.count, e.draft.symmetry) for e in entries]),
                "elements": np.hstack(rows or [np.empty(0)]),
            }
        )

    def _restore(self, checkpoint: bytes) -> None:
        saved = unpack(checkpoint)
        course = unpack(saved["course"].tobytes())
        self._course = _Course(**{name: value.item() for name, value in course.items()})
        for count, meets_spec, margin_db, aperture in saved["records"].tolist():
            self._records[int(count)] = _Record(bool(meets_spec), margin_db, aperture)
        start = 0
        for score, count, symmetry in saved["entries"].tolist():
            rows = saved["elements"][:, start : start + int(count)]
            amplitude, turns = np.split(rows[4:], 2)
            channels = rows[0].astype(np.int64)
            draft = Draft(rows[1:4].T, amplitude, turns, Symmetry(int(symmetry)), channels)
            self._pools.setdefault(draft.count, []).append(Entry(score, draft))
            start += draft.count


def _by_score(entry: Entry) -> float:
    return entry.score
