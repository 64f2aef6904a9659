"""Checks of the values that Python programs pass in."""

import difflib
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_recon._errors import InputError


def whole_number(value: Any, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"the {name} must be a whole number, not {value!r}") from None


def finite(values: ArrayLike, dtype: type[np.generic], name: str) -> np.ndarray:
    """A C-ordered copy, of this type."""
    array = np.asarray(values)
    if not np.can_cast(array.dtype, dtype, "same_kind"):
        raise InputError(f"{name} cannot be of the type {array.dtype}")
    with np.errstate(over="ignore"):
        array = array.astype(dtype, order="C")
    if not np.isfinite(array).all():
        raise InputError(f"NaN or infinity in {name}")
    return array


def require_noise_shape(noise: np.ndarray | None, coils: int) -> None:
    if noise is not None and (noise.ndim != 2 or len(noise) != coils):
        raise InputError(
            f"the noise scan must have the shape ({coils}, any length), not {noise.shape}"
        )


def unknown_name(kind: str, name: str, known: Sequence[str]) -> str:
    """The message for a misspelt keyword."""
    if close := difflib.get_close_matches(name, known, n=1, cutoff=0.55):
        return f"there is no {kind} {name!r}: did you mean {close[0]!r}?"
    return f"there is no {kind} {name!r}: the {kind}s are {', '.join(known)}"
