"""The command that lists and prints the starter specs."""

from pathlib import Path
from typing import Annotated

import typer

from beamwright.cli.console import out, table
from beamwright.client.files.text import quoted, suggest


def example_paths() -> dict[str, Path]:
    """The starter specs by name."""
    # A wheel holds them beside this file; an editable install runs from the checkout.
    here = Path(__file__).parent
    folder = here / "examples" if (here / "examples").is_dir() else here.parents[2] / "examples"
    return dict(sorted((path.stem, path) for path in folder.glob("*.yaml")))


def _description(path: Path) -> str:
    first_line = path.read_text(encoding="utf-8").partition("\n")[0]
    return first_line.lstrip("# ") if first_line.startswith("#") else ""


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The spec to print.")] = None,
) -> None:
    """List the starter specs, or print one: beamwright examples sector > sector.yaml"""
    specs = example_paths()
    if name is None:
        out.print(table(["", ""], ((n, _description(path)) for n, path in specs.items()), text=2))
    elif path := specs.get(name.lower().removesuffix(".yaml")):
        print(path.read_text(encoding="utf-8"), end="")
    else:
        raise typer.BadParameter(f"no example is called {quoted(name)}; {suggest(name, specs)}")
