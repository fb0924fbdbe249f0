"""Values that several kinds of target read from the bench file."""

import math
from collections.abc import Mapping

import numpy as np

from beamwright.client.files import Node
from beamwright.model.array.geometry import line
from beamwright.model.array.hardware import Part
from beamwright.model.units import Floats, from_db

Fields = Mapping[str, Node]

GEOMETRY = ("spacing", "positions")


def within(node: Node, low: float, high: float = math.inf) -> float:
    """A number in a closed range."""
    value = node.number()
    if not low <= value <= high:
        wanted = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise node.error(f"is {value:g}; give a value {wanted}")
    return value


def whole(node: Node, low: int, high: float = math.inf) -> int:
    """A whole number in a closed range."""
    within(node, low, high)
    return node.integer()


def number(
    fields: Fields, name: str, default: float, low: float = -math.inf, high: float = math.inf
) -> float:
    """An optional number."""
    return within(fields[name], low, high) if name in fields else default


def read_states(node: Node) -> Part:
    """A measured table with one row for each code from 0 on, in any order."""
    columns = ("gain_db", "phase_deg", "code")
    rows = node.rows(*columns)
    table = np.full((len(rows), 2), np.nan)
    for place, row in enumerate(rows):
        cells = row.fields(*columns, required=["gain_db"])
        code = whole(cells["code"], 0, len(rows) - 1) if "code" in cells else place
        if not np.isnan(table[code, 0]):
            raise row.error(f"code {code} is listed twice")
        table[code] = within(cells["gain_db"], -300, 100), number(cells, "phase_deg", 0)
    if not rows:
        raise node.error("is empty; list a row for each code")
    return Part(from_db(table[:, 0]), table[:, 1])


def read_positions(fields: Fields, channels: int) -> Floats | None:
    """Where a device's elements stand, in wavelengths, if the bench file says."""
    if "positions" not in fields:
        return line(channels, within(fields["spacing"], 1e-3, 1e3)) if "spacing" in fields else None
    if "spacing" in fields:
        raise fields["spacing"].error("give spacing or positions, not both")
    rows = [row.fields(*"xyz") for row in fields["positions"].rows(*"xyz")]
    if len(rows) != channels:
        raise fields["positions"].error(f"lists {len(rows)} elements for {channels} channels")
    return np.array([[number(row, axis, 0) for axis in "xyz"] for row in rows])


def check_numbering(node: Node, elements: list[int]) -> None:
    """Refuses a wiring that does not name each element from 0 on exactly once."""
    wrong = set(range(len(elements))) ^ set(elements)
    if wrong or not elements:
        raise node.error(
            f"must name each element from 0 to {max(len(elements) - 1, 0)} once, and "
            f"{min(wrong, default=0)} is not named so; elements count from 0"
        )
