import numpy as np
import pytest

from beamwright.adapters import Array, DeviceError, SpecError
from beamwright.adapters._bench import read_bench
from beamwright.adapters.nec.dipoles import Dipoles, clearest_azimuth_deg
from beamwright.model.array.geometry import grid, line
from beamwright.model.array.mask import direction
from tests.support import needs

CUT = direction(np.linspace(-90, 90, 37))


def dipoles(positions, azimuth_deg=90):
    return Dipoles(positions, azimuth_deg, 0.5, 0.001, 11, 50)


@needs("nec2c")
def test_embedded_patterns_add_up_to_the_full_run():
    """They would not if a source of 0 V were written, which NEC takes for 1 V."""
    array, volts = dipoles(line(4, 0.5)), np.array([1, 0.5j, 0, -0.3])
    embedded = np.transpose([array.field(one, 1.0, CUT) for one in np.eye(4, dtype=complex)])
    full = array.field(volts, 1.0, CUT)
    assert np.abs(embedded @ volts - full).max() < 1e-3 * np.abs(full).max()
    assert np.ptp(np.abs(embedded[:, 0])) > 0.1 * np.abs(embedded).max()


@needs("nec2c")
def test_one_dipole_has_the_textbook_pattern_and_one_phase():
    directions = direction(np.array([0, 20, 40, 60, 80.0])[:, None], [0, 70, 135, 300]).reshape(
        -1, 3
    )
    field = dipoles(np.zeros((1, 3)), 45).field(np.ones(1, complex), 1.0, directions)
    along = directions @ direction(90, 45)
    expected = np.cos(np.pi / 2 * along) / np.sqrt(1 - along**2)
    assert field / field[0] == pytest.approx(expected, abs=0.02)


def test_dipoles_stand_side_by_side_on_a_line_and_clear_of_each_other_on_a_grid():
    assert clearest_azimuth_deg(line(4, 0.5), 0.5) == 90
    panel = grid(3, 3, 0.5)
    dipoles(panel, clearest_azimuth_deg(panel, 0.5)).check_clearance()
    with pytest.raises(SpecError, match="would touch"):
        dipoles(panel, 90).check_clearance()


def test_without_the_program_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(DeviceError, match="apt-get install nec2c"):
        dipoles(line(2, 0.5)).field(np.ones(2, complex), 1.0, CUT)


def test_too_many_elements_are_refused():
    with pytest.raises(SpecError, match="at most 136 elements"):
        read_bench(None)["nec"].build(Array(line(137, 0.5)))
