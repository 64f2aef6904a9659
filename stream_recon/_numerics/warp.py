"""The deformation phi(image)(x) = image(x + u(x)), by bicubic interpolation, and its adjoint.

A flow u is float32 (2, side, side), in pixels along x and y. Beyond its edges an image repeats
its edge pixels.
"""

import numpy as np

from stream_recon._numerics.jit import helper, kernel

_F = np.float32
CATMULL_ROM = -0.5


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


def compose(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The flow that warps as `first` and then `second` do."""
    return second + resample(first, second)


def invert(flow: np.ndarray, steps: int = 2) -> np.ndarray:
    """The flow that undoes `flow`, by fixed-point steps."""
    inverse = -flow
    for _ in range(steps):
        inverse = -resample(flow, inverse)
    return inverse


@helper
def _split(position: float, side: int) -> tuple[int, float]:
    """The pixel below a position, and the distance from it."""
    inside = min(max(position, _F(0)), _F(side - 1))
    pixel = min(max(int(inside), 0), side - 2)
    return pixel, inside - _F(pixel)  # type: ignore[return-value]


@helper
def _cubic_taps(position: float, side: int, a: float) -> tuple[tuple, tuple]:
    pixel, t = _split(position, side)
    s = _F(1) - t
    before, after = a * t * s * s, a * s * t * t
    blend = t * t * (_F(3) - t - t)
    pixels = max(pixel - 1, 0), pixel, pixel + 1, min(pixel + 2, side - 1)
    return pixels, (before, _F(1) - blend - after, blend - before, after)


_WARP = "void(c8[:, ::1], f4[:, :, ::1], f4, c8[:, ::1])"


@kernel(_WARP)
def _warp(image: np.ndarray, flow: np.ndarray, a: float, result: np.ndarray) -> None:
    side = len(image)
    for x in range(side):
        for y in range(side):
            if flow[0, x, y] == 0 and flow[1, x, y] == 0:
                continue
            xs, x_taps = _cubic_taps(_F(x) + flow[0, x, y], side, a)
            ys, y_taps = _cubic_taps(_F(y) + flow[1, x, y], side, a)
            real = imaginary = _F(0)
            for i in range(4):
                for j in range(4):
                    value, tap = image[np.uint64(xs[i]), np.uint64(ys[j])], x_taps[i] * y_taps[j]
                    real += value.real * tap
                    imaginary += value.imag * tap
            result[x, y] = complex(real, imaginary)


@kernel(_WARP)
def _warp_adjoint(image: np.ndarray, flow: np.ndarray, a: float, result: np.ndarray) -> None:
    side = len(image)
    for x in range(side):
        for y in range(side):
            value = image[x, y]
            if flow[0, x, y] == 0 and flow[1, x, y] == 0:
                result[x, y] += value
                continue
            xs, x_taps = _cubic_taps(_F(x) + flow[0, x, y], side, a)
            ys, y_taps = _cubic_taps(_F(y) + flow[1, x, y], side, a)
            for i in range(4):
                for j in range(4):
                    tap = x_taps[i] * y_taps[j]
                    share = complex(value.real * tap, value.imag * tap)
                    result[np.uint64(xs[i]), np.uint64(ys[j])] += share


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1])")
def _resample(fields: np.ndarray, flow: np.ndarray, result: np.ndarray) -> None:
    side = flow.shape[1]
    for x in range(side):
        for y in range(side):
            if flow[0, x, y] == 0 and flow[1, x, y] == 0:
                continue
            i, s = _split(_F(x) + flow[0, x, y], side)
            j, t = _split(_F(y) + flow[1, x, y], side)
            for n in range(len(fields)):
                low = fields[n, i, j] + t * (fields[n, i, j + 1] - fields[n, i, j])
                high = fields[n, i + 1, j] + t * (fields[n, i + 1, j + 1] - fields[n, i + 1, j])
                result[n, x, y] = low + s * (high - low)
