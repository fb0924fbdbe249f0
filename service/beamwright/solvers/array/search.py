"""The array search: a scout, then the sampler and the refinement in turns."""

import numpy as np

from beamwright.model.array.design import ArrayDesign
from beamwright.model.array.problem import ArrayProblem
from beamwright.model.errors import LimitError
from beamwright.model.jit import solver_clock
from beamwright.solvers.array.draft import Draft
from beamwright.solvers.array.prior import array_space, design_of, draft_of
from beamwright.solvers.array.refinement import Refinement
from beamwright.solvers.array.workshop import MOST_UNKNOWNS, Workshop
from beamwright.solvers.checkpoint import pack, unpack
from beamwright.solvers.sampler.annealing import Sampler, members_for
from beamwright.solvers.search import Candidate, Chunk, Options, Phase, Sample

# In nominal seconds of one core.
_CHUNK_S = 0.7
_FIRST_CHUNK_S = 0.1
# Rounds of refinement, after the climb, whose best design sets the scale of the prior.
_SCOUTING_ROUNDS = 6
# The prior reaches this far beyond that design, in aperture and in count.
_PRIOR_APERTURE = 1.5
_PRIOR_COUNT = 2


class ArraySearch:
    """Finds the fewest elements that meet an array problem, and the posterior over their number.

    A prior over all that the spec allows, often tens of times the aperture needed, would force a
    grid as many times denser. So the refinement scouts first, alike in every ensemble of a job.
    """

    def __init__(
        self, problem: ArrayProblem, options: Options, checkpoint: bytes | None = None
    ) -> None:
        self._shop, self._options = Workshop(problem), options
        if self._shop.unknowns(self._shop.counts[-1]) > MOST_UNKNOWNS and self._shop.sites:
            raise LimitError(
                "array.fixed",
                f"a design may have {MOST_UNKNOWNS} amplitudes and phases over all its beams: "
                "use fewer positions or beams, or state it as a `heal` problem with no faults",
            )
        saved = unpack(checkpoint) if checkpoint else {}
        refinement = saved["refinement"].tobytes() if saved else None
        self._refinement = Refinement(self._shop, options.effort, refinement)
        self._scouted: int = saved["scouted"].item() if saved else 0
        # How much more work the sampler has had than the refinement.
        self._lead_s: float = saved["lead_s"].item() if saved else 0.0
        self._sampler: Sampler | None = None
        self._reach = (0.0, 0)
        if "sampler" in saved:
            aperture, most = saved["reach"].tolist()
            self._start_sampler(aperture, int(most), saved["sampler"].tobytes())

    def checkpoint(self) -> bytes:
        values = {"refinement": self._refinement.checkpoint()}
        if self._sampler:
            values["sampler"] = self._sampler.checkpoint()
        return pack(
            {**values, "scouted": self._scouted, "lead_s": self._lead_s, "reach": self._reach}
        )

    def advance(self, deadline: float) -> Chunk[ArrayDesign]:
        improvements: list[Candidate[ArrayDesign]] = []
        samples: list[Sample[ArrayDesign]] = []
        budget_s = _CHUNK_S if self._refinement.rounds else _FIRST_CHUNK_S
        evaluations = 0
        while True:
            sampler = self._sampler
            if sampler and not sampler.done and (self._lead_s <= 0 or self._refinement.done):
                draws, count, work_s = sampler.step()
                evaluations += count
                samples += [
                    Sample(design_of(self._shop, sampler.atom, d), d.parts, d.log_likelihood)
                    for d in draws
                ]
                self._lead_s += work_s
            else:
                found, work_s = self._refine(deadline)
                improvements += found
                self._lead_s -= work_s if sampler else 0
            budget_s -= work_s
            done = bool(sampler and sampler.done and self._refinement.done)
            if done or budget_s <= 0 or solver_clock() > deadline:
                break
        return Chunk(
            sampler.phase if sampler and not sampler.done else Phase.REFINING,
            done,
            improvements,
            samples,
            evaluations,
            sampler.coolness if sampler else 0.0,
            sampler.posterior() if sampler else None,
        )

    def _refine(self, deadline: float) -> tuple[list[Candidate[ArrayDesign]], float]:
        refinement, options = self._refinement, self._options
        seed = [options.seed, options.ensemble + 1 if self._sampler else 0]
        result = refinement.round(seed, self._members_to_refine(), deadline)
        self._scouted += not refinement.climbing
        if not self._sampler and self._scouted >= _SCOUTING_ROUNDS:
            leader = refinement.leader
            aperture = self._shop.room(_PRIOR_APERTURE * leader.aperture)
            self._start_sampler(
                aperture, min(_PRIOR_COUNT * leader.count + 4, self._shop.counts[-1])
            )
        return result

    def _members_to_refine(self) -> list[Draft]:
        """Each round takes the next member of the ensemble."""
        sampler, rounds = self._sampler, self._refinement.rounds
        if not sampler or not sampler.coolness or (sampler.done and rounds % 4):
            return []
        members = sampler.members()
        member = members[rounds // (4 if sampler.done else 1) % len(members)]
        usable = member.parts >= self._shop.counts[0] and np.abs(member.gains).max(axis=0).all()
        return [draft_of(self._shop, sampler.atom, member)] if usable else []

    def _start_sampler(self, aperture: float, most: int, checkpoint: bytes | None = None) -> None:
        space = array_space(self._shop, self._options, aperture, most)
        regions = (region for beam in self._shop.problem.beams for region in beam.mask)
        tighten = all(region.sigma_db is None for region in regions)
        self._reach = (aperture, most)
        self._sampler = Sampler(
            space, self._options, checkpoint, tighten=tighten, members=members_for(space)
        )
