"""Parallel dipoles as a NEC-2 card deck, and the far field that `nec2c` finds for them."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamwright.model.array.mask import angles, direction
from beamwright.model.errors import DeviceError, SpecError
from beamwright.model.units import Complexes, Floats

# At NEC's speed of light, a wavelength is then a metre.
_CENTRE_MHZ = 299.8
_TIMEOUT_S = 120
# Below this, NEC would take a source for 1 V.
_LEAST_VOLTS = 1e-12
# The magnitude and phase of E(theta) and E(phi) end the row under each table's header.
_FIELD_ROW = re.compile(r"VOLTS/M +DEGREES\n.* (\S+) +(\S+) +(\S+) +(\S+) *\n")


def _clearance(positions: Floats, azimuth_deg: float, length: float) -> float:
    """The least distance between two of the wires."""
    first, second = np.triu_indices(len(positions), 1)
    offsets, axis = positions[first] - positions[second], direction(90, azimuth_deg)
    along = np.maximum(np.abs(offsets @ axis) - length, 0)
    across = np.linalg.norm(np.cross(offsets, axis), axis=1)
    return float(np.hypot(along, across).min(initial=np.inf))


def clearest_azimuth_deg(positions: Floats, length: float) -> float:
    """Along y for a linear array. On a half-wave grid such dipoles would touch end to end."""
    azimuths = (90.0 + np.arange(0, 180, 15)) % 180
    return float(max(azimuths, key=lambda each: round(_clearance(positions, each, length), 6)))


@dataclass(frozen=True)
class Dipoles:
    """Centre-fed wires in free space, parallel to the x-y plane. Lengths are in wavelengths."""

    positions: Floats
    azimuth_deg: float
    length: float
    radius: float
    segments: int
    source_ohms: float

    def check_clearance(self) -> None:
        if _clearance(self.positions, self.azimuth_deg, self.length) < 10 * self.radius:
            advice = "give a nec target in the bench file a shorter length or another azimuth_deg"
            raise SpecError("target", f"the dipoles would touch; {advice}")

    def field(self, volts: Complexes, frequency_ratio: float, directions: Floats) -> Complexes:
        """The far field in the dipoles' own polarisation."""
        if np.abs(volts).max() < _LEAST_VOLTS:
            return np.zeros(len(directions), dtype=complex)
        listing = _solve("\n".join(self.cards(volts, frequency_ratio, directions)) + "\n")
        rows = np.array(_FIELD_ROW.findall(listing), dtype=float)
        if len(rows) != len(directions):
            raise DeviceError(f"nec2c stopped early: {' '.join(listing[-300:].split())}")
        e_theta, e_phi = (rows[:, ::2] * np.exp(1j * np.radians(rows[:, 1::2]))).T
        theta_deg, phi_deg = angles(directions)
        axis = direction(90, self.azimuth_deg)
        tilt = np.arctan2(
            direction(90, phi_deg + 90) @ axis, direction(theta_deg + 90, phi_deg) @ axis
        )
        return np.asarray(e_theta * np.cos(tilt) + e_phi * np.sin(tilt))

    def cards(self, volts: Complexes, frequency_ratio: float, directions: Floats) -> Iterator[str]:
        arm = direction(90, self.azimuth_deg) * self.length / 2
        feed = self.segments // 2 + 1
        yield "CE"
        for tag, centre in enumerate(self.positions, 1):
            ends = " ".join(f"{value:.7f}" for value in (*(centre - arm), *(centre + arm)))
            yield f"GW {tag} {self.segments} {ends} {self.radius:.7f}"
        yield "GE 0"
        for tag in range(1, len(self.positions) + 1):
            yield f"LD 4 {tag} {feed} {feed} {self.source_ohms:.7g} 0"
        yield f"FR 0 1 0 0 {_CENTRE_MHZ * frequency_ratio:.7f} 0"
        for tag, source in enumerate(volts, 1):
            # A silent element has no source card, and keeps its load.
            if abs(source) >= _LEAST_VOLTS:
                yield f"EX 0 {tag} {feed} 0 {source.real:.9e} {source.imag:.9e}"
        for theta_deg, phi_deg in zip(*angles(directions), strict=True):
            yield f"RP 0 1 1 1000 {theta_deg:.7f} {phi_deg:.7f} 0 0"
        yield "EN"


def _solve(deck: str) -> str:
    program = shutil.which("nec2c")
    if program is None:
        raise DeviceError("nec2c is not installed; on Debian or Ubuntu: apt-get install nec2c")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck").write_text(deck)
        # nec2c refuses long file names, so these are relative.
        command = [program, "-i", "deck", "-o", "listing"]
        try:
            subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            raise DeviceError(f"nec2c did not finish within {_TIMEOUT_S} s") from None
        except subprocess.CalledProcessError as error:
            said = error.stderr.decode(errors="replace").strip()
            raise DeviceError(f"nec2c ended with status {error.returncode}: {said}") from None
        return Path(folder, "listing").read_text(errors="replace")
