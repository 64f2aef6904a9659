"""What a user can say about a scan that its file leaves open, or gets wrong."""

import math
from dataclasses import dataclass
from typing import Any

from stream_recon._errors import InputError
from stream_recon._scan import MAX_MATRIX, MAX_SPOKES_PER_FRAME, MIN_MATRIX
from stream_recon._spoke_orders import SpokeOrder

_STAND_INS = {"spoke_order": "golden", "matrix": MIN_MATRIX, "spokes_per_frame": 16}


class OptionNeededError(InputError):
    """The file leaves something open. With the stand-in for the option, the rest can be read."""

    def __init__(self, message: str, option: str) -> None:
        super().__init__(message)
        self.option = option
        self.stand_in: Any = _STAND_INS[option]


@dataclass(frozen=True)
class ScanOptions:
    """Each field is the command-line option of the same name, and overrules the file.

    trajectory, noise: a file, a variable of the input, or FILE:VARIABLE.
    matrix, fov_mm: (x, y), or the longer side alone.
    """

    trajectory: str | None = None
    trajectory_unit: str | None = None
    spoke_order: str | None = None
    circle: str | None = None
    spokes_per_frame: int | None = None
    matrix: int | tuple[int, int] | None = None
    fov_mm: float | tuple[float, float] | None = None
    tr_ms: float | None = None
    axes: str | None = None
    variable: str | None = None
    noise: str | None = None

    def __post_init__(self) -> None:
        if self.order and (self.trajectory or self.trajectory_unit):
            raise InputError("give either --spoke-order or a trajectory, not both")
        if self.circle and not self.spoke_order:
            raise InputError("--circle needs --spoke-order")
        spokes = self.spokes_per_frame
        if spokes is not None and not 1 <= spokes <= MAX_SPOKES_PER_FRAME:
            raise InputError(
                f"--spokes-per-frame must be from 1 to {MAX_SPOKES_PER_FRAME}, not {spokes}"
            )
        for flag, value in (("matrix", self.matrix), ("fov", self.fov_mm), ("tr", self.tr_ms)):
            if value is not None and not all(0 < part < math.inf for part in _parts(value)):
                raise InputError(f"--{flag} must be positive, not {value}")
        side = MIN_MATRIX if self.matrix is None else max(_parts(self.matrix))
        if side % 2 or not MIN_MATRIX <= side <= MAX_MATRIX:
            raise InputError(
                f"--matrix must be even, and from {MIN_MATRIX} to {MAX_MATRIX}, not {side}"
            )

    @property
    def order(self) -> SpokeOrder | None:
        return None if self.spoke_order is None else SpokeOrder.parse(self.spoke_order, self.circle)


def _parts(value: float | tuple[float, float]) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)
