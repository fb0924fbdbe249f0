"""A connection to one instrument through PyVISA."""

import functools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from beamwright.adapters.scpi.profile import Instrument, fill
from beamwright.model.errors import DeviceError
from beamwright.model.units import Floats

# SCPI writes NaN and infinity as numbers from 9.9e37 up.
_NOT_A_NUMBER = 9.9e37
_MOST_BLANK_LINES = 8


@functools.cache
def _resource_manager() -> Any:
    """On the vendor's VISA library if there is one, or else on pyvisa-py."""
    try:
        import pyvisa
    except ImportError:
        raise DeviceError("PyVISA is missing: pip install 'beamwright[scpi]'") from None
    return pyvisa.ResourceManager()


class Link:
    """Opens when it is first used, and again after a failure."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.address = instrument.address
        self._timeout_s = instrument.timeout_s
        self._termination = instrument.termination
        self._resource: Any = None

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def send(self, commands: Sequence[str]) -> None:
        """Gives commands, and makes sure in whatever way the profile has that they were obeyed."""
        done, wait, errors = (self.instrument.text(name) for name in ("done", "wait", "errors"))
        asked = "; ".join(commands)
        with self._exchange(asked) as resource:
            # A write that follows a write waits for TCP's delayed acknowledgement: send one.
            waiting = [] if done else list(commands)
            for command in commands if done else ():
                status = self._ask(resource, [command])
                if status != done:
                    verb = "clamped" if status == self.instrument.text("clamped") else "refused"
                    raise self._error(f"{verb} {command!r} (it answered {status[:40]!r})")
            if wait:
                self._ask(resource, [*waiting, wait])
                waiting = []
            if errors:
                status = self._ask(resource, [*waiting, errors])
                if status.partition(",")[0].strip().lstrip("+") != "0":
                    raise self._error(f"refused {asked!r} (it reports {status[:80]})")
            elif waiting:
                resource.write(self._termination.join(waiting))

    def set(self, **values: float | str) -> None:
        self.send([fill(self.instrument.text("set"), **values)])

    def get(self, count: int = 1, **values: float) -> Floats:
        """The numbers that answer the profile's `get`."""
        query = fill(self.instrument.text("get"), **values)
        with self._exchange(query) as resource:
            answer = self._ask(resource, [query])
            try:
                numbers = np.array(answer.split(","), dtype=float)
            except ValueError:
                raise self._error(f"answered {answer[:40]!r} to {query!r}") from None
            return self._checked(numbers, count, query)

    def block(self, query: str, count: int) -> Floats:
        """The little-endian doubles of a definite-length block."""
        with self._exchange(query) as resource:
            numbers = resource.query_binary_values(query, datatype="d", container=np.array)
            return self._checked(numbers, count, query)

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):  # A connection that has failed may fail to close.
                resource.close()

    def _checked(self, numbers: Floats, count: int, query: str) -> Floats:
        if len(numbers) != count:
            raise self._error(f"answered {query!r} with {len(numbers)} numbers, not {count}")
        if not (np.abs(numbers) < _NOT_A_NUMBER).all():
            raise self._error(f"answered {query!r} with a value that is not a number")
        return numbers

    def _ask(self, resource: Any, lines: Sequence[str]) -> str:
        resource.write(self._termination.join(lines))
        for _ in range(_MOST_BLANK_LINES):
            if answer := str(resource.read()).strip():
                return answer
        raise self._error(f"answered {lines[-1]!r} with blank lines")

    @contextmanager
    def _exchange(self, asked: str) -> Iterator[Any]:
        """Hangs up after any failure, or a late reply would answer the next query."""
        try:
            if self._resource is None:
                self._open()
            yield self._resource
        except Exception as error:  # PyVISA's backends raise anything, bare Exception included.
            self.close()
            if isinstance(error, DeviceError):
                raise
            raise self._error(self._explain(error, asked)) from error

    def _explain(self, error: Exception, asked: str) -> str:
        if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
            return f"did not answer {asked!r} within {self._timeout_s:g} s, or hung up"
        if isinstance(error, OSError):
            return f"cannot be reached ({error.strerror})"
        return f"failed at {asked!r} ({str(error).replace(self.address, 'its address')})"

    def _open(self) -> None:
        timeout_ms = math.ceil(1000 * self._timeout_s)
        self._resource = _resource_manager().open_resource(
            self.address,
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            # Of CRLF, the CR is stripped with the rest of the white space.
            read_termination=self._termination[-1],
            write_termination=self._termination,
        )
        setup = self.instrument.commands("setup")
        # An old error in the queue would be blamed on the next command.
        clear = ["*CLS"] if self.instrument.text("errors") else []
        if clear or setup:
            self.send([*clear, *setup])

    def _error(self, message: str) -> DeviceError:
        return DeviceError(f"{self.instrument.label} {message}")
