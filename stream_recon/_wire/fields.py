"""Typed, bounded access to the keys of a msgpack map that came from a stranger."""

import hashlib
import math
import platform
import reprlib
from functools import cache
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from stream_recon._errors import InputError

MAX_MESSAGE_BYTES = 16 << 20
MAX_TEXT_LENGTH = 256
MAX_WHOLE = (1 << 63) - 1
_MAX_ITEMS = 1024
_MAX_CONTAINERS = 4096


@cache
def host_identity() -> str:
    """Equal in processes that read the same clock. Containers share their host's boot id."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        name = platform.node()
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def unpack(payload: bytes | memoryview) -> "Fields":
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(
            f"a message of {len(payload)} bytes is over the limit of {MAX_MESSAGE_BYTES >> 20} MiB"
        )
    containers = 0

    # One byte makes an empty map, so a message of nothing else would grow 64-fold in memory.
    def count(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > _MAX_CONTAINERS:
            raise ValueError(f"more than {_MAX_CONTAINERS} maps and arrays")
        return container

    try:
        values = msgpack.unpackb(
            payload,
            max_array_len=_MAX_ITEMS,
            max_map_len=_MAX_ITEMS,
            list_hook=count,
            object_hook=count,
        )
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        reason = str(error)[:80] or type(error).__name__
        raise InputError(f"the message is not valid msgpack ({reason})") from None
    return Fields(values)


class Fields:
    def __init__(self, values: Any) -> None:
        if not isinstance(values, dict):
            raise InputError(f"expected a msgpack map, not {type(values).__name__}")
        self.values: dict[Any, Any] = values

    def has(self, key: str) -> bool:
        return self.values.get(key) is not None

    def get(self, key: str, kinds: tuple[type, ...], wanted: str) -> Any:
        value = self.values.get(key)
        if type(value) in kinds:
            return value
        if value is None:
            raise InputError(f"the key '{key}' is missing")
        raise InputError(f"'{key}' must be {wanted}, not {type(value).__name__}")

    def whole(self, key: str, high: int = MAX_WHOLE) -> int:
        value = self.get(key, (int,), "a whole number")
        if not 0 <= value <= high:
            raise InputError(f"'{key}' must be from 0 to {high}, not {value}")
        return value

    def optional_whole(self, key: str) -> int | None:
        return self.whole(key) if self.has(key) else None

    def positive(self, key: str, high: float) -> float:
        value = self.get(key, (int, float), "a number")
        if not 0 < value <= high:
            raise InputError(f"'{key}' must be above 0 and at most {high:g}, not {value}")
        return float(value)

    def text(self, key: str, longest: int = MAX_TEXT_LENGTH) -> str:
        value = self.get(key, (str,), "a string")
        if len(value) > longest:
            raise InputError(f"'{key}' has {len(value)} characters, and the limit is {longest}")
        return value

    def choice(self, key: str, choices: tuple[str, ...]) -> Any:
        value = self.get(key, (str,), "a string")
        if value not in choices:
            raise InputError(
                f"'{key}' must be one of {', '.join(choices)}, not {reprlib.repr(value)}"
            )
        return value

    def binary(self, key: str) -> bytes:
        return self.get(key, (bytes,), "a bin value")

    def array(self, key: str, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
        """A read-only view of the message."""
        raw, kind = self.binary(key), np.dtype(dtype)
        needed = kind.itemsize * math.prod(shape)
        if len(raw) != needed:
            raise InputError(
                f"'{key}' has {len(raw)} bytes, but {kind.name} {list(shape)} needs {needed}"
            )
        return np.frombuffer(raw, kind).reshape(shape)

    def wholes(self, key: str) -> tuple[int, ...]:
        values = self.get(key, (list,), "an array")
        if not all(type(value) is int and value >= 0 for value in values):
            raise InputError(f"'{key}' must hold whole numbers")
        return tuple(values)

    def numbers(self, key: str) -> dict[str, float]:
        named = self.get(key, (dict,), "a map of names to numbers")
        if not all(type(name) is str and type(n) in (int, float) for name, n in named.items()):
            raise InputError(f"'{key}' must be a map of names to numbers")
        return {name: float(number) for name, number in named.items()}

    def map(self, key: str) -> "Fields":
        return Fields(self.get(key, (dict,), "a map"))

    def maps(self, key: str) -> list["Fields"]:
        return [Fields(item) for item in self.get(key, (list,), "an array")]


def binary(array: np.ndarray, dtype: str) -> memoryview:
    """An array as msgpack's bin, without a copy where it is laid out so already."""
    return np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data
