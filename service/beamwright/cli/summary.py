"""Messages as people read them in a terminal."""

from collections.abc import Iterator
from typing import Any

from google.protobuf.message import Message
from rich.console import RenderableType
from rich.text import Text

from beamwright.cli import facts
from beamwright.cli.console import printable, table
from beamwright.client.files.messages import to_dict
from beamwright.v1.problem_pb2 import Result

_MAX_ROWS = 64


def describe(message: Message) -> list[RenderableType]:
    """A summary to print. A result ends with its verdict, where the eye lands."""
    if not isinstance(message, Result):
        return list(_outline(to_dict(message)))
    sheets = [*facts.parts(message.design), *facts.figures(message)]
    return [
        *(part for sheet in sheets for part in _sheet(sheet)),
        *map(printable, facts.remarks(message)),
        headline(message.meets_spec, message.margin_db),
    ]


def headline(meets_spec: bool, margin_db: float) -> Text:
    """The verdict, in colour."""
    return Text(facts.headline(meets_spec, margin_db), "bold green" if meets_spec else "bold red")


def _sheet(sheet: facts.Sheet) -> Iterator[RenderableType]:
    yield Text(printable(sheet.title), "bold")
    yield table(sheet.header, sheet.rows[:_MAX_ROWS], sheet.text)
    if len(sheet.rows) > _MAX_ROWS:
        yield f"... and {len(sheet.rows) - _MAX_ROWS:,} more rows, which --json and --output hold."
    yield ""


def _outline(fields: dict[str, Any], indent: str = "") -> Iterator[RenderableType]:
    """Any message: its fields line by line, and a list of messages as a table."""
    for name, value in fields.items():
        if isinstance(value, dict):
            yield f"{indent}{name}:"
            yield from _outline(value, indent + "  ")
        elif value and isinstance(value, list) and isinstance(value[0], dict):
            header = list({key: None for row in value for key in row if _is_flat(row[key])})
            rows = [[_brief(row.get(key, "")) for key in header] for row in value]
            yield from _sheet(facts.Sheet(indent + name, header, rows))
        elif value not in ("", []):
            yield printable(f"{indent}{name}: {_brief(value)}")


def _is_flat(value: Any) -> bool:
    return all(map(_is_flat, value)) if isinstance(value, list) else not isinstance(value, dict)


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_brief, value[:_MAX_ROWS])) + (", ..." * (len(value) > _MAX_ROWS))
    return f"{value:.5g}" if isinstance(value, float) else str(value)
