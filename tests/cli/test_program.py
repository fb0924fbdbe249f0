"""Help, examples, and the exit status of what goes wrong."""

import pytest

from beamwright.cli.main import app
from tests.support import EXAMPLES, PUBLISHED
from tests.support.cli import invoke, start
from tests.support.service import free_port

SECTOR = EXAMPLES / "sector.yaml"


def test_help_loads_none_of_the_slow_packages():
    with start("--help", PYTHONPROFILEIMPORTTIME="1") as program:
        help_text, imports = program.communicate()
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "solve" in help_text
    assert "typer" in loaded
    assert not loaded & {"dbos", "matplotlib", "numba", "numpy", "scipy", "sqlalchemy"}


@pytest.mark.parametrize("name", [command.callback.__name__ for command in app.registered_commands])
def test_every_command_has_help(name):
    assert f"{name} [OPTIONS]" in invoke(name, "--help").stdout


def test_examples_are_listed_and_printed():
    listing = invoke("examples").stdout
    assert all(path.stem in listing for path in EXAMPLES.glob("*.yaml"))
    assert "Flat-top beam" in listing
    assert invoke("examples", "sector").stdout == SECTOR.read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["examples", "secter"], "did you mean 'sector'?"),
        (["solve", "absent.yaml"], "absent.yaml: cannot read the file"),
        (["solve", SECTOR, "--output", "absent/result.json"], "there is no folder absent"),
        (["solve", SECTOR, "--report", "."], "is a folder"),
        (["solve", SECTOR, "--seed", "-1"], "out of range"),
        (["solve", SECTOR, "--selection", "best"], "is not one of"),
        (["solve", SECTOR, "--server", "http://127.0.0.1:1"], "must be HOST:PORT"),
        (["solve", SECTOR, "--server", "127.0.0.1:1", "--cert", SECTOR], "needs both"),
        (["solve", SECTOR, "--server", "127.0.0.1:1", "--ca", SECTOR], "PEM"),
        (["submit", SECTOR], "needs a running service"),
        (["watch", "some-id"], "needs a running service"),
    ],
)
def test_bad_input_is_status_2_before_any_work(arguments, cause):
    run = invoke(*arguments)
    assert (run.exit_code, run.stdout) == (2, "")
    assert cause in " ".join(run.stderr.replace("│", "").split())


def test_a_spec_that_the_service_refuses_is_status_2_with_its_line(service, tmp_path):
    spec = tmp_path / "spec.yaml"
    spec.write_text(SECTOR.read_text().replace("max: 90", "max: 91"))
    run = invoke("solve", spec, "--json", server=service)
    assert (run.exit_code, run.stdout) == (2, "")
    assert f"{spec}:10: array.beams[0].mask[1].theta_deg" in run.stderr


def test_a_service_that_is_not_there_is_status_3():
    address = f"127.0.0.1:{free_port()}"
    run = invoke("evaluate", SECTOR, PUBLISHED / "sector.chan.json", "--server", address)
    assert run.exit_code == 3
    assert f"no answer from the service at {address}" in run.stderr
