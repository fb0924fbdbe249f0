"""Typed access to a block of a bench or suite file."""

import difflib
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from beamwright.model.errors import SpecError

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _key(name: object) -> str:
    return str(name).strip().lower().replace("-", "_").replace(" ", "_")


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def suggestion(name: str, known: Collection[str]) -> str:
    """What to write in place of an unknown name."""
    nearest = difflib.get_close_matches(name, known, 1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(sorted(known))}"


class Settings:
    """A value from a file, with its path. Every accessor raises SpecError with that path.

    `settings["timeout_s"].number(default=5)` reads a field; without a default it is required.
    """

    def __init__(self, value: Any, path: str = "") -> None:
        self.value = value
        self.path = path

    def __bool__(self) -> bool:
        """Whether the value is given."""
        return not _is_blank(self.value)

    def __getitem__(self, name: str) -> "Settings":
        found = [child for key, child in self.items() if _key(key) == name]
        if len(found) > 1:
            raise found[1].error("is given twice; keep one")
        return found[0] if found else self._child(name, None)

    def __iter__(self) -> Iterator["Settings"]:
        """The entries of a list."""
        if self and not isinstance(self.value, list | tuple):
            raise self.error("must be a list, such as [1, 2]")
        for index, value in enumerate(self.value if self else ()):
            yield Settings(value, f"{self.path}[{index}]")

    def items(self) -> list[tuple[str, "Settings"]]:
        """The fields of a block, with their names as written."""
        if self and not isinstance(self.value, Mapping):
            raise self.error("must be a block of `name: value` fields")
        fields = self.value.items() if self else ()
        return [(str(name).strip(), self._child(name, value)) for name, value in fields]

    def only(self, *names: str) -> None:
        """Refuses any other field, so that a misspelt one is never ignored."""
        for name, child in self.items():
            if _key(name) not in names:
                raise child.error(f"is not a field here; {suggestion(_key(name), names)}")

    def over(self, defaults: Mapping[str, Any]) -> "Settings":
        """This block, with defaults for the fields that it leaves out."""
        given = {_key(name): self[_key(name)].value for name, _ in self.items()}
        return Settings({**defaults, **given}, self.path)

    def text(self, default: str | None = None) -> str:
        value = self._required(default)
        if isinstance(value, Mapping | list):
            raise self.error("must be text; put it in quotes")
        return str(value).strip()

    def choice(self, names: Collection[str], default: str | None = None) -> str:
        """One of these names, in any letter case."""
        text = self.text(default)
        for name in names:
            if _key(name) == _key(text):
                return name
        raise self.error(f"{text!r} is not known; {suggestion(text.lower(), names)}")

    def flag(self, default: bool = False) -> bool:
        return _TRUTH[self.choice(_TRUTH, str(default))]

    def number(
        self, default: float | None = None, low: float = -math.inf, high: float = math.inf
    ) -> float:
        text = self.text(None if default is None else repr(default))
        try:
            number = float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise self.error(f"{text!r} is not a number; write it like 2.5 or 1e9") from None
        if not (math.isfinite(number) and low <= number <= high):
            raise self.error(f"must be a finite number from {low:g} to {high:g}, not {text}")
        return number

    def integer(self, default: int | None = None, low: int = 0, high: int = 2**53) -> int:
        number = self.number(default, low, high)
        if not number.is_integer():
            raise self.error(f"must be a whole number, not {number:g}")
        return int(number)

    def error(self, message: str) -> SpecError:
        """An error about this value, to be raised."""
        return SpecError(self.path, message)

    def _required(self, default: str | None) -> Any:
        if not self and default is None:
            raise self.error("is required")
        return self.value if self else default

    def _child(self, name: object, value: Any) -> "Settings":
        return Settings(value, f"{self.path}.{name}" if self.path else str(name))
