"""The operator's bench file: the targets that clients may name, and where they are."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import cast

import numpy as np

from beamwright.adapters._channels import Impairments
from beamwright.adapters._protocol import Array, Filter, Target
from beamwright.client.files import Node, read_document
from beamwright.client.files.text import name_key, quoted, suggest
from beamwright.model.errors import SpecError

ENTRY_POINTS = "beamwright.targets"
KINDS = {
    "sim": "beamwright.adapters.sim:sim_target",
    "nec": "beamwright.adapters.nec:NecTarget",
    "rtl": "beamwright.adapters.rtl:RtlTarget",
    "scpi": "beamwright.adapters.scpi:scpi_target",
    "adar1000": "beamwright.adapters.adar1000:Adar1000Target",
}
# These need no bench file, and drive no hardware.
SIMULATORS = {
    "sim": "The array model, with errors, noise and faults on request; or an ideal filter.",
    "nec": "Half-wave dipoles with their mutual coupling, solved by NEC-2.",
    "rtl": "A filter's Verilog, run in Icarus Verilog.",
}
_IMPAIRABLE = ("sim", "nec")


@dataclass(frozen=True)
class Entry:
    """A target by name. It is built afresh for each use."""

    name: str
    kind: str
    description: str
    factory: str
    settings: Node

    @property
    def is_hardware(self) -> bool:
        """Another package's target counts as hardware, to be on the safe side."""
        return self.kind not in SIMULATORS

    def build(self, subject: Array | Filter, impairments: Impairments | None = None) -> Target:
        """Impairments replace those of the bench file."""
        factory = cast(Callable[..., Target], resolve_name(self.factory))
        if impairments is None:
            return factory(self.settings, subject)
        if self.kind not in _IMPAIRABLE:
            message = f"only sim and nec take them, and {self.name} is of the kind {self.kind}"
            raise SpecError("impairments", message)
        return factory(self.settings, subject, impairments)


@dataclass(frozen=True)
class Bench:
    entries: Mapping[str, Entry]

    def __getitem__(self, name: str) -> Entry:
        """In any letter case."""
        for entry in self.entries.values():
            if name_key(entry.name) == name_key(name):
                return entry
        raise SpecError("target", f"there is no {quoted(name)}; {suggest(name, self.entries)}")


def read_entries(path: Path) -> dict[str, Entry]:
    """The targets of a file, with their settings still unread."""
    kinds = {point.name: point.value for point in entry_points(group=ENTRY_POINTS)} | KINDS
    entries: dict[str, Entry] = {}
    for name, node in read_document(path).fields(required=["targets"])["targets"].entries().items():
        common = node.fields("description", required=["kind"], others=True)
        if name_key(name) in map(name_key, (*SIMULATORS, *entries)):
            raise node.error("this name is taken by a built-in target or one above; choose another")
        kind = common["kind"].choice(kinds)
        description = common["description"].text() if "description" in common else ""
        assert isinstance(node.value, tuple)
        own = tuple(each for each in node.value if name_key(each.key) not in common)
        entries[name] = Entry(name, kind, description, kinds[kind], replace(node, value=own))
    return entries


def read_bench(path: Path | None) -> Bench:
    """The built-in targets and those of a file. Raises FileError, and connects to nothing."""
    empty = Node(Path("bench"), 0, ())
    built_in = {
        kind: Entry(kind, kind, description, KINDS[kind], empty)
        for kind, description in SIMULATORS.items()
    }
    configured = read_entries(Path(path).absolute()) if path else {}
    for entry in configured.values():
        # A target reads its settings first, so a mistake shows now and not in somebody's job.
        with suppress(SpecError):
            entry.build(Array(np.zeros((1, 3))))
    return Bench(built_in | configured)
