"""The papers' own designs get their true margins, which for most of them are negative.

Each file names its source: the tables of C.-Y. Chan (2010), and of Ha (2013).
"""

import json

import pytest

from beamwright.client import read_design, read_spec
from beamwright.wire import kinds
from tests.support import EXAMPLES, PUBLISHED

FILES = [path for path in sorted(PUBLISHED.iterdir()) if not path.name.startswith(("fir", "heal"))]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_published_design_has_its_listed_margin(path):
    listed = json.loads(path.read_text())
    spec = kinds.read_spec(read_spec(EXAMPLES / f"{listed['case']}.yaml"))
    result = spec.evaluate(read_design(path))
    assert result.margin_db == pytest.approx(listed["margin_db"], abs=0.005), listed["source"]
    assert result.meets_spec == (listed["margin_db"] >= 0)
    assert not result.metrics.array.faults
    assert result.metrics.array.worst.margin_db == result.margin_db
