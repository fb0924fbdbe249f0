"""The ids that every log line of a call or a job carries."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType

log_fields: ContextVar[Mapping[str, object]] = ContextVar(
    "log_fields", default=MappingProxyType({})
)


@contextmanager
def logging_with(**fields: object) -> Iterator[None]:
    """Adds those of the fields that are set to what is logged inside."""
    before = log_fields.get()
    log_fields.set({**before, **{name: value for name, value in fields.items() if value}})
    try:
        yield
    finally:
        # Not `reset`, which fails when an abandoned stream is closed from another thread.
        log_fields.set(before)
