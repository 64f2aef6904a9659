"""What the estimators share."""

import numpy as np

from stream_recon._acquisition.scan import Record
from stream_recon._numerics.coil_maps import normalise
from stream_recon._numerics.differences import shrink_detail
from stream_recon._solver.operators import Operators

DAMPING = 0.998  # of the last image, as a prior: what no spoke measures must fade, or it builds up


class UnitMaps:
    """A record's coil maps with a root sum of squares of 1. They seldom change."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._coils = self._maps = np.empty(0)

    def of(self, coils: np.ndarray) -> np.ndarray:
        if not np.array_equal(coils, self._coils):
            maps = normalise(self._operators.basis.expand(coils))
            self._coils, self._maps = coils.copy(), maps
        return self._maps


def noise_of(record: Record) -> float:
    return float(record["noise"][0])


def shown(operators: Operators, record: Record, smoothing: float) -> tuple[np.ndarray, np.ndarray]:
    """The field of view of the record's estimate: its magnitude in the data's unit, and itself.

    smoothing: the detail to remove first, in levels of noise.
    """
    image = record["estimate"]
    if smoothing:
        image = shrink_detail(image, np.full(image.shape, smoothing * noise_of(record), np.float32))
    image = operators.within_disc(image)
    return np.abs(image) * np.float32(1 / (float(record["scale"]) * operators.matrix)), image
