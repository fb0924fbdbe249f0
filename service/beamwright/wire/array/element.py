"""Element patterns."""

from collections.abc import Sequence

import numpy as np

from beamwright.model.array.element import (
    CosinePattern,
    ElementPattern,
    EmbeddedPatterns,
    TablePattern,
)
from beamwright.model.array.geometry import is_linear
from beamwright.model.units import Floats, Ints, from_db
from beamwright.v1 import array_pb2 as pb
from beamwright.wire.array import limits
from beamwright.wire.array.parts import HUGE, read_column
from beamwright.wire.checks import limit, one_of, require, within

_GAIN_DB = (-300.0, 100.0)


def read_element(message: pb.ElementPattern, path: str, linear: bool) -> ElementPattern | None:
    """A pattern that all elements share. None is isotropic."""
    kind = _kind(message, path)
    require(
        kind != "embedded",
        f"{path}.embedded",
        "only healing takes embedded patterns; give cosine_power or table, or use heal",
    )
    if kind == "cosine_power":
        return CosinePattern(within(message.cosine_power, f"{path}.cosine_power", 0, 100))
    return _read_table(message.table, f"{path}.table", linear) if kind else None


def read_any_element(
    message: pb.ElementPattern, path: str, positions: Floats
) -> ElementPattern | EmbeddedPatterns | None:
    """As `read_element`, for given positions, whose elements may each have their own pattern."""
    if _kind(message, path) == "embedded":
        return _read_embedded(message.embedded, f"{path}.embedded", positions)
    return read_element(message, path, is_linear(positions))


def _kind(message: pb.ElementPattern, path: str) -> str | None:
    if not message.ListFields():
        return None
    cosine = message.HasField("cosine_power")
    return one_of(path, cosine_power=cosine, table=message.table, embedded=message.embedded)


def _read_table(rows: Sequence[pb.ElementGain], path: str, linear: bool) -> TablePattern:
    limit(len(rows), path, limits.TABLE_ROWS, "rows")
    theta_deg = read_column(rows, path, "theta_deg", -180 if linear else 0, 180)
    order = np.argsort(theta_deg, kind="stable")
    for row in order[1:][np.diff(theta_deg[order]) < 1e-6][:1]:
        require(False, f"{path}[{row}].theta_deg", "is given twice; keep one row an angle")
    _check_span(theta_deg, path, -90 if theta_deg.min() < 0 else 0)
    return TablePattern(theta_deg[order], read_column(rows, path, "gain_db", *_GAIN_DB)[order])


def _read_embedded(
    rows: Sequence[pb.EmbeddedField], path: str, positions: Floats
) -> EmbeddedPatterns:
    limit(len(rows), path, limits.EMBEDDED_ROWS, "rows")
    linear = is_linear(positions)
    first_deg = -90 if linear else 0
    theta_deg, theta = _knots(read_column(rows, path, "theta_deg", first_deg, 90))
    phi_deg, phi = _knots(read_column(rows, path, "phi_deg", 0, 0 if linear else 360))
    element = read_column(rows, path, "element", 0, len(positions) - 1).astype(int)
    _check_span(theta_deg, path, first_deg)
    round_about = phi_deg[0] == 0 and np.diff(phi_deg, append=360).max() <= 90
    require(linear or round_about, path, "leaves out azimuths; give phi_deg from 0 all round")
    shape = len(theta_deg), len(phi_deg), len(positions)
    cells = np.ravel_multi_index((theta, phi, element), shape)
    require(
        len(rows) == len(np.unique(cells)) == np.prod(shape),
        path,
        "give one row for each of the {} thetas, {} phis and {} elements".format(*shape),
    )
    gain = from_db(read_column(rows, path, "gain_db", *_GAIN_DB))
    fields = gain * np.exp(1j * np.radians(read_column(rows, path, "phase_deg", -HUGE, HUGE)))
    table = np.asarray(fields[np.argsort(cells)], complex).reshape(shape)
    return EmbeddedPatterns.from_fields(positions, table, theta_deg, None if linear else phi_deg)


def _knots(angles_deg: Floats) -> tuple[Floats, Ints]:
    """The distinct angles, and which of them each row has."""
    knots, index = np.unique(angles_deg.round(6), return_inverse=True)
    return knots, index


def _check_span(theta_deg: Floats, path: str, first_deg: float) -> None:
    low, high = theta_deg.min(), theta_deg.max()
    require(
        low <= first_deg and high >= 90,
        path,
        f"covers theta from {low:g} to {high:g}; give rows from {first_deg} to 90 degrees",
    )
