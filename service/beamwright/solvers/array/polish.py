"""Finds a draft's largest margin, adding the probes where it fails between the coarse ones."""

from dataclasses import replace

import numpy as np

from beamwright.model.units import Floats, Ints, to_db
from beamwright.solvers.array.draft import Draft
from beamwright.solvers.array.fit import Attempt, Setup, fields, fit
from beamwright.solvers.array.levenberg import MET
from beamwright.solvers.array.mask_rows import TIGHT_DB
from beamwright.solvers.array.probes import Probes

_ROUNDS = 24
_CONVERGED_DB = 0.002
# A margin beyond this is of no use to anybody.
_AMPLE_DB = 20.0


def polish(attempt: Attempt, draft: Draft, setup: Setup, bar_db: float) -> tuple[Draft, Setup]:
    """The draft at its largest margin, which is the new setup's aim.

    The aim rises until it is out of reach. From there Newton's method on the root of the cost
    brings it down to the minimax solution. Every aim on the way down bounds the
    margin from above, so the descent stops as soon as it is under the bar.
    """
    rising = True
    for _ in range(_ROUNDS):
        fitted = fit(attempt, draft, setup, least_gain=0.01)
        draft, aim_db = fitted.draft, setup.aim_db - fitted.excess_db
        rising = rising and fitted.cost <= MET and aim_db < _AMPLE_DB
        if rising:
            setup = replace(setup, aim_db=aim_db + min(max(abs(aim_db), 0.2), 2))
            continue
        if aim_db < bar_db or attempt.late:
            return draft, replace(setup, aim_db=aim_db)
        known = sum(map(len, setup.probes))
        setup = densified(attempt, draft, replace(setup, aim_db=aim_db))
        if fitted.excess_db < _CONVERGED_DB and sum(map(len, setup.probes)) == known:
            break
    return draft, setup


def densified(attempt: Attempt, draft: Draft, setup: Setup) -> Setup:
    """With the worst fine probe of each lobe that is worse than all the present probes."""
    probes = []
    for beam, fine in enumerate(attempt.shop.probes(setup.room, True)):
        present = setup.probes[beam]
        levels, fine_levels = (_levels(attempt, draft, beam, each) for each in (present, fine))
        peak = levels[0].max() + 1e-300
        excess_db = _excess_db(fine, fine_levels / peak, setup.aim_db)
        floor_db = max(_excess_db(present, levels / peak, setup.aim_db).max(), 0)
        wrong = np.flatnonzero(excess_db > min(floor_db, 0.1) + _CONVERGED_DB)
        worst_first = wrong[np.argsort(-excess_db[wrong], kind="stable")]
        probes.append(present.join(fine.take(_one_per_cell(fine, worst_first, setup.room))))
    return replace(setup, probes=tuple(probes))


def _levels(attempt: Attempt, draft: Draft, beam: int, probes: Probes) -> Floats:
    """Rows: intact, and the highest and the lowest after failures, which are chosen greedily."""
    field = [1, 1j] @ fields(attempt, draft, beam, probes)
    rows = [field, field, field]
    if failures := attempt.shop.problem.survive_failures:
        turns = probes.bearings @ draft.positions.T + np.outer(probes.delay, draft.turns[beam])
        attempt.work_s += 1e-7 * turns.size
        each = np.arange(len(probes))
        for row, side in ((1, 1), (2, -1)):
            terms = np.pad(draft.amplitude[beam] * np.exp(2j * np.pi * turns), ((0, 0), (1, 0)))
            for _ in range(failures):
                lost = (side * np.abs(rows[row][:, None] - terms)).argmax(axis=1)
                rows[row] = rows[row] - terms[each, lost]
                terms[each, lost] = 0
    return np.asarray(np.abs(rows) * probes.gain)


def _excess_db(probes: Probes, levels: Floats, aim_db: float) -> Floats:
    """By how much each probe misses the aim, or rises above the supposed peak."""
    intact_db, highest_db, lowest_db = to_db(levels)
    upper_db = probes.upper_db - aim_db * (probes.upper_db < 0)
    lower_db = probes.lower_db + aim_db * np.minimum(-probes.lower_db / TIGHT_DB, 1)
    return np.asarray(np.max([intact_db, highest_db - upper_db, lower_db - lowest_db], axis=0))


def _one_per_cell(probes: Probes, indices: Ints, room: float) -> Ints:
    cells = np.round(probes.bearings[indices] * 2 * room) @ [1, 2**16, 2**32]
    return np.asarray(indices[np.unique(cells, return_index=True)[1]])
