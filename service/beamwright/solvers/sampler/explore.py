"""Runs a mixture of the moves on a group of members."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from beamwright.model.jit import lean, lean_inlined
from beamwright.model.units import Floats, Ints
from beamwright.solvers.sampler.ensemble_moves import (
    chameleon_jump,
    chameleon_swap,
    guided_design,
    guided_walk,
    leapfrog,
)
from beamwright.solvers.sampler.solo_moves import birth_or_death, hilbert_slice
from beamwright.solvers.sampler.space import Space, aligned_zeros
from beamwright.solvers.sampler.walk import (
    SLICE_BITS,
    USES,
    WORK,
    Walk,
    atoms_of,
    commit,
    evaluate,
    synthesise,
    uniform,
)


class Move(IntEnum):
    """The engines, in the order of their shares."""

    SLICE = 0
    LIFE = 1
    GUIDED_WALK = 2
    LEAPFROG = 3
    GUIDED_DESIGN = 4
    CHAMELEON_JUMP = 5
    CHAMELEON_SWAP = 6


@dataclass(frozen=True)
class Plan:
    """How a group is to move."""

    coolness: float
    # The probability of each move, and how many moves each member makes.
    shares: Floats
    moves: int
    slice_bits: int = 64


@lean_inlined
def _book(tally: Floats, account: Floats) -> None:
    for column in range(len(tally)):
        account[column] += tally[column]
        tally[column] = 0


@lean
def _refresh(space: Space, walk: Walk) -> None:
    """Summing afresh drops the rounding errors of the updates, so the atoms are the whole state."""
    for member in range(len(walk.counts)):
        row = synthesise(space, walk, atoms_of(walk, member))
        commit(walk, member, evaluate(space, walk, atoms_of(walk, member), row), row)


@lean
def _run(space: Space, walk: Walk, shares: Floats, sweeps: int, by_move: Floats) -> None:
    """In a sweep every member makes the same kind of move."""
    members = len(walk.counts)
    _refresh(space, walk)
    _book(walk.tally, by_move[-1])
    for _ in range(sweeps):
        move, draw = 0, uniform(walk.random)
        while move < len(shares) - 1 and draw > shares[move]:
            draw -= shares[move]
            move += 1
        if move == Move.SLICE:
            hilbert_slice(space, walk)
        elif move == Move.LIFE:
            birth_or_death(space, walk)
        elif move == Move.GUIDED_DESIGN:
            guided_design(space, walk)
        elif move == Move.CHAMELEON_JUMP:
            chameleon_jump(space, walk)
        elif move == Move.CHAMELEON_SWAP:
            chameleon_swap(space, walk)
        elif move == Move.GUIDED_WALK:
            guided_walk(space, walk)
        else:
            leapfrog(space, walk)
        walk.tally[USES] += members
        # Proposing a move costs about as much as two responses.
        walk.tally[WORK] += 2 * members
        _book(walk.tally, by_move[move])


def explore(
    space: Space, points: Ints, counts: Ints, plan: Plan, seed: int
) -> tuple[Floats, Floats]:
    """Moves the members in place.

    Returns their misfits, and a row of `Walk.tally` for each move with a last one for the set-up.
    """
    beams, _, length = space.grid.table.shape
    rows, columns = beams if space.atom.real else 2 * beams, SLICE_BITS + 1
    walk = Walk(
        points,
        counts,
        misfits=np.zeros(len(counts)),
        responses=aligned_zeros(len(counts), rows, length),
        coolness=float(plan.coolness),
        slice_bits=int(plan.slice_bits),
        random=np.array([seed], np.uint64),
        tally=np.zeros(columns),
        scratch=aligned_zeros(3, rows, length),
        saved=np.zeros_like(points[0]),
    )
    by_move = np.zeros((len(Move) + 1, columns))
    _run(space, walk, plan.shares, int(plan.moves), by_move)
    return walk.misfits, by_move
