"""Reading the operator's file."""

import re

import numpy as np
import pytest

from beamwright.adapters import Array, SpecError
from beamwright.adapters._bench import read_bench
from beamwright.client.files import FileError
from tests.support import ROOT
from tests.support.bench import BENCH, STEERED, emulate, verify

ANY = Array(np.zeros((8, 3)))


@pytest.fixture(scope="module")
def emulation(tmp_path_factory):
    with emulate(tmp_path_factory.mktemp("bench"), "switched", "board") as running:
        yield running


def edited(emulation, old, new):
    text = emulation.path.read_text()
    assert old in text
    path = emulation.path.with_name("edited.yaml")
    path.write_text(text.replace(old, new, 1))
    return path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frequency_hz", "frequncy_hz", r"edited.yaml:\d+: .*did you mean 'frequency_hz'"),
        ("kind: scpi", "kind: scip", "nearest is 'scpi'|did you mean 'scpi'"),
        ("profile: rc4dat", "profile: rc4dt", "did you mean 'rc4dat'"),
        ("  switched:", "  sim:", "taken by a built-in target"),
        ("['6', '7', '4', '5']", "['7', '8', '5', '6']", "elements count from 0"),
        ("['6', '7', '4', '5']", "['6', '7', '4']", "the chip's 4 channels"),
        ("gain_table: ", "gain_table: /missing", "there is no file"),
        ("PHAS{channel} {value}", "PHAS{channel}", r"needs the placeholder \{value\}"),
        ("PHAS{channel} {value}", "PHAS{chanel} {value}", r"\{chanel\} has no meaning"),
        ("profile: matrix", "profile: matrix, setup: OUTP ON", "can switch a transmitter on"),
        ("profile: matrix", "profile: matrix, setup: ['*CLS;:outp1:stat 1']", "transmitter"),
        ("profile: matrix", "profile: matrix, setup: '*RST'", "transmitter"),
        ("profile: rc4dat", "profile: rc4dat, max: 30", "step, max and table of the first"),
    ],
)
def test_a_mistake_is_named_when_the_file_is_read(emulation, old, new, message):
    with pytest.raises(FileError, match=message):
        read_bench(edited(emulation, old, new))


def test_switching_a_source_off_is_allowed(emulation):
    path = edited(emulation, "profile: matrix", "profile: matrix, setup: OUTP OFF")
    assert read_bench(path)["switched"].is_hardware


def test_the_example_has_no_address_to_write_to():
    with pytest.raises(FileError, match="'address' is missing"):
        read_bench(BENCH / "bench.yaml")


def test_a_file_from_windows_reads_the_same(emulation):
    path = emulation.path.with_name("windows.yaml")
    text = emulation.path.read_text().replace("kind: scpi", "Kind: SCPI").replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-16"))
    ours, theirs = (
        each["switched"].build(ANY).traits for each in (emulation.bench, read_bench(path))
    )
    assert (theirs.size, theirs.devices) == (8, ours.devices)


def test_an_unknown_target_gets_the_nearest_name(emulation):
    with pytest.raises(SpecError, match="did you mean 'board'"):
        emulation.bench["bord"]


def test_a_simulator_takes_its_errors_from_the_file(tmp_path):
    path = tmp_path / "bench.yaml"
    path.write_text("targets: {worn: {kind: sim, seed: 3, gain_error_db: 1, faults: [{index: 2}]}}")
    answer = verify(*STEERED, "worn", read_bench(path))
    assert (
        answer.margin_db
        == verify(*STEERED, seed=3, gain_error_db=1, faults=[{"index": 2}]).margin_db
    )
    assert not answer.meets_spec


def test_the_manuals_target_plugs_in_through_an_entry_point(tmp_path, monkeypatch):
    manual = (ROOT / "docs" / "hardware.md").read_text()
    (tmp_path / "my_target.py").write_text(re.search(r"```python\n(.*?)```", manual, re.S)[1])
    package = tmp_path / "my_target-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: my-target\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[beamwright.targets]\nlossy = my_target:Lossy\n")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "bench.yaml").write_text("targets: {mine: {kind: lossy, loss_db: 3}}")
    bench = read_bench(tmp_path / "bench.yaml")
    assert bench["mine"].is_hardware
    assert verify(*STEERED, "mine", bench).margin_db == pytest.approx(verify(*STEERED).margin_db)
