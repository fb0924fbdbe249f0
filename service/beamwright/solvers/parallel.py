"""One pool of threads for kernels that release the GIL. No result depends on its size."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_pool: ThreadPoolExecutor | None = None


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def set_threads(count: int) -> None:
    """Sets how many threads all searches of this process share."""
    global _pool
    _pool = ThreadPoolExecutor(count, "solver") if count > 1 else None


def parallel_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """The results in the order of the items. The function must not call `parallel_map` itself."""
    return list(_pool.map(function, items) if _pool else map(function, items))


set_threads(available_cores())
