"""Smoothing and resizing of square float32 images. Beyond its edges an image repeats them."""

import functools

import numpy as np

from stream_recon._numerics.jit import kernel
from stream_recon._numerics.vector import FLOATS, load_at, store_at

_F = np.float32


def smooth(image: np.ndarray, sigma_px: float) -> np.ndarray:
    """A Gaussian filter. It takes complex64 images too."""
    if (side := len(image)) < FLOATS:
        return smooth(np.pad(image, (0, FLOATS), "edge"), sigma_px)[:side, :side].copy()
    result = np.empty_like(image)
    _convolve(image.view(_F), _gaussian(sigma_px), result.view(_F))
    return result


def resize(image: np.ndarray, side: int) -> np.ndarray:
    """Bilinear interpolation to (side, side), over the same area. It averages when it halves."""
    result = np.empty((side, side), np.float32)
    _resize(image, *_linear_taps(len(image), side), result)
    return result


def squared_magnitude(image: np.ndarray) -> np.ndarray:
    """|image|^2 of a complex64 image."""
    result = np.empty(image.shape, np.float32)
    _squared_magnitude(image.reshape(-1), result.reshape(-1))
    return result


@functools.cache
def _gaussian(sigma_px: float) -> np.ndarray:
    """The centre tap, and those to one side."""
    taps = np.exp(-0.5 * (np.arange(int(2.5 * sigma_px) + 2) / sigma_px) ** 2)
    return (taps / (2 * taps.sum() - taps[0])).astype(np.float32)


@functools.cache
def _linear_taps(old: int, new: int) -> tuple[np.ndarray, np.ndarray]:
    position = np.clip((np.arange(new) + 0.5) * old / new - 0.5, 0, old - 1)
    below = np.minimum(position.astype(np.uint32), old - 2)
    return below, (position - below).astype(np.float32)


@kernel("void(f4[:, ::1], f4[::1], f4[:, ::1])")
def _convolve(image: np.ndarray, taps: np.ndarray, result: np.ndarray) -> None:
    (side, width), reach = image.shape, len(taps) - 1
    pixel = width // side  # in floats
    margin = reach * pixel
    line, rows = np.empty(width + 2 * margin, _F), np.empty((reach + 1, 2), np.int64)
    for x in range(side):
        for n in range(reach + 1):
            rows[n, 0], rows[n, 1] = max(x - n, 0) * width, min(x + n, side - 1) * width
        for start in range(0, width, FLOATS):
            y = min(start, width - FLOATS)
            total = load_at(image, x * width + y) * taps[0]
            for n in range(1, reach + 1):
                total += (load_at(image, rows[n, 0] + y) + load_at(image, rows[n, 1] + y)) * taps[n]
            store_at(line, margin + y, total)
        for n in range(reach):
            for part in range(pixel):
                line[n * pixel + part] = line[margin + part]
                line[margin + width + n * pixel + part] = line[margin + width - pixel + part]
        for start in range(0, width, FLOATS):
            y = margin + min(start, width - FLOATS)
            total = load_at(line, y) * taps[0]
            for n in range(1, reach + 1):
                total += (load_at(line, y - n * pixel) + load_at(line, y + n * pixel)) * taps[n]
            store_at(result, x * width + y - margin, total)


@kernel("void(f4[:, ::1], u4[::1], f4[::1], f4[:, ::1])")
def _resize(image: np.ndarray, below: np.ndarray, share: np.ndarray, result: np.ndarray) -> None:
    line = np.empty(len(image), np.float32)
    following = line[1:]
    for x in range(len(result)):
        low, high, t = image[below[x]], image[below[x] + 1], share[x]
        for y in range(len(line)):
            line[y] = low[y] + t * (high[y] - low[y])
        for y in range(len(result)):
            result[x, y] = line[below[y]] + share[y] * (following[below[y]] - line[below[y]])


@kernel("void(c8[::1], f4[::1])")
def _squared_magnitude(values: np.ndarray, result: np.ndarray) -> None:
    for n in range(len(values)):
        result[n] = values[n].real * values[n].real + values[n].imag * values[n].imag
