"""One try at a better design: take a start or edit a draft, fit it, and prune it to a count."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from beamwright.solvers.array import edits
from beamwright.solvers.array.draft import Draft
from beamwright.solvers.array.finish import Certified, constrained, finish
from beamwright.solvers.array.fit import Attempt, Fit, Setup, fit
from beamwright.solvers.array.starts import start

# A draft with less cost than this on the coarse probes may well meet the mask.
_PROMISING = 1e-3
# It is pruned in at most this many steps, with a fit after each.
_PRUNINGS = 6


class Tactic(Enum):
    """Where an attempt's draft comes from."""

    # A lattice of the very count, or a larger one to prune.
    LATTICE = auto()
    THINNED_LATTICE = auto()
    # The parent as it is, or edited.
    PRUNE = auto()
    SHAKE = auto()
    RELEASE = auto()
    GROW = auto()
    REPLACE = auto()


@dataclass(frozen=True)
class Brief:
    """What an attempt is to do."""

    tactic: Tactic
    count: int
    parent: Draft | None
    # The best score and the best certified margin at this count so far.
    bar_score: float
    bar_db: float


class Entry(NamedTuple):
    """A fitted draft. Its score is its margin in dB, or below -1 where it is far from the mask."""

    score: float
    draft: Draft


class Report(NamedTuple):
    """What came of an attempt."""

    entry: Entry
    certified: Certified | None
    work_s: float


def carry_out(attempt: Attempt, brief: Brief) -> Report:
    """A draft is finished where it may meet the mask, or is by far the best at its count."""
    fitted, setup = _screen(attempt, _opening(attempt, brief))
    surplus = fitted.draft.count - brief.count
    stride = -(-surplus // _PRUNINGS)
    while fitted.draft.count > brief.count:
        step = stride + stride % 2 if fitted.draft.symmetry else stride
        count = brief.count if attempt.late else max(fitted.draft.count - step, brief.count)
        fitted, setup = _screen(attempt, edits.drop(attempt, fitted.draft, count))
    draft, score, certified = fitted.draft, -1 - np.sqrt(fitted.cost), None
    if fitted.cost < _PROMISING:
        draft, margin_db, certified = finish(attempt, draft, setup, brief.bar_db)
        score = max(margin_db, -1)
    elif score + 1 > 0.8 * (brief.bar_score + 1):
        certified = finish(attempt, draft, setup, brief.bar_db)[2]
    return Report(Entry(float(score), draft), certified, attempt.work_s)


def _opening(attempt: Attempt, brief: Brief) -> Draft:
    parent, random, most = brief.parent, attempt.random, attempt.shop.counts[-1]
    if parent is None or brief.tactic in (Tactic.LATTICE, Tactic.THINNED_LATTICE):
        spare = 0 if brief.tactic is Tactic.LATTICE else random.integers(1, 4 + brief.count // 2)
        return start(attempt, min(brief.count + int(spare), most))
    if attempt.shop.sites:
        # Dropping or adding a pair would move given positions.
        parent = edits.release(attempt, parent)
    match brief.tactic:
        case Tactic.SHAKE:
            return edits.shake(attempt, parent)
        case Tactic.RELEASE:
            return edits.shake(attempt, edits.release(attempt, parent))
        case Tactic.GROW:
            for _ in range(random.integers(3)):
                parent = _screen(attempt, edits.add(attempt, parent))[0].draft
            return edits.add(attempt, parent)
        case Tactic.REPLACE if parent.count > 2:
            fewer = edits.drop(attempt, parent, parent.count - 1 - bool(parent.symmetry), blur=1.5)
            return edits.add(attempt, _screen(attempt, fewer)[0].draft)
    return parent


def _screen(attempt: Attempt, draft: Draft) -> tuple[Fit, Setup]:
    """Fits on the coarse probes: first with free signs, then within the amplitude range."""
    shop = attempt.shop
    room = shop.room(draft.aperture)
    setup = Setup(room, shop.probes(room), aim_db=0.0)
    fitted = fit(attempt, draft, setup)
    if shop.weakest:
        fitted = fit(attempt, *constrained(shop, fitted.draft, setup))
    return fitted, setup
