"""Small checks for every kind of request. Each names the field and says what to do."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sized
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from beamwright.model.errors import LimitError, SpecError
from beamwright.model.units import Floats

_Number = TypeVar("_Number", int, float)
_Value = TypeVar("_Value")


def require(condition: object, path: str, message: str) -> None:
    """Refuses the field unless the condition holds."""
    if not condition:
        raise SpecError(path, message)


def finite(value: float, path: str) -> float:
    """Refuses NaN and the infinities."""
    if not math.isfinite(value):
        raise SpecError(path, f"is {value}; give a finite number")
    return value


def within(value: _Number, path: str, low: float, high: float = math.inf) -> _Number:
    """Refuses a value outside a closed range, and NaN and the infinities."""
    if not low <= finite(value, path) <= high:
        wanted = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise SpecError(path, f"is {value:g}; give a value {wanted}")
    return value


def positive(value: _Number, path: str, high: float = math.inf) -> _Number:
    """Refuses zero, which is also what a missing field reads as, and anything below it."""
    if not 0 < finite(value, path) <= high:
        found = f"is {value:g}" if value else "is missing or 0"
        ceiling = f" and at most {high:g}" if high < math.inf else ""
        raise SpecError(path, f"{found}; give a value above 0{ceiling}")
    return value


def limit(amount: _Number, path: str, most: float, what: str) -> _Number:
    """Refuses what is past a stated limit. `what` is a plural, such as "elements"."""
    if amount > most:
        raise LimitError(path, f"{amount:,.10g} {what} are past the limit of {most:,.10g}")
    return amount


def listed(rows: Sized, path: str, most: int, what: str) -> int:
    """The length of a list that must be neither empty nor past its limit."""
    require(len(rows), path, f"is empty; list the {what}")
    return limit(len(rows), path, most, what)


def column(values: ArrayLike, path: str, low: float, high: float) -> Floats:
    """Checks a list's numbers at once. The path holds `{}` for the row, as in "taps[{}]"."""
    array = np.asarray(values, dtype=float)
    for row in np.flatnonzero(~((array >= low) & (array <= high) & np.isfinite(array)))[:1]:
        within(float(array[row]), path.format(row), low, high)
    return array


def one_of(path: str, **given: object) -> str:
    """The name of the only field that is set, out of those that exclude each other."""
    names = [name for name, value in given.items() if value]
    if len(names) != 1:
        found = f"has {' and '.join(names)}" if names else "is incomplete"
        raise SpecError(path, f"{found}; give exactly one of {', '.join(given)}")
    return names[0]


def known(number: int, path: str, meanings: Mapping[int, _Value]) -> _Value:
    """What an enum's number means. Protobuf lets any number through."""
    require(number in meanings, path, f"has the unknown value {number}; use a name from the API")
    return meanings[number]


def nearest_name(name: str, names: Iterable[str]) -> str:
    """Advice for a name that is not among the valid ones."""
    valid = list(names)
    close = difflib.get_close_matches(name[:100], valid, n=1)
    return (f"did you mean {close[0]}? Use" if close else "use") + f" one of {', '.join(valid)}"
