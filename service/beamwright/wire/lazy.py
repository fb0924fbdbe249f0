"""Imports on first use, so that a process loads only the mathematics that it needs."""

import threading
from functools import cache
from importlib import import_module
from typing import Any

# Two threads that enter one package by different modules can be handed a half-built one.
_importing = threading.RLock()


@cache
def load(name: str) -> Any:
    """The module `package.module`, or what `package.module:attribute` names."""
    module, _, attribute = name.partition(":")
    with _importing:
        loaded = import_module(module)
    return getattr(loaded, attribute) if attribute else loaded
