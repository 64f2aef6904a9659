"""Keeps Python's garbage collector away from the libraries, which stay for good."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def loading_for_good() -> Iterator[None]:
    """Numba makes so many objects that collections would take a third of the time to load it, and
    each later one several frame times."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
