"""Keeps what was made from recent trajectories, since most protocols repeat a few turns."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

_KEPT_POINTS = 60_000
_KEY_BYTES = 128

T = TypeVar("T")


class Recent(Generic[T]):
    """make: takes positions (..., 2) and further arrays, each always of the same shape and type.

    It gets copies, which it may keep. What it returns must not be changed.
    """

    def __init__(self, make: Callable[..., T]) -> None:
        self._make = make
        self._known: dict[bytes, tuple[list[bytes], T]] = {}

    def of(self, positions: np.ndarray, *others: np.ndarray) -> T:
        contents = [array.tobytes() for array in (positions, *others)]
        # Hashing all of it would take far longer than comparing it.
        key = contents[0][:: len(contents[0]) // _KEY_BYTES | 1]
        if (known := self._known.get(key)) and known[0] == contents:
            return known[1]
        made = self._make(*(array.copy() for array in (positions, *others)))
        if len(self._known) * positions.size > 2 * _KEPT_POINTS:
            self._known.clear()
        self._known[key] = contents, made
        return made
