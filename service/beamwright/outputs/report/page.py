"""The report: one HTML page that needs no other file and runs no script."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import jinja2

from beamwright.outputs.report.canvas import Plot

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Table(Protocol):
    """Cells of text. The first `text` columns are words, and the others numbers."""

    @property
    def title(self) -> str: ...
    @property
    def header(self) -> Sequence[str]: ...
    @property
    def rows(self) -> Sequence[Sequence[str]]: ...
    @property
    def text(self) -> int: ...


@dataclass(frozen=True)
class Report:
    """A verdict with its plots and tables. Any text is safe: the page escapes it."""

    title: str
    # None where nothing was judged.
    meets_spec: bool | None
    headline: str
    remarks: Sequence[str]
    plots: Sequence[Plot]
    figures: Sequence[Table]
    parts: Sequence[Table]

    def html(self) -> str:
        images = [base64.b64encode(plot.render("svg")).decode() for plot in self.plots]
        return _TEMPLATES.get_template("page.html.j2").render(vars(self), images=images)

    def save_plots(self, folder: Path, format: str) -> None:
        """Writes each plot as NAME.png or NAME.svg."""
        folder.mkdir(parents=True, exist_ok=True)
        for plot in self.plots:
            (folder / f"{plot.name}.{format}").write_bytes(plot.render(format))
