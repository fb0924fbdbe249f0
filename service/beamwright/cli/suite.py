"""A regression suite's file, and its stored baselines."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from beamwright.client import read_design, read_spec
from beamwright.client.files import Node, read_document, read_message
from beamwright.v1.problem_pb2 import Design, Problem
from beamwright.v1.target_pb2 import Impairments

_DEFAULT_TOLERANCE_DB = 0.1


@dataclass(frozen=True)
class SuiteCase:
    name: str
    problem: Problem
    design: Design
    target: str
    impairments: Impairments | None
    tolerance_db: float


class Outcome(NamedTuple):
    """What a case measured, now or when its baseline was stored."""

    target: str
    meets_spec: bool
    margin_db: float | None
    # The highest of any beam. It can drift while another bound sets the margin.
    sidelobe_db: float | None


def read_suite(path: Path) -> list[SuiteCase]:
    """Reads every spec and design too, so that a mistake shows before any device is touched."""
    suite = read_document(path).fields("tolerance_db", required=["cases"])
    cases: dict[str, SuiteCase] = {}
    for node in suite["cases"].items():
        optional = ("tolerance_db", "impairments")
        fields = suite | node.fields(*optional, required=["name", "spec", "design", "target"])
        name = fields["name"].text()
        if name in cases:
            raise fields["name"].error("another case has this name")
        impairments = fields.get("impairments")
        cases[name] = SuiteCase(
            name,
            read_spec(fields["spec"].file()),
            read_design(fields["design"].file()),
            fields["target"].text(),
            read_message(impairments, Impairments) if impairments else None,
            _tolerance_db(fields.get("tolerance_db")),
        )
    if not cases:
        raise suite["cases"].error("is empty; list at least one case")
    return list(cases.values())


def _tolerance_db(node: Node | None) -> float:
    if node and node.number() < 0:
        raise node.error("must not be negative")
    return node.number() if node else _DEFAULT_TOLERANCE_DB


def read_baselines(path: Path) -> dict[str, Outcome]:
    """By the name of the case. Empty if the file does not exist yet."""
    if not path.exists():
        return {}
    baselines = {}
    for name, node in read_document(path).fields(required=["cases"])["cases"].entries().items():
        fields = node.fields(required=Outcome._fields)
        levels = [fields["margin_db"], fields["sidelobe_db"]]
        baselines[name] = Outcome(
            fields["target"].text(),
            fields["meets_spec"].flag(),
            *(None if level.value is None else level.number() for level in levels),
        )
    return baselines


def write_baselines(path: Path, baselines: dict[str, Outcome]) -> None:
    """The old file stays whole until the new one is."""
    cases = {name: outcome._asdict() for name, outcome in baselines.items()}
    draft = path.with_name(f"{path.name}.new")
    draft.write_text(json.dumps({"cases": cases}, indent=2) + "\n", encoding="utf-8")
    draft.replace(path)
