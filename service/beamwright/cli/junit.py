"""JUnit XML, which CI servers show as test results."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Case:
    name: str
    target: str
    seconds: float
    # "failure" for a wrong result, "error" for none, "skipped" for a dry run, "" for a pass.
    status: str = ""
    message: str = ""


def write_junit(path: Path, name: str, cases: Sequence[Case]) -> None:
    def add(parent: ElementTree.Element, tag: str, **values: object) -> ElementTree.Element:
        texts = {key: _NOT_XML.sub("?", str(value)) for key, value in values.items()}
        return ElementTree.SubElement(parent, tag, texts)

    statuses = [case.status for case in cases]
    root = ElementTree.Element("testsuites")
    suite = add(
        root,
        "testsuite",
        name=name,
        tests=len(cases),
        failures=statuses.count("failure"),
        errors=statuses.count("error"),
        skipped=statuses.count("skipped"),
        time=f"{sum(case.seconds for case in cases):.3f}",
    )
    for case in cases:
        row = add(
            suite, "testcase", name=case.name, classname=case.target, time=f"{case.seconds:.3f}"
        )
        detail = (
            add(row, case.status, message=case.message) if case.status else add(row, "system-out")
        )
        detail.text = _NOT_XML.sub("?", case.message)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
