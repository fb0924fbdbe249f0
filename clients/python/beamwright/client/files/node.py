"""A value in a file that knows where it stands, so that an error can say so."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from beamwright.client.files.table import Table, read_table
from beamwright.client.files.text import FileError, name_key, parse_number, quoted, suggest

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Entry(NamedTuple):
    """One key of a mapping."""

    key: str
    line: int
    node: "Node"


@dataclass(frozen=True)
class Node:
    """A scalar, a list, a mapping, or None for an explicit null or an empty cell.

    Scalars stay text until they are asked for as a type. That keeps YAML's guesses out: `1e-3`
    is a number where a number belongs, and `no` is a name where a name belongs.
    """

    source: Path
    line: int
    value: "str | list[Node] | tuple[Entry, ...] | None"
    # As in `array.beams[0].mask`.
    path: str = ""

    def error(self, message: str) -> FileError:
        """An error that names the file, the line and the field."""
        prefix = f"{self.path}: " if self.path else ""
        return FileError(self.source, self.line, prefix + message)

    def entries(self) -> dict[str, "Node"]:
        """A mapping whose keys the user chose."""
        return {entry.key: self._child(entry.key, entry) for entry in self._unique_entries()}

    def fields(
        self, *names: str, required: Iterable[str] = (), others: bool = False
    ) -> dict[str, "Node"]:
        """A mapping whose keys are among `names`, in any case. `others` skips unknown keys."""
        known = {name_key(name): name for name in (*names, *required)}
        found: dict[str, Node] = {}
        if known and not others and not isinstance(self.value, tuple):
            names = tuple(known.values())
            raise self._expected(f"fields ({', '.join(names)}), as in {{{names[0]}: ...}}")
        for entry in self._unique_entries():
            name = known.get(name_key(entry.key))
            if name in found:
                raise self._at(entry).error(f"'{name}' is given twice")
            if name is not None:
                found[name] = self._child(name, entry)
            elif not others:
                advice = suggest(entry.key, known.values())
                raise self._at(entry).error(f"unknown field {quoted(entry.key)}; {advice}")
        for name in required:
            if name not in found:
                raise self.error(f"'{name}' is missing")
        return found

    def items(self) -> list["Node"]:
        """A list."""
        if not isinstance(self.value, list):
            raise self._expected("a list")
        return [replace(item, path=f"{self.path}[{i}]") for i, item in enumerate(self.value)]

    def rows(self, *columns: str) -> list["Node"]:
        """A list of mappings, or the name of a CSV file that has some of these columns."""
        if isinstance(self.value, str):
            return table_rows(read_table(self.file(), columns).in_order())
        return self.items()

    def text(self) -> str:
        """A scalar as it was written."""
        text = self._scalar("text")
        if "\N{REPLACEMENT CHARACTER}" in text:
            raise self.error("the text is in a legacy code page; save the file as UTF-8")
        return text

    def number(self) -> float:
        """A finite number."""
        text = self._scalar("a number")
        try:
            return parse_number(text)
        except ValueError as error:
            raise self.error(str(error)) from None

    def integer(self) -> int:
        """A whole number, also when it is written as 12.0 or 1e3."""
        text = self._scalar("a whole number").strip()
        if not self.number().is_integer():
            raise self._expected("a whole number")
        # A double would round what is past 2^53.
        return int(Decimal(text)) if text.lstrip("+-").isdecimal() else int(self.number())

    def flag(self) -> bool:
        """True or false."""
        flag = _FLAGS.get(name_key(self._scalar("true or false")))
        if flag is None:
            raise self._expected("true or false")
        return flag

    def choice(self, names: Collection[str]) -> str:
        """The one of `names` that is meant, in any letter case."""
        text = self._scalar(f"one of {', '.join(names)}")
        for name in names:
            if name_key(name) == name_key(text):
                return name
        raise self.error(f"unknown value {quoted(text)}; {suggest(text, names)}")

    def file(self) -> Path:
        """The file that this names, counted from the folder of the file that names it."""
        name = self.text()
        try:
            path = self.source.parent / Path(name).expanduser()
            if path.is_file():
                return path
        except (OSError, RuntimeError):  # Too long for a name, or an unknown user's home.
            path = Path(name)
        raise self.error(f"there is no file {str(path)!r}")

    def _scalar(self, kind: str) -> str:
        if not isinstance(self.value, str) or not self.value:
            raise self._expected(kind)
        return self.value

    def _unique_entries(self) -> tuple[Entry, ...]:
        if not isinstance(self.value, tuple):
            raise self._expected("fields, as in 'name: value'")
        seen = set()
        for entry in self.value:
            if entry.key in seen:
                raise self._at(entry).error(f"{quoted(entry.key)} is given twice")
            seen.add(entry.key)
        return self.value

    def _child(self, name: str, entry: Entry) -> "Node":
        path = f"{self.path}.{name}" if self.path else name
        return replace(entry.node, line=entry.line, path=path)

    def _at(self, entry: Entry) -> "Node":
        return replace(self, line=entry.line)

    def _expected(self, kind: str) -> FileError:
        match self.value:
            case None | "":
                found = "no value"
            case str():
                found = quoted(self.value)
            case list():
                found = "a list"
            case _:
                found = "fields"
        return self.error(f"expected {kind}, found {found}")


def table_rows(table: Table) -> list[Node]:
    """Each row as a mapping from its columns to its cells."""
    return [
        Node(
            table.path,
            row.line,
            tuple(
                Entry(column, row.line, Node(table.path, row.line, cell or None))
                for column, cell in row.cells.items()
            ),
        )
        for row in table.rows
    ]
