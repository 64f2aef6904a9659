"""The half of a padded 2-D FFT that runs along y, with the coil maps applied on the way.

The other half runs one column at a time, so that its user can work on each column while it is in
the first-level cache.
"""

import threading

import numpy as np

from stream_recon._numerics import fft
from stream_recon._numerics.fft import transform, transform_adjoint
from stream_recon._numerics.jit import helper, kernel
from stream_recon._numerics.vector import FLOATS, empty_vectors, inner, load, splat, store, times

_ZERO = np.float32(0)
_work_space = threading.local()


class Grid:
    """Work space for images (side, side) padded to (size, size), for one block of eight coils."""

    def __init__(self, side: int, size: int, scale: np.ndarray) -> None:
        """scale: float32 (side,), a factor for the image along each axis."""
        self.side, self.size, self._scale = side, size, scale
        self.twiddle = fft.twiddles(size)
        self.column = empty_vectors(size)

    @property
    def rows(self) -> np.ndarray:
        """`side` rows, each one vector longer than `size`: otherwise the vectors of a column would
        compete for the same cache set. All grids of a thread share them, so they stay cached."""
        vectors = self.side * (self.size + 1)
        if len(getattr(_work_space, "rows", ())) < vectors:
            _work_space.rows = empty_vectors(vectors)
        return _work_space.rows[:vectors]

    def load(self, image: np.ndarray, maps: np.ndarray) -> None:
        """Transforms image (side, side) times maps (side, side, 16) along y."""
        _load(image, self._scale, maps.reshape(-1, FLOATS), self.rows, self.twiddle)

    def add_to_image(self, maps: np.ndarray, image: np.ndarray) -> None:
        """The adjoint of `load` for the image."""
        _add_to_image(self.rows, self.twiddle, self._scale, maps.reshape(-1, FLOATS), image)

    def unload(self, coil_images: np.ndarray) -> None:
        """The adjoint of `load` for the maps, where the image is 1."""
        _unload(self.rows, self.twiddle, self._scale, coil_images.reshape(-1, FLOATS))


@helper
def _padded(pixel: int, side: int, size: int) -> int:
    """A pixel's place in a line whose origin is its first element."""
    return pixel - side // 2 if pixel >= side // 2 else pixel - side // 2 + size


@helper
def transform_column(rows: np.ndarray, place: int, column: np.ndarray, twiddle: np.ndarray) -> None:
    size = len(twiddle)
    half = len(rows) // (size + 1) // 2
    for x in range(half):
        store(column, size - half + x, load(rows, x * (size + 1) + place))
        store(column, x, load(rows, (half + x) * (size + 1) + place))
    for x in range(half, size - half):
        store(column, x, splat(_ZERO))
    transform(column, 0, twiddle, rows, place + 1, size + 1)


@helper
def transform_column_adjoint(
    rows: np.ndarray, place: int, column: np.ndarray, twiddle: np.ndarray
) -> None:
    size = len(twiddle)
    half = len(rows) // (size + 1) // 2
    transform_adjoint(column, 0, twiddle, rows, place, size + 1)
    for x in range(half):
        store(rows, x * (size + 1) + place, load(column, size - half + x))
        store(rows, (half + x) * (size + 1) + place, load(column, x))


@kernel("void(c8[:, ::1], f4[::1], f4[:, ::1], f4[:, ::1], c8[::1])")
def _load(
    image: np.ndarray, scale: np.ndarray, maps: np.ndarray, rows: np.ndarray, twiddle: np.ndarray
) -> None:
    side, size = len(image), len(twiddle)
    for x in range(side):
        start = x * (size + 1)
        for y in range(side):
            product = times(load(maps, x * side + y), image[x, y]) * (scale[x] * scale[y])
            store(rows, start + _padded(y, side, size), product)
        for y in range(side // 2, size - side // 2):
            store(rows, start + y, splat(_ZERO))
        transform(rows, start, twiddle, maps, (x + 1) * side, 1)


@kernel("void(f4[:, ::1], c8[::1], f4[::1], f4[:, ::1], c8[:, ::1])")
def _add_to_image(
    rows: np.ndarray, twiddle: np.ndarray, scale: np.ndarray, maps: np.ndarray, image: np.ndarray
) -> None:
    side, size = len(image), len(twiddle)
    for x in range(side):
        start = x * (size + 1)
        transform_adjoint(rows, start, twiddle, rows, start + size + 1, 1)
        for y in range(side):
            value = load(rows, start + _padded(y, side, size))
            image[x, y] += inner(load(maps, x * side + y), value * (scale[x] * scale[y]))


@kernel("void(f4[:, ::1], c8[::1], f4[::1], f4[:, ::1])")
def _unload(
    rows: np.ndarray, twiddle: np.ndarray, scale: np.ndarray, coil_images: np.ndarray
) -> None:
    side, size = len(scale), len(twiddle)
    for x in range(side):
        start = x * (size + 1)
        transform_adjoint(rows, start, twiddle, rows, start + size + 1, 1)
        for y in range(side):
            value = load(rows, start + _padded(y, side, size))
            store(coil_images, x * side + y, value * (scale[x] * scale[y]))
