"""Multiplies one input by many constants with few adders.

The method is that of the reduced adder graph (Dempster and Macleod, 1995): build every constant
that is one adder away from those at hand, and where none is, add the helper that brings the
most of them within reach.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamwright.model.filter.digits import count_terms, odd_part
from beamwright.model.units import Ints

# Bounds the sums that are tabulated, so that thousands of wide constants still take seconds.
_TABLE_SIZE = 4_000_000
# The pending multiples that have a say in the choice of a helper.
_VOTERS = 12
# While the graph is small, each adder counts, and so the leading helpers are tried out.
_SMALL_GRAPH, _LEADERS = 24, 16


class Term(NamedTuple):
    """sign * multiple * 2^shift, where the multiple is odd and positive."""

    sign: int
    multiple: int
    shift: int

    @classmethod
    def of(cls, value: int) -> "Term":
        shift = (value & -value).bit_length() - 1
        return cls(1 if value > 0 else -1, abs(value) >> shift, shift)


class Adder(NamedTuple):
    """An odd multiple of the input as the sum of two terms."""

    multiple: int
    terms: tuple[Term, Term]
    depth: int


@dataclass(frozen=True)
class AdderGraph:
    """The products of the input with the taps. Each adder follows its operands."""

    taps: tuple[int, ...]
    adders: tuple[Adder, ...]

    @property
    def depth(self) -> int:
        return max((adder.depth for adder in self.adders), default=0)

    @property
    def total_adders(self) -> int:
        """With those that sum the products. Taps that are all negative need a negation too."""
        summing = sum(tap != 0 for tap in self.taps) - any(tap > 0 for tap in self.taps)
        return len(self.adders) + summing


def adder_graph(taps: Iterable[int]) -> AdderGraph:
    """The graph that is exported, and whose adders are reported."""
    integers = tuple(int(tap) for tap in taps)
    return AdderGraph(integers, _adders(frozenset(odd_part(integers).tolist()) - {0, 1}))


@lru_cache(maxsize=256)
def _adders(targets: frozenset[int]) -> tuple[Adder, ...]:
    if not targets:
        return ()
    builder, pending = _Builder(targets), set(targets)
    while pending:
        if within_reach := pending & builder.reachable:
            for multiple in sorted(within_reach):
                builder.build(multiple)
            pending -= within_reach
        else:
            pending.add(builder.best_helper(pending))
    return _without_unused(builder.adders, targets)


class _Builder:
    """The odd multiples at hand, and those that one more adder can make."""

    def __init__(self, targets: frozenset[int]) -> None:
        bits = max(targets).bit_length()
        self.limit = 2 << bits
        self.powers = 1 << np.arange(bits + 2)
        self.max_partners = max(1, _TABLE_SIZE // (len(targets) * bits * bits))
        self.adders: list[Adder] = []
        self.depths = {1: 0}
        # One operand of every adder is among these, the first multiples to be built.
        self.partners = [1]
        self.reachable: set[int] = set()
        self._reach_from(1)

    def build(self, multiple: int) -> None:
        """Adds the shallowest adder that makes a reachable multiple."""
        shifted = self._shifted(self.partners)
        rests = odd_part(multiple - shifted).tolist()
        options = [
            (Term.of(int(shifted[at])), Term.of(multiple - int(shifted[at])))
            for at, rest in enumerate(rests)
            if rest in self.depths
        ]
        terms = min(options, key=lambda pair: (self._depth(pair), pair[0].shift + pair[1].shift))
        self.depths[multiple] = self._depth(terms)
        self.adders.append(Adder(multiple, terms, self.depths[multiple]))
        if len(self.partners) < self.max_partners:
            self.partners.append(multiple)
        self._reach_from(multiple)

    def best_helper(self, pending: set[int]) -> int:
        """A multiple that puts pending ones within reach; failing that, one of fewer digits."""
        waiting = np.array(sorted(pending))
        voters = waiting[np.argsort(count_terms(waiting), kind="stable")[:_VOTERS]]
        helpers = odd_part(voters[:, None] - self._shifted(self.partners))
        votes: Counter[int] = Counter()
        for row in helpers.tolist():
            votes.update(self.reachable.intersection(row))
        if votes:
            leaders = sorted(votes, key=lambda helper: (-votes[helper], helper))[:_LEADERS]
            if len(self.depths) + len(pending) > _SMALL_GRAPH:
                return leaders[0]
            return min(leaders, key=lambda helper: self._left_after(helper, waiting))
        allowed = np.unique(helpers[helpers < self.limit])
        return int(allowed[count_terms(allowed).argmin()])

    def _left_after(self, helper: int, waiting: Ints) -> int:
        """How many would still wait, once all that the helper leads to is built."""
        at_hand = np.array([*self.depths, helper])
        while len(waiting):
            rests = odd_part(waiting[:, None] - self._shifted(at_hand))
            built = np.isin(rests, at_hand).any(axis=1)
            if not built.any():
                break
            at_hand, waiting = np.r_[at_hand, waiting[built]], waiting[~built]
        return len(waiting)

    def _depth(self, terms: Iterable[Term]) -> int:
        return 1 + max(self.depths[term.multiple] for term in terms)

    def _shifted(self, multiples: ArrayLike) -> Ints:
        """With every shift that stays within the limit, and both signs."""
        values = np.asarray(multiples)
        shifted = np.concatenate([values[values <= self.limit // p] * p for p in self.powers])
        return np.concatenate([shifted, -shifted])

    def _reach_from(self, multiple: int) -> None:
        partners = np.array(self.partners)
        doubled = multiple * self.powers[1:][self.powers[1:] <= 2 * self.limit // multiple]
        shifted = self._shifted(self.partners)
        sums = [
            multiple + shifted[shifted % 2 == 0],
            np.add.outer(doubled, np.r_[partners, -partners]),
        ]
        for values in map(np.abs, sums):
            self.reachable.update(values[values < self.limit].tolist())


def _without_unused(adders: list[Adder], targets: frozenset[int]) -> tuple[Adder, ...]:
    needed = set(targets)
    for adder in reversed(adders):
        if adder.multiple in needed:
            needed |= {term.multiple for term in adder.terms}
    return tuple(adder for adder in adders if adder.multiple in needed)
