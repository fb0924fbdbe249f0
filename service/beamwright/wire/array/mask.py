"""Masks, and the ways in which one can contradict itself."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from beamwright.model.array.mask import Mask, Region, angles, visible_space
from beamwright.model.errors import SpecError
from beamwright.model.units import Floats
from beamwright.v1 import array_pb2 as pb
from beamwright.wire.array import limits
from beamwright.wire.array.parts import read_direction
from beamwright.wire.checks import finite, limit, require, within

# Below this, float64 cannot tell a level from its own rounding.
_LOWEST_DB = -200.0
_HIGHEST_DB = 100.0
# Only lost elements lift a level past the peak, so a bound above this has lost its minus sign.
_HIGHEST_ALONE_DB = 3.0
# No beam fits through a narrower gap between regions.
_GAP_DEG = 1e-4


def read_mask(rows: Sequence[pb.MaskRegion], path: str, linear: bool) -> Mask:
    """The regions, with both sides of each mirrored one."""
    limit(len(rows), path, limits.REGIONS, "regions")
    mask = tuple(
        region
        for index, row in enumerate(rows)
        for region in _read_region(row, f"{path}[{index}]", index, linear)
    )
    if mask:
        _check_together(mask, path, linear)
    return mask


def _read_region(message: pb.MaskRegion, path: str, index: int, linear: bool) -> Iterator[Region]:
    require(message.HasField("theta_deg"), f"{path}.theta_deg", "is missing; give {min, max}")
    place = _read_cut(message, path) if linear else _read_patch(message, path)
    lower_db, upper_db = _read_bounds(message, path)
    sigma_db = None
    if message.HasField("sigma_db"):
        sigma_db = within(message.sigma_db, f"{path}.sigma_db", 1e-6, _HIGHEST_DB)
    region = replace(place, lower_db=lower_db, upper_db=upper_db, sigma_db=sigma_db, index=index)
    yield region
    if message.mirror:
        low, high = region.theta_deg
        mirrored_db = upper_db and (upper_db[1], upper_db[0])
        yield replace(region, theta_deg=(-high, -low), upper_db=mirrored_db)


def _read_cut(message: pb.MaskRegion, path: str) -> Region:
    for name in ("phi_deg", "around"):
        require(
            not message.HasField(name),
            f"{path}.{name}",
            "is for planar arrays; on a line, give a signed theta_deg from broadside",
        )
    return Region(_read_range(message.theta_deg, f"{path}.theta_deg", -90, 90))


def _read_patch(message: pb.MaskRegion, path: str) -> Region:
    require(not message.mirror, f"{path}.mirror", "is for linear arrays; give phi_deg instead")
    highest = 180 if message.HasField("around") else 90
    theta_deg = _read_range(message.theta_deg, f"{path}.theta_deg", 0, highest)
    phi_deg = (0.0, 360.0)
    if message.HasField("phi_deg"):
        phi_deg = _read_range(message.phi_deg, f"{path}.phi_deg", -360, 720)
        require(phi_deg[1] - phi_deg[0] <= 360, f"{path}.phi_deg", "spans over 360; narrow it")
    region = Region(theta_deg, phi_deg, read_direction(message.around, f"{path}.around", False))
    require(len(_probes(region)), f"{path}.theta_deg", "lies wholly behind the array; lower min")
    return region


def _read_range(message: pb.AngleRange, path: str, low: float, high: float) -> tuple[float, float]:
    start = within(message.min, f"{path}.min", low, high)
    stop = within(message.max, f"{path}.max", low, high)
    require(start <= stop, path, f"runs from {start:g} down to {stop:g}; give min <= max")
    return start, stop


def _read_bounds(
    message: pb.MaskRegion, path: str
) -> tuple[float | None, tuple[float, float] | None]:
    lower_db = upper_db = None
    if message.HasField("lower_db"):
        require(
            finite(message.lower_db, f"{path}.lower_db") <= 0,
            f"{path}.lower_db",
            "is above the peak, to which levels refer; give 0 or less",
        )
        lower_db = within(message.lower_db, f"{path}.lower_db", _LOWEST_DB, 0)
    if message.HasField("upper_db"):
        start = within(message.upper_db, f"{path}.upper_db", _LOWEST_DB, _HIGHEST_DB)
        upper_db = start, start
    if message.HasField("upper_end_db"):
        path_end = f"{path}.upper_end_db"
        require(upper_db, path_end, "has no upper_db to slope from; give both")
        upper_db = message.upper_db, within(message.upper_end_db, path_end, _LOWEST_DB, _HIGHEST_DB)
        wide = message.theta_deg.max - message.theta_deg.min
        require(
            abs(upper_db[1] - upper_db[0]) <= 1000 * wide,
            path_end,
            "slopes too steeply for so narrow a region; widen it, or give upper_db alone",
        )
    require(lower_db is not None or upper_db, path, "has no bound; give lower_db or upper_db")
    if lower_db is None and upper_db and min(upper_db) > _HIGHEST_ALONE_DB:
        raise SpecError(
            f"{path}.upper_db",
            f"is {upper_db[0]:g}, above the peak, to which levels refer; "
            f"write a level under it as negative, such as {-upper_db[0]:g}",
        )
    return lower_db, upper_db


def _probes(region: Region, beyond_deg: float = 0.0) -> Floats:
    """Visible directions across a region and on its edges, and optionally just outside them."""
    (low, high), (start, stop) = region.theta_deg, region.phi_deg
    theta_deg = np.append(np.linspace(low, high, 9), [low - beyond_deg, high + beyond_deg])
    # 180 degrees points toward broadside, where a tilted region is most in view.
    ends = [start - beyond_deg, stop + beyond_deg, min(start + (180 - start) % 360, stop)]
    phi_deg = np.append(np.linspace(start, stop, 25 if stop > start else 1), ends)
    directions = region.directions(theta_deg[:, None], phi_deg).reshape(-1, 3)
    return np.asarray(directions[directions[:, 2] >= -1e-12])


def _check_together(mask: Mask, path: str, linear: bool) -> None:
    """Refuses bounds that cross, and upper bounds that leave the peak nowhere to be."""
    probes = np.concatenate(
        [_probes(region, _GAP_DEG) for region in (*mask, visible_space(linear))]
    )
    floor_db, ceiling_db = np.full(len(probes), -np.inf), np.full(len(probes), np.inf)
    floor_by, ceiling_by = np.zeros((2, len(probes)), int)
    for region in mask:
        inside, theta_deg = region.locate(probes, linear)
        if region.lower_db is not None:
            raised = inside & (region.lower_db > floor_db)
            floor_db[raised], floor_by[raised] = region.lower_db, region.index
        upper_db = region.upper_db_at(theta_deg)
        lowered = inside & (upper_db < ceiling_db)
        ceiling_db[lowered], ceiling_by[lowered] = upper_db[lowered], region.index
    for k in np.flatnonzero(floor_db > ceiling_db + 1e-9)[:1]:
        theta, phi = angles(probes[k], signed=linear)
        place = f"theta {theta:.4g}" + ("" if linear else f", phi {phi:.4g}")
        same = floor_by[k] == ceiling_by[k]
        raise SpecError(
            f"{path}[{floor_by[k]}].lower_db",
            f"is {floor_db[k]:g} dB, but at {place} region {ceiling_by[k]} allows at most "
            f"{ceiling_db[k]:.4g} dB; "
            + ("keep lower_db under upper_db" if same else "leave a gap between the two regions"),
        )
    require(
        ceiling_db.max() >= -1e-9,
        path,
        "holds every direction below 0 dB, the level of the peak; leave room for the main beam",
    )
