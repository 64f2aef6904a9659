"""S F: the Fourier transform of image times coil maps at any points, by Kaiser-Bessel gridding.

    samples[coil, j] = sum over x of image[x] * maps[coil, x] * exp(-2 pi i k[j].x) / matrix

Images are complex64 (side, side), with the origin at side // 2. They may reach beyond the field of
view, which is `matrix` pixels wide. Maps are coil vectors (blocks, side, side, 16), and samples
(blocks, points, 16).
"""

import functools

import numpy as np

from stream_recon._numerics import fft
from stream_recon._numerics.grid import Grid, transform_column, transform_column_adjoint
from stream_recon._numerics.jit import helper, kernel
from stream_recon._numerics.vector import empty_vectors, load, splat, store

_TABLE_STEPS = 2048  # for each grid cell
_ZERO = np.float32(0)


class Gridding:
    """What all trajectories on one grid share. Not for two threads at once."""

    def __init__(self, matrix: float, side: int, size: int, width: int, beta: float) -> None:
        self.matrix, self.side = matrix, side
        self.table, profile = _kaiser_bessel(side, size, width, beta)
        self.grid = Grid(side, size, (1 / (matrix**0.5 * profile)).astype(np.float32))


@functools.cache
def _kaiser_bessel(side: int, size: int, width: int, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """The taps (steps + 1, width) for each offset from the grid, and their transform (side,)."""
    distance = np.arange(width) - width / 2 + np.linspace(0, 1, _TABLE_STEPS + 1)[:, None]
    taps = np.i0(beta * np.sqrt(np.maximum(1 - (2 * distance / width) ** 2, 0))) / np.i0(beta)
    root = np.emath.sqrt(beta**2 - (np.pi * width * (np.arange(side) - side // 2) / size) ** 2)
    return taps.astype(np.float32), (width * np.sinh(root) / root).real / np.i0(beta)


class Fourier:
    """The operator for one trajectory (points, 2), in cycles per field of view.

    weights: a real factor for each sample, in both directions.
    """

    def __init__(
        self, gridding: Gridding, trajectory: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self.gridding, self.points = gridding, len(trajectory)
        size, width = gridding.grid.size, gridding.table.shape[1]
        # For each grid column, the samples that it feeds. For each sample, its taps in a column.
        self._plan = (
            np.zeros(size + 2, np.uint32),
            np.empty(self.points * width, np.uint32),
            np.empty(self.points * width, np.float32),
            np.empty((self.points, width), np.uint16),
            np.empty((self.points, width), np.float32),
        )
        cells = np.array(trajectory, np.float64, order="C") * (size / gridding.matrix)
        factors = np.ones(self.points) if weights is None else weights
        _fill_plan(cells, factors.astype(np.float32), gridding.table, fft.places(size), *self._plan)

    def forward(self, image: np.ndarray, maps: np.ndarray) -> np.ndarray:
        grid = self.gridding.grid
        samples = empty_vectors(len(maps), self.points)
        samples.fill(0)
        for block_maps, block_samples in zip(maps, samples, strict=True):
            grid.load(image, block_maps)
            _interpolate(grid.rows, grid.column, grid.twiddle, block_samples, *self._plan)
        return samples

    def adjoint(self, samples: np.ndarray, maps: np.ndarray) -> np.ndarray:
        grid = self.gridding.grid
        image = np.zeros((grid.side, grid.side), np.complex64)
        for block_maps, block_samples in zip(maps, samples, strict=True):
            _spread(grid.rows, grid.column, grid.twiddle, block_samples, *self._plan)
            grid.add_to_image(block_maps, image)
        return image

    def coil_images(self, samples: np.ndarray) -> np.ndarray:
        """The adjoint before the coils are combined: (blocks, side, side, 16)."""
        grid = self.gridding.grid
        images = empty_vectors(len(samples), grid.side, grid.side)
        for block_images, block_samples in zip(images, samples, strict=True):
            _spread(grid.rows, grid.column, grid.twiddle, block_samples, *self._plan)
            grid.unload(block_images)
        return images


_PLAN = "u4[::1], u4[::1], f4[::1], u2[:, ::1], f4[:, ::1]"
_COLUMN_PASS = f"void(f4[:, ::1], f4[:, ::1], c8[::1], f4[:, ::1], {_PLAN})"


@helper
def _wrapped(cell: float, size: int) -> int:
    """cell % size, without the slow division for the usual cells."""
    whole = int(cell) + (size if cell < 0 else 0)
    return whole if 0 <= whole < size else whole % size


@kernel(f"void(f8[:, ::1], f4[::1], f4[:, ::1], i8[::1], {_PLAN})")
def _fill_plan(
    cells: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    y_taps: np.ndarray,
    x_places: np.ndarray,
    x_taps: np.ndarray,
) -> None:
    size, width = len(places), table.shape[1]
    # A counting sort by column. `starts` is shifted by one, and moves back as it is used.
    for point in range(len(cells)):
        cell = _wrapped(np.ceil(cells[point, 1] - width / 2), size)
        for _ in range(width):
            starts[places[cell] + 2] += 1
            cell = cell + 1 if cell + 1 < size else 0
    for place in range(size):
        starts[place + 2] += starts[place + 1]
    for point in range(len(cells)):
        for axis in range(2):
            edge = cells[point, axis] - width / 2
            step = int((np.ceil(edge) - edge) * _TABLE_STEPS + 0.5)
            cell = _wrapped(np.ceil(edge), size)
            for tap in range(width):
                if axis == 0:
                    x_places[point, tap], x_taps[point, tap] = places[cell], table[step, tap]
                else:
                    entry = starts[places[cell] + 1]
                    points[entry], y_taps[entry] = point, table[step, tap] * weights[point]
                    starts[places[cell] + 1] += 1
                cell = cell + 1 if cell + 1 < size else 0


@kernel(_COLUMN_PASS)
def _interpolate(
    rows: np.ndarray,
    column: np.ndarray,
    twiddle: np.ndarray,
    samples: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    y_taps: np.ndarray,
    x_places: np.ndarray,
    x_taps: np.ndarray,
) -> None:
    for place in range(len(twiddle)):
        transform_column(rows, place, column, twiddle)
        for entry in range(starts[place], starts[place + 1]):
            point, total = points[entry], splat(_ZERO)
            for tap in range(x_taps.shape[1]):
                total += load(column, x_places[point, tap]) * x_taps[point, tap]
            store(samples, point, load(samples, point) + total * y_taps[entry])


@kernel(_COLUMN_PASS)
def _spread(
    rows: np.ndarray,
    column: np.ndarray,
    twiddle: np.ndarray,
    samples: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    y_taps: np.ndarray,
    x_places: np.ndarray,
    x_taps: np.ndarray,
) -> None:
    for place in range(len(twiddle)):
        for x in range(len(twiddle)):
            store(column, x, splat(_ZERO))
        for entry in range(starts[place], starts[place + 1]):
            point = points[entry]
            value = load(samples, point) * y_taps[entry]
            for tap in range(x_taps.shape[1]):
                x = x_places[point, tap]
                store(column, x, load(column, x) + value * x_taps[point, tap])
        transform_column_adjoint(rows, place, column, twiddle)
