"""The pattern of a single element."""

from typing import Protocol

from beamwright.model.units import Floats


class ElementPattern(Protocol):
    """A pattern that all elements share."""

    def gain(self, directions: Floats) -> Floats:
        """The field magnitude toward unit vectors, which lie on the last axis."""
