"""The answer to a heal problem."""

from dataclasses import dataclass

from beamwright.model.array.design import ArrayDesign
from beamwright.model.heal.judge import Figures, Verdict


@dataclass(frozen=True)
class Relaxation:
    """A change to one field of the spec, with which a design that meets it is known."""

    field: str
    value: float | None
    advice: str


@dataclass(frozen=True)
class Healing:
    """A certified design, and what only its search can know."""

    design: ArrayDesign
    verdict: Verdict
    # Of the array before healing.
    damaged: Figures
    # On digital parts: the `size` that continuous weights reach.
    continuous: float | None = None
    relaxations: tuple[Relaxation, ...] = ()
