"""The command that lists, prints and copies the starter specs."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from beamwright.cli.console import out, table
from beamwright.client.files.text import quoted, suggest


def examples_folder() -> Path:
    """A wheel holds it beside this file; an editable install runs from the checkout."""
    here = Path(__file__).parent
    return here / "examples" if (here / "examples").is_dir() else here.parents[2] / "examples"


def example_paths() -> dict[str, Path]:
    """The starter specs by name."""
    return dict(sorted((path.stem, path) for path in examples_folder().glob("*.yaml")))


def _description(path: Path) -> str:
    first_line = path.read_text(encoding="utf-8").partition("\n")[0]
    return first_line.lstrip("# ") if first_line.startswith("#") else ""


def examples(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The spec to print.")] = None,
    copy: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Copy them all, and a test bench, to a new folder."),
    ] = None,
) -> None:
    """List the starter specs, or print one: beamwright examples sector > sector.yaml"""
    specs = example_paths()
    if copy and (name or copy.exists()):
        message = "takes no NAME" if name else f"{copy} exists; name a new folder"
        raise typer.BadParameter(message, param_hint="--copy")
    if copy:
        shutil.copytree(examples_folder(), copy, copy_function=shutil.copyfile)
    elif name is None:
        out.print(table(["", ""], ((n, _description(path)) for n, path in specs.items()), text=2))
    elif path := specs.get(name.lower().removesuffix(".yaml")):
        print(path.read_text(encoding="utf-8"), end="")
    else:
        raise typer.BadParameter(f"no example is called {quoted(name)}; {suggest(name, specs)}")
