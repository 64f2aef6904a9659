"""The images' size, and the scale from a stored trajectory to the pipeline's.

The pipeline's images are square. Any other size is cut from the middle of a square that has the
same pixels, so the trajectory is scaled to cycles per side of that square.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from stream_recon._acquisition.scan import MAX_MATRIX, MIN_MATRIX, default_matrix
from stream_recon._acquisition.scan_options import OptionNeededError, ScanOptions
from stream_recon._acquisition.spoke_orders import full_echo
from stream_recon._acquisition.trajectory import unevenness
from stream_recon._errors import InputError

# Each unit goes by the value that a trajectory has at the edge of k-space.
UNITS = {
    "matrix": "cycles per field of view (-matrix/2 to matrix/2)",
    "0.5": "cycles per pixel (-0.5 to 0.5)",
    "1": "half cycles per pixel (-1 to 1)",
    "pi": "radians per pixel (-pi to pi)",
}
_EDGES = {"0.5": 0.5, "1": 1.0, "pi": math.pi}
_LEAST_REACH_CYCLES = 6


@dataclass(frozen=True)
class Spaces:
    """What a header says of the images (x, y), and of the encoded readout."""

    matrix: tuple[int, int] | None = None
    fov_mm: tuple[float, float] | None = None
    encoded_matrix: int | None = None
    encoded_fov_mm: float | None = None


@dataclass(frozen=True)
class ImageGrid:
    size: tuple[int, int]
    fov_mm: tuple[float, float] | None
    unit: str  # of the stored trajectory: a key of UNITS
    scale: tuple[float, float]

    @property
    def matrix(self) -> int:
        """The side of the pipeline's square."""
        return _square_around(self.size)

    @property
    def stretch(self) -> np.ndarray:
        """Dividing the pipeline's trajectory by it gives the stored angles back."""
        return np.array(self.scale) / self.scale[0]

    def scaled(self, trajectory: np.ndarray) -> np.ndarray:
        """A stored trajectory (..., 2) as the pipeline takes it."""
        with np.errstate(over="ignore", invalid="ignore"):
            return (trajectory * self.scale).astype(np.float32, order="C")

    def crop(self, image: np.ndarray) -> np.ndarray:
        """The pipeline's image (..., matrix, matrix), cut to `size` around its origin."""
        x, y = (self.matrix // 2 - side // 2 for side in self.size)
        return image[..., x : x + self.size[0], y : y + self.size[1]]


def fit_grid(
    trajectory: np.ndarray, spaces: Spaces, options: ScanOptions, unit: str | None = None
) -> ImageGrid:
    """trajectory: some spokes (spokes, samples, 2), as stored. unit: where it is certain."""
    reach = float(np.linalg.norm(trajectory, axis=-1).max())
    unit = unit or options.trajectory_unit or _unit_of(reach)
    size = _size(spaces, options)
    if size is None:
        if unit != "matrix":
            raise OptionNeededError(
                f"the trajectory is in {UNITS[unit]}, which leaves the size of the images open: "
                "give it with --matrix",
                "matrix",
            )
        size = (default_matrix(trajectory),) * 2
        if not MIN_MATRIX <= size[0] <= MAX_MATRIX:
            raise _matrix_error("trajectory", size[0])
    if max(size) > MAX_MATRIX:
        raise _matrix_error("header", max(size))
    fov_mm = _fov_mm(size, spaces, options)
    measured = np.array(spaces.matrix or size)
    if unit == "matrix":
        cycles = _per_image_fov(reach, spaces) * _per_axis(trajectory, measured, fov_mm)
    else:
        cycles = measured * _measured_share(spaces) / (2 * _EDGES[unit])
    x, y = (cycles * _square_around(size) / size).tolist()
    return ImageGrid(size, fov_mm, unit, (x, y))


def named_grid(samples: int, centre: int, spaces: Spaces, options: ScanOptions) -> ImageGrid:
    """For spokes made from a named order, which are in cycles per pixel."""
    if not (options.matrix or spaces.matrix):
        raise OptionNeededError(
            "a spoke order leaves the size of the images open: give it with --matrix "
            f"(spokes have {samples} samples, which is twice the matrix if they are oversampled)",
            "matrix",
        )
    grid = fit_grid(np.zeros((1, 1, 2)), spaces, options, unit="0.5")
    # A readout within two samples of a multiple of the matrix is oversampled by just that factor.
    full, side = full_echo(samples, centre), max(spaces.matrix or grid.size)
    whole = side * round(full / side)
    stretch = full / whole if abs(full - whole) <= 2 else 1.0
    return dataclasses.replace(grid, scale=(grid.scale[0] * stretch, grid.scale[1] * stretch))


def recorded_grid(size: tuple[int, int], spaces: Spaces, options: ScanOptions) -> ImageGrid:
    """For a trajectory that is already the pipeline's."""
    return ImageGrid(size, _fov_mm(size, spaces, options), "matrix", (1.0, 1.0))


def _square_around(size: tuple[int, int]) -> int:
    return max(MIN_MATRIX, max(size) + max(size) % 2)


def _matrix_error(source: str, matrix: int) -> InputError:
    return OptionNeededError(
        f"the {source} asks for a matrix of {matrix}: "
        f"choose one from {MIN_MATRIX} to {MAX_MATRIX} with --matrix",
        "matrix",
    )


def _unit_of(reach: float) -> str:
    if reach >= _LEAST_REACH_CYCLES:
        return "matrix"
    for unit, edge in _EDGES.items():
        if 0.75 * edge < reach < 1.45 * edge:
            return unit
    raise InputError(
        f"the trajectory reaches a radius of {reach:.3g}, which fits none of the usual units: "
        "name its unit with --trajectory-unit"
    )


def _size(spaces: Spaces, options: ScanOptions) -> tuple[int, int] | None:
    if not isinstance(options.matrix, int):
        return options.matrix or spaces.matrix
    proportions = spaces.matrix or (1, 1)
    x, y = (max(1, round(options.matrix * side / max(proportions))) for side in proportions)
    return x, y


def _fov_mm(
    size: tuple[int, int], spaces: Spaces, options: ScanOptions
) -> tuple[float, float] | None:
    if options.fov_mm is None or isinstance(options.fov_mm, tuple):
        return options.fov_mm or spaces.fov_mm
    proportions = spaces.fov_mm or size
    x, y = (options.fov_mm * side / max(proportions) for side in proportions)
    return x, y


def _measured_share(spaces: Spaces) -> float:
    """Below 1 where the header asks for finer pixels than were measured."""
    if not (spaces.matrix and spaces.fov_mm and spaces.encoded_matrix and spaces.encoded_fov_mm):
        return 1.0
    share = spaces.encoded_matrix / spaces.encoded_fov_mm * spaces.fov_mm[0] / spaces.matrix[0]
    return min(share, 1.0)


def _per_image_fov(reach: float, spaces: Spaces) -> float:
    """Below 1 where the trajectory counts cycles per oversampled field of view."""
    if not (spaces.fov_mm and spaces.encoded_matrix and spaces.encoded_fov_mm):
        return 1.0
    ratio = spaces.fov_mm[0] / spaces.encoded_fov_mm
    spans_encoded_matrix = abs(2 * reach / spaces.encoded_matrix - 1) < 0.1
    beyond_images = spaces.matrix is not None and 2 * reach > 1.1 * max(spaces.matrix)
    return ratio if ratio < 1 and spans_encoded_matrix and beyond_images else 1.0


def _per_axis(
    trajectory: np.ndarray, matrix: np.ndarray, fov_mm: tuple[float, float] | None
) -> np.ndarray:
    """The factors to cycles per each axis's own field of view.

    Spokes that end on the ellipse of an oblong matrix already count these. Spokes that end on a
    circle count cycles per longer side along both axes.
    """
    if matrix[0] == matrix[1] or unevenness(trajectory / matrix) <= unevenness(trajectory):
        return np.ones(2)
    sides = np.array(fov_mm or matrix)
    return sides / sides.max()
