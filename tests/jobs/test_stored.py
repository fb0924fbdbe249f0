"""Databases that earlier versions wrote. Every later version must open them, unchanged.

After raising FORMAT, add the new one with `python -m tests.jobs.test_stored`.
"""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from beamwright.jobs.database import FORMAT
from beamwright.v1 import job_pb2
from tests.support.jobs import Calls, example, is_whole
from tests.support.service import Service, running_service, wait_until

STORED = Path(__file__).with_name("stored")
BRIEF = {"seed": 1, "samples": 16, "effort": 0.2}


def facts(calls, job_id):
    """What a later version must still say of a job that had ended."""
    events = calls.events(job_id)
    result = events[-1].finished.outcome.solve
    return {
        "state": job_pb2.JobState.Name(events[-1].finished.state),
        "events": len(events),
        "margin_db": result.margin_db,
        "parts": len(result.design.array.positions) + len(result.design.filter.taps),
    }


def test_this_format_has_its_database():
    assert (STORED / f"format-{FORMAT}.sqlite.gz").exists()


@pytest.mark.parametrize("path", sorted(STORED.glob("*.json")), ids=lambda path: path.stem)
def test_old_jobs_are_read_and_unfinished_ones_go_on(path, tmp_path):
    written = json.loads(path.read_text())
    with closing(Service(tmp_path)) as service:
        service.database_path.write_bytes(
            gzip.decompress(path.with_suffix(".sqlite.gz").read_bytes())
        )
        calls = Calls(service.start().channel)
        assert {job_id: facts(calls, job_id) for job_id in written["ended"]} == written["ended"]
        for job_id in written["interrupted"], written["queued"]:
            events = calls.events(job_id)
            assert is_whole(events)
            assert events[-1].finished.outcome.solve.meets_spec, events[-1].finished.error
        assert service.logged("job resumed", job_id=written["interrupted"])[0]["steps"] > 0


def write():
    """Jobs of each kind of problem, a cancelled one, and two that a shutdown left unfinished."""
    with running_service("--slots", 1) as service:
        calls = Calls(service.channel)
        names = "chebyshev", "heal-two", "fir-sparse-30"
        ended = [calls.run(example(name, **BRIEF)).id for name in names]
        interrupted = calls.create(example("sector", seed=1, samples=200)).id
        queued, cancelled = (calls.create(example("heal-three")).id for _ in range(2))
        ended.append(calls.cancel(cancelled).id)
        index = {job_id: facts(calls, job_id) for job_id in ended}
        wait_until(lambda: calls.get(interrupted).progress.solver_seconds)
        service.terminate()
        assert service.logged("job handed over", job_id=interrupted)
        with closing(sqlite3.connect(service.database_path)) as database:
            # DBOS names the worker, and with it this machine.
            database.execute("UPDATE workflow_status SET executor_id = 'gone'")
            database.commit()
            database.execute("VACUUM")
        base = STORED / f"format-{FORMAT}"
        base.with_suffix(".sqlite.gz").write_bytes(
            gzip.compress(service.database_path.read_bytes())
        )
    written = {"ended": index, "interrupted": interrupted, "queued": queued}
    base.with_suffix(".json").write_text(json.dumps(written, indent=2) + "\n")


if __name__ == "__main__":
    write()
