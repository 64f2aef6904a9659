"""Total variation: the two halves of a primal-dual step, on flattened images.

The dual field is (2, side + side * side): its x and y parts, each behind a row of zeros. Its last
row and column stay zero too, so the divergence needs no special case at the edges.
"""

import numpy as np

from stream_recon._numerics.jit import kernel

_F = np.float32


def zero_dual(fields: int, side: int) -> np.ndarray:
    return np.zeros((fields, 2, side + side * side), np.float32)


@kernel("void(f4[::1], f4[:, ::1], f4)")
def ascend(field: np.ndarray, dual: np.ndarray, step: float) -> None:
    """dual = dual + step * gradient(field), projected into the unit disc."""
    side = dual.shape[1] - len(field)
    along_x, along_y = dual[0, side:], dual[1, side:]
    below, beside = field[side:], field[1:]
    for n in range(len(field) - side):
        p = along_x[n] + step * (below[n] - field[n])
        q = along_y[n] + step * (beside[n] - field[n])
        shrink = _F(1) / np.sqrt(max(p * p + q * q, _F(1)))
        along_x[n], along_y[n] = p * shrink, q * shrink
    for row in range(side):
        along_y[row * side + side - 1] = 0


@kernel("void(f4[::1], f4[:, ::1], f4, f4[::1])")
def descend(field: np.ndarray, dual: np.ndarray, step: float, result: np.ndarray) -> None:
    """result = field + step * divergence(dual)."""
    side = dual.shape[1] - len(field)
    along_x, along_y, above, beside = dual[0, side:], dual[1, side:], dual[0], dual[1, side - 1 :]
    for n in range(len(field)):
        result[n] = field[n] + step * (along_x[n] - above[n] + along_y[n] - beside[n])
