"""A scan's operators, and one frame's data as a term of the problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from stream_recon._acquisition.scan import Record, ScanShape
from stream_recon._numerics.coil_maps import CoilBasis
from stream_recon._numerics.convolution import Convolution, doubled_grid
from stream_recon._numerics.fft import good_size
from stream_recon._numerics.folded import Folded, folded_gridding
from stream_recon._numerics.fourier import Fourier, Gridding
from stream_recon._numerics.vector import FLOATS, LANES, empty_vectors, weighted_vectors
from stream_recon._preparation.density import FILLED_GAP_CYCLES, density_weights, radii
from stream_recon._presets import COIL_TERMS, SOBOLEV_B, SOBOLEV_M, OperatorRecipe, modelled_side

_KEPT_POINTS = 60_000
_KEY_POINTS = 16
_LEAST_SUPPORT = 0.03
_FARTHEST_PIXEL = 0.7  # from the centre, in sides of the model


@dataclass(frozen=True)
class Term:
    """One frame in the equation S F (phi(image) * maps) = samples. Both sides are weighted."""

    fourier: Fourier
    samples: np.ndarray  # coil vectors (blocks, points, 16)
    noise_energy: float = 0.0  # the part of |samples|^2 that noise is expected to make
    convolution: Convolution | None = None
    flow: np.ndarray | None = None  # phi, from the unknown image to this frame
    support: np.ndarray | float = 1.0  # how readily each pixel takes up signal
    fullness: float = 1.0  # how far the frame alone fills the centre of k-space


T = TypeVar("T")


class _Plans(Generic[T]):
    """Most protocols repeat a few turns, so the operators of recent trajectories are kept."""

    def __init__(self, make: Callable[[np.ndarray, np.ndarray], T]) -> None:
        self._make = make
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray, T]] = {}

    def of(self, positions: np.ndarray, weights: np.ndarray) -> T:
        key = positions[:: len(positions) // _KEY_POINTS + 1].tobytes()
        known = self._known.get(key)
        if known and np.array_equal(known[0], positions) and np.array_equal(known[1], weights):
            return known[2]
        plan = self._make(positions, weights)
        if len(self._known) * len(positions) > _KEPT_POINTS:
            self._known.clear()
        self._known[key] = positions.copy(), weights, plan
        return plan


class Operators:
    """Holds work space, so each stage has its own.

    zoom: about how much finer than the image's pixels the model's are. A coarser model leaves
        out the samples that it cannot hold.
    """

    def __init__(self, shape: ScanShape, recipe: OperatorRecipe, zoom: float = 1.0) -> None:
        self.shape, self.matrix, unzoomed_side = shape, shape.matrix, modelled_side(shape.matrix)
        self.side = 4 * int(zoom * unzoomed_side / 4 + 1e-6)
        self.zoom, self._ramp_cap = self.side / unzoomed_side, recipe.ramp_cap
        fov_px = self.matrix * self.zoom
        size = good_size(round(recipe.oversampling * self.side))
        self.gridding = Gridding(fov_px, self.side, size, recipe.kernel_width, recipe.kernel_beta)
        self._fouriers = _Plans(partial(Fourier, self.gridding))
        self._foldeds = _Plans(partial(Folded, folded_gridding(fov_px, self.side)))
        self.basis = CoilBasis(fov_px, self.side, COIL_TERMS, SOBOLEV_B, SOBOLEV_M)
        self._doubled = doubled_grid(self.side) if recipe.convolution else None
        self._blocks = -(-min(shape.coils, recipe.virtual_coils) // LANES)
        cycles_per_px = np.fft.fftfreq(self.matrix)
        self._disc = (np.hypot(cycles_per_px[:, None], cycles_per_px) <= 0.5).astype(np.complex64)
        offset = (np.arange(self.side, dtype=np.float32) - self.side // 2) / self.side
        self._radius = np.hypot(offset[:, None], offset)  # in sides of the model

    def term(self, record: Record, samples: np.ndarray | None = None) -> Term:
        """samples: those of an earlier term, in place of the record's own."""
        positions, weights = self._points(record)
        coils = record["virtual"].shape[1]
        if samples is None:
            samples = weighted_vectors(record["virtual"], weights)
        if self.zoom < 1:
            is_held = (radii(positions) <= self.gridding.matrix / 2) & (weights > 0)
            positions, weights = positions[is_held], weights[is_held]
            samples = samples.compress(is_held, 1, empty_vectors(len(samples), len(weights)))
        return Term(
            self._fouriers.of(positions, weights),
            samples,
            float(record["noise"][1] ** 2 * coils * (weights @ weights)),
            Convolution(self.gridding, self._doubled, positions, weights)
            if self._doubled
            else None,
            support=self.support(record),
            fullness=1 / max(float(record["centre_gap"]) / FILLED_GAP_CYCLES, 1) ** 2,
        )

    def folded(self, record: Record) -> Folded:
        return self._foldeds.of(*self._points(record))

    def _points(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """Their positions (points, 2) and weights (points,)."""
        positions = record["positions"].reshape(-1, 2)
        weights = density_weights(record["lengths"], record["widths"], self._ramp_cap)
        return positions, weights

    def support(self, record: Record) -> np.ndarray | float:
        """A readout that is not oversampled cannot tell the model's margin from the opposite side
        of the image. The margin then takes only as much as the projections' ends show."""
        step = float(record["centre_step"])
        reach = self.gridding.matrix / self.side / (2 * step) if step else np.inf
        if reach >= _FARTHEST_PIXEL or not record["virtual"].any():
            return 1.0
        profile = np.sum(np.abs(np.fft.fft(record["virtual"], norm="ortho")) ** 2, axis=(0, 1))
        outside = np.clip(2 * profile[len(profile) // 2] / profile.mean(), _LEAST_SUPPORT, 1)
        return np.clip((reach - self._radius) * self.side / 2 + 1, outside, 1)

    def first_guess(self) -> tuple[np.ndarray, np.ndarray]:
        """An image of ones, and coil coefficients of zero."""
        coils = np.zeros((self._blocks, COIL_TERMS, COIL_TERMS, FLOATS), np.float32)
        return np.ones((self.side, self.side), np.complex64), coils

    def within_disc(self, image: np.ndarray) -> np.ndarray:
        """The field of view, complex64 (matrix, matrix).

        Spokes never reach the corners of k-space, so whatever the solver put there is removed.
        """
        # With a norm, NumPy keeps to single precision. SciPy would add 15 MB to each worker.
        spectrum = np.fft.fft2(self.crop(image), norm="ortho")
        spectrum *= self._disc
        return np.fft.ifft2(spectrum, norm="ortho")

    def crop(self, fields: np.ndarray) -> np.ndarray:
        margin = (self.side - self.matrix) // 2
        return fields[..., margin : margin + self.matrix, margin : margin + self.matrix]
