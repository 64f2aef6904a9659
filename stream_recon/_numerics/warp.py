"""The deformation phi(image)(x) = image(x + u(x)), by bicubic interpolation, and its adjoint.

A flow u is float32 (2, side, side), in pixels along x and y. What would come from beyond the
image comes from the ring of pixels just inside its edge.
"""

from typing import Any

import numpy as np

from stream_recon._numerics.jit import helper, kernel
from stream_recon._numerics.vector import weighted_patch

_F = np.float32
CATMULL_ROM = -0.5
CRISP = -0.7  # for an image that is warped again and again


def warp(image: np.ndarray, flow: np.ndarray, slope: float = CATMULL_ROM) -> np.ndarray:
    """image: complex64 (side, side). slope: Keys' a. Below -0.5 it keeps more fine detail."""
    result = image.copy()
    _warp(image, flow, slope, result)
    return result


def warp_adjoint(image: np.ndarray, flow: np.ndarray, slope: float = CATMULL_ROM) -> np.ndarray:
    result = np.zeros_like(image)
    _warp_adjoint(image, flow, slope, result)
    return result


def resample(fields: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Smooth float32 fields (any number, side, side) at x + u(x), by bilinear interpolation."""
    result = fields.copy()
    _resample(fields, flow, result)
    return result


def invert(flow: np.ndarray, steps: int = 2) -> np.ndarray:
    """The flow that undoes `flow`, by fixed-point steps."""
    inverse = -flow
    for _ in range(steps):
        inverse = -resample(flow, inverse)
    return inverse


@helper
def _split(position: Any, first: int, last: int) -> tuple[int, Any]:
    """The pixel below a position that is kept from `first` to `last`, and the distance from it."""
    inside = min(max(position, _F(first)), _F(last))
    pixel = min(max(int(inside), first), last - 1)
    return pixel, inside - _F(pixel)


@helper
def _cubic_taps(position: float, side: int, a: float) -> tuple[int, tuple]:
    """The first of four pixels, and their weights."""
    pixel, t = _split(position, 1, side - 2)
    s = _F(1) - t
    before, after = a * t * s * s, a * s * t * t
    blend = t * t * (_F(3) - t - t)
    return pixel - 1, (before, _F(1) - blend - after, blend - before, after)


_WARP = "void(c8[:, ::1], f4[:, :, ::1], f4, c8[:, ::1])"


@kernel(_WARP)
def _warp(image: np.ndarray, flow: np.ndarray, a: float, result: np.ndarray) -> None:
    side = len(image)
    for x in range(side):
        for y in range(side):
            if flow[0, x, y] != 0 or flow[1, x, y] != 0:
                first_x, x_taps = _cubic_taps(_F(x) + flow[0, x, y], side, a)
                first_y, y_taps = _cubic_taps(_F(y) + flow[1, x, y], side, a)
                result[x, y] = weighted_patch(image, first_x * side + first_y, x_taps, y_taps)


@kernel(_WARP)
def _warp_adjoint(image: np.ndarray, flow: np.ndarray, a: float, result: np.ndarray) -> None:
    side = len(image)
    for x in range(side):
        for y in range(side):
            value = image[x, y]
            if flow[0, x, y] == 0 and flow[1, x, y] == 0:
                result[x, y] += value
                continue
            first_x, x_taps = _cubic_taps(_F(x) + flow[0, x, y], side, a)
            first_y, y_taps = _cubic_taps(_F(y) + flow[1, x, y], side, a)
            for i in range(4):
                for j in range(4):
                    tap = x_taps[i] * y_taps[j]
                    share = np.complex64(complex(value.real * tap, value.imag * tap))
                    result[np.uint64(first_x + i), np.uint64(first_y + j)] += share


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1])")
def _resample(fields: np.ndarray, flow: np.ndarray, result: np.ndarray) -> None:
    side = flow.shape[1]
    for x in range(side):
        for y in range(side):
            if flow[0, x, y] == 0 and flow[1, x, y] == 0:
                continue
            i, s = _split(_F(x) + flow[0, x, y], 0, side - 1)
            j, t = _split(_F(y) + flow[1, x, y], 0, side - 1)
            for n in range(len(fields)):
                low = fields[n, i, j] + t * (fields[n, i, j + 1] - fields[n, i, j])
                high = fields[n, i + 1, j] + t * (fields[n, i + 1, j + 1] - fields[n, i + 1, j])
                result[n, x, y] = low + s * (high - low)
