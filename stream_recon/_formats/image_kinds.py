"""What an output's pixels can be."""

import numpy as np

from stream_recon._acquisition.scan import Record
from stream_recon._errors import InputError

KINDS = ("magnitude", "phase", "complex")


def require_kind(kind: str, method: str) -> None:
    if kind not in KINDS:
        raise InputError(f"the image must be one of {', '.join(KINDS)}, not {kind!r}")
    if kind != "magnitude" and method == "nlinv-med":
        raise InputError("nlinv-med is a median of magnitudes, and has no phase: use ame or nlinv")


def pixels_of(kind: str, fields: Record) -> np.ndarray:
    """From a finished frame's `image` and, unless magnitudes are wanted, its `phase`."""
    if kind == "complex":
        return fields["image"] * np.exp(1j * fields["phase"])
    return fields["phase" if kind == "phase" else "image"]
