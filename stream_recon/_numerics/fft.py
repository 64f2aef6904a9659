"""In-place FFTs of a line of coil vectors, with radices 2, 3 and 4.

The forward transform leaves its frequencies scrambled, and the adjoint expects them so. Whoever
reads them looks their places up, which saves the reordering.

A grid outgrows the second-level cache. So while a line is transformed, the vectors that the caller
needs next are fetched: those of `upcoming`, from `first` on and `stride` apart.
"""

import functools

import numpy as np

from stream_recon._numerics.jit import kernel
from stream_recon._numerics.vector import load, prefetch, store, times, times_conjugate, times_i

_HALF = np.float32(0.5)
_SIN_60 = np.float32(np.sqrt(0.75))
_SIGNATURE = "void(f4[:, ::1], i8, c8[::1], f4[:, ::1], i8, i8)"


def good_size(at_least: int) -> int:
    """The smallest length that the kernels transform: a multiple of 4 with factors 2 and 3."""
    return min(
        size
        for twos in range(2, 13)
        for threes in range(3)
        if (size := 3**threes << twos) >= at_least
    )


@functools.cache
def twiddles(size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@functools.cache
def places(size: int) -> np.ndarray:
    """Where `transform` leaves each frequency from 0 to size - 1."""
    frequency, place, span = np.arange(size), np.zeros(size, np.int64), size
    while span > 1:
        radix = 3 if span % 3 == 0 else 4 if span & 0x5555 else 2
        span //= radix
        frequency, digit = np.divmod(frequency, radix)
        place += digit * span
    return place


@kernel(_SIGNATURE)
def transform(
    lines: np.ndarray,
    start: int,
    twiddle: np.ndarray,
    upcoming: np.ndarray,
    first: int,
    stride: int,
) -> None:
    """Decimation in frequency, of the len(twiddle) vectors from `start` on."""
    size = span = len(twiddle)
    end = start + size
    while span % 3 == 0:
        step, turn = span // 3, size // span
        for j in range(step):
            w1, w2 = twiddle[np.uint64(j * turn)], twiddle[np.uint64(2 * j * turn)]
            i = start + j
            while i < end:
                a, b, c = load(lines, i), load(lines, i + step), load(lines, i + 2 * step)
                middle, across = a - (b + c) * _HALF, times_i(b - c) * _SIN_60
                store(lines, i, a + (b + c))
                store(lines, i + step, times(middle - across, w1))
                store(lines, i + 2 * step, times(middle + across, w2))
                i += span
        span = step
    if not span & 0x5555:
        step, turn = span // 2, size // span
        for j in range(step):
            w1 = twiddle[np.uint64(j * turn)]
            i = start + j
            while i < end:
                a, b = load(lines, i), load(lines, i + step)
                store(lines, i, a + b)
                store(lines, i + step, times(a - b, w1))
                i += span
        span = step
    while span > 4:
        step, turn = span // 4, size // span
        for j in range(step):
            n = np.uint64(j * turn)
            w1, w2, w3 = twiddle[n], twiddle[n + n], twiddle[n + n + n]
            i = start + j
            while i < end:
                a, c = load(lines, i), load(lines, i + 2 * step)
                b, d = load(lines, i + step), load(lines, i + 3 * step)
                store(lines, i, (a + c) + (b + d))
                store(lines, i + 2 * step, times((a + c) - (b + d), w2))
                store(lines, i + step, times((a - c) - times_i(b - d), w1))
                store(lines, i + 3 * step, times((a - c) + times_i(b - d), w3))
                prefetch(upcoming, first)
                first += stride
                i += span
        span = step
    for i in range(start, end, 4):
        a, b, c, d = load(lines, i), load(lines, i + 1), load(lines, i + 2), load(lines, i + 3)
        store(lines, i, (a + c) + (b + d))
        store(lines, i + 1, (a - c) - times_i(b - d))
        store(lines, i + 2, (a + c) - (b + d))
        store(lines, i + 3, (a - c) + times_i(b - d))
        prefetch(upcoming, first)
        first += stride


@kernel(_SIGNATURE)
def transform_adjoint(
    lines: np.ndarray,
    start: int,
    twiddle: np.ndarray,
    upcoming: np.ndarray,
    first: int,
    stride: int,
) -> None:
    """The adjoint of each pass of `transform`, in the opposite order."""
    size = len(twiddle)
    end = start + size
    for i in range(start, end, 4):
        a, b, c, d = load(lines, i), load(lines, i + 1), load(lines, i + 2), load(lines, i + 3)
        store(lines, i, (a + c) + (b + d))
        store(lines, i + 1, (a - c) + times_i(b - d))
        store(lines, i + 2, (a + c) - (b + d))
        store(lines, i + 3, (a - c) - times_i(b - d))
        prefetch(upcoming, first)
        first += stride
    step = 4
    while size % (4 * step) == 0:
        span, turn = 4 * step, size // (4 * step)
        for j in range(step):
            n = np.uint64(j * turn)
            w1, w2, w3 = twiddle[n], twiddle[n + n], twiddle[n + n + n]
            i = start + j
            while i < end:
                a, c = load(lines, i), times_conjugate(load(lines, i + 2 * step), w2)
                b = times_conjugate(load(lines, i + step), w1)
                d = times_conjugate(load(lines, i + 3 * step), w3)
                store(lines, i, (a + c) + (b + d))
                store(lines, i + 2 * step, (a + c) - (b + d))
                store(lines, i + step, (a - c) + times_i(b - d))
                store(lines, i + 3 * step, (a - c) - times_i(b - d))
                prefetch(upcoming, first)
                first += stride
                i += span
        step = span
    if size % (2 * step) == 0:
        span, turn = 2 * step, size // (2 * step)
        for j in range(step):
            w1 = twiddle[np.uint64(j * turn)]
            i = start + j
            while i < end:
                a, b = load(lines, i), times_conjugate(load(lines, i + step), w1)
                store(lines, i, a + b)
                store(lines, i + step, a - b)
                i += span
        step = span
    while step < size:
        span, turn = 3 * step, size // (3 * step)
        for j in range(step):
            w1, w2 = twiddle[np.uint64(j * turn)], twiddle[np.uint64(2 * j * turn)]
            i = start + j
            while i < end:
                a, b = load(lines, i), times_conjugate(load(lines, i + step), w1)
                c = times_conjugate(load(lines, i + 2 * step), w2)
                middle, across = a - (b + c) * _HALF, times_i(b - c) * _SIN_60
                store(lines, i, a + (b + c))
                store(lines, i + step, middle + across)
                store(lines, i + 2 * step, middle - across)
                i += span
        step = span
