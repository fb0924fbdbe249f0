"""The vendor's driver against emulated chips."""

import socket
import sys
from contextlib import closing

import numpy as np
import pytest
import yaml

from beamwright.adapters import Array, DeviceError, Probe
from beamwright.adapters._bench import read_bench
from beamwright.adapters.emulators.server import Mishap
from beamwright.client.files import FileError
from tests.support.bench import STEERED, emulate, verify, write_bench

ANY = Array(np.zeros((8, 3)))
STATE = {"attenuator": 100.0 + np.arange(8), "phase_shifter": np.arange(8.0), "enable": np.ones(8)}


@pytest.fixture
def emulation(tmp_path):
    with emulate(tmp_path, "board") as running:
        yield running


def changed(emulation, **settings):
    """A bench file for the same emulators, with other settings."""
    board = yaml.safe_load(emulation.path.read_text())["targets"]["board"] | settings
    return write_bench(emulation.path.parent, {"board": board}, "changed.yaml")


class Tripwire:
    """Stands in for the driver, so that libiio cannot search even if a guard fails."""

    def __getattr__(self, name):
        pytest.fail("the driver was reached")


def test_cn0566_wiring_reaches_the_right_registers(emulation):
    with closing(emulation.bench["board"].build(ANY)) as target:
        target.write(STATE)
    registers = emulation.device("board").registers
    for chip, counted_from_1 in enumerate([[7, 8, 5, 6], [3, 4, 1, 2]]):
        for channel, element in enumerate(counted_from_1):
            key = f"iio:device{chip}", "INPUT", f"voltage{channel}"
            assert registers[*key, "hardwaregain"] == 99 + element
            assert registers[*key, "phase"] == (element - 1) * 2.8125


def test_a_wrong_element_map_shows_on_the_turntable(tmp_path):
    with emulate(tmp_path, "phaser") as emulation:
        phaser = yaml.safe_load(emulation.path.read_text())["targets"]["phaser"]
        phaser["chips"] = {"BEAM0": [0, 1, 2, 3], "BEAM1": [4, 5, 6, 7]}
        answer = verify(*STEERED, "phaser", read_bench(write_bench(tmp_path, {"phaser": phaser})))
    assert answer.margin_db < -10


def test_nothing_applies_without_the_latch(emulation):
    chips = emulation.device("board")
    with closing(emulation.bench["board"].build(ANY)) as target:
        emulation.fail("board", Mishap.IGNORE, "rx_load_spi", times=2)
        target.write(STATE)
        assert not chips.state["attenuator"].any()
        target.write(STATE)
        assert list(chips.state["attenuator"]) == list(STATE["attenuator"])


def test_the_switched_attenuator_is_the_top_bit_of_the_code(emulation):
    chips = emulation.device("board")
    chips.registers["iio:device1", "INPUT", "voltage2", "attenuation"] = 0
    with closing(emulation.bench["board"].build(ANY)) as target:
        assert list(target.read()["attenuator"]) == [128] + [0] * 7
        target.write(STATE)
    assert chips.registers["iio:device1", "INPUT", "voltage2", "attenuation"] == 1


def test_only_the_receive_path_is_written(emulation):
    heard = emulation.record("board")
    with closing(emulation.bench["board"].build(ANY)) as target:
        target.write(STATE)
        target.measure(Probe())
    written = {command.split()[2] for command in heard if command.startswith("WRITE")}
    assert written == {"INPUT", "rx_load_spi"}


@pytest.mark.parametrize("uri", ["", None, " ", "ip:", "ip::30431", "ip: ", "usb:", "xml:a.xml"])
def test_a_uri_that_would_start_a_search_is_refused(emulation, monkeypatch, uri):
    monkeypatch.setitem(sys.modules, "adi", Tripwire())
    with pytest.raises(FileError, match=r"targets\.board\.uri: must name one device"):
        read_bench(changed(emulation, uri=uri))


def test_a_host_that_does_not_resolve_never_reaches_the_driver(emulation, monkeypatch):
    def unknown(_):
        raise socket.gaierror

    monkeypatch.setitem(sys.modules, "adi", Tripwire())
    monkeypatch.setattr(socket, "gethostbyname", unknown)
    with pytest.raises(DeviceError, match="does not resolve"):
        emulation.bench["board"].build(ANY).read()


def test_a_chip_that_the_board_lacks_is_named(emulation):
    bench = read_bench(changed(emulation, chips={"BEAM0": [0, 1, 2, 3], "BEAM9": [4, 5, 6, 7]}))
    with pytest.raises(DeviceError, match="BEAM9"):
        bench["board"].build(ANY).read()
