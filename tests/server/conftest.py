import pytest

from tests.support.engines import PRELUDE
from tests.support.jobs import Calls
from tests.support.service import running_service


@pytest.fixture(scope="session")
def paced():
    """A service with the tests' engines, and limits that are quick to reach."""
    limits = "--slots 2 --max-queue 8 --max-streams 4 --max-seconds 600 --max-message-mib 2"
    with running_service(*limits.split(), prelude=PRELUDE) as service:
        yield service


@pytest.fixture
def calls(paced):
    calls = Calls(paced.channel)
    yield calls
    for job in calls.list(page_size=1000).jobs:
        if not job.HasField("end_time"):
            calls.cancel(job.id)
            calls.wait(job.id)
