"""Smoothing and resizing of square float32 images. Beyond its edges an image repeats them."""

import functools

import numpy as np

from stream_recon._numerics.jit import kernel

_F = np.float32


def smooth(image: np.ndarray, sigma_px: float) -> np.ndarray:
    """A Gaussian filter."""
    result = np.empty_like(image)
    _convolve(image, _gaussian(sigma_px), result)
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
    side, reach = len(image), len(taps) - 1
    padded = np.empty(side + 2 * reach, np.float32)
    line = padded[reach:]
    for x in range(side):
        for y in range(side):
            line[y] = taps[0] * image[x, y]
        for n in range(1, reach + 1):
            before, after, tap = image[max(x - n, 0)], image[min(x + n, side - 1)], taps[n]
            for y in range(side):
                line[y] += tap * (before[y] + after[y])
        for n in range(reach):
            padded[n], line[side + n] = line[0], line[side - 1]
        row = result[x]
        for y in range(side):
            row[y] = taps[0] * line[y]
        for n in range(1, reach + 1):
            before, after, tap = padded[reach - n :], padded[reach + n :], taps[n]
            for y in range(side):
                row[y] += tap * (before[y] + after[y])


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
