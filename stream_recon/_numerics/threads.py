"""Spreads a kernel's lines over the cores that this thread has been lent.

Each line's arithmetic is the same however the lines are divided, and so are the results.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

MAX_CORES = 8
_lent = threading.local()


@contextlib.contextmanager
def using_cores(cores: int) -> Iterator[None]:
    _lent.cores = min(cores, MAX_CORES)
    try:
        yield
    finally:
        _lent.cores = 1


def spread(kernel: Callable[..., None], lines: int, *arguments: Any) -> None:
    """Calls `kernel(part, first, end, *arguments)` for ranges of lines that together make all."""
    if (parts := getattr(_lent, "cores", 1)) == 1:
        kernel(0, 0, lines, *arguments)
        return
    others = [
        _helpers().submit(kernel, n, n * lines // parts, (n + 1) * lines // parts, *arguments)
        for n in range(1, parts)
    ]
    kernel(0, 0, lines // parts, *arguments)
    for other in others:
        other.result()


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_CORES - 1)
