"""The non-uniform Fourier transform, for use on its own."""

import numpy as np
from numpy.typing import ArrayLike

from stream_recon._checks import finite, whole_number
from stream_recon._errors import InputError
from stream_recon._presets import RECIPES

_MAX_MATRIX = 4096


class FourierOperator:
    """The Fourier transform of square images at any points, and its adjoint, in single precision:

        samples[j] = sum over x of image[x] * exp(-2 pi i k[j] . (x - matrix // 2) / matrix)

    trajectory: (..., 2), in cycles per field of view.
    matrix: the images' side, which is even.
    coil_maps: (coils, matrix, matrix). With them it takes one image, and gives each coil's samples.

    It transforms eight coils or images for the price of one. Use each object from one thread.
    """

    def __init__(
        self, trajectory: ArrayLike, matrix: int, coil_maps: ArrayLike | None = None
    ) -> None:
        k, matrix = finite(trajectory, np.float64, "the trajectory"), whole_number(matrix, "matrix")
        if matrix % 2 or not 4 <= matrix <= _MAX_MATRIX:
            raise InputError(f"the matrix must be even, and from 4 to {_MAX_MATRIX}, not {matrix}")
        if k.shape[-1:] != (2,) or not k.size:
            raise InputError(f"the trajectory must have the shape (..., 2), not {k.shape}")
        # Imported here, so that importing the package does not load Numba.
        from stream_recon._numerics.fft import good_size
        from stream_recon._numerics.fourier import Fourier, Gridding
        from stream_recon._numerics.vector import to_vectors

        kernel = RECIPES["paper"].operators
        size = good_size(round(kernel.oversampling * matrix))
        gridding = Gridding(matrix, matrix, size, kernel.kernel_width, kernel.kernel_beta)
        points = k.reshape(-1, 2) % matrix
        self._fourier = Fourier(gridding, points, np.full(len(points), matrix))
        self._image_shape, self._points_shape = (matrix, matrix), k.shape[:-1]
        self._maps, self._coils = None, 0
        if coil_maps is not None:
            maps = _shaped(coil_maps, self._image_shape, "the coil maps")
            if maps.ndim != 3:
                raise InputError(f"the coil maps must have three axes, not {maps.ndim}")
            self._maps, self._coils = to_vectors(maps), len(maps)

    def forward(self, images: ArrayLike) -> np.ndarray:
        """complex64 (..., *points) of images (..., x, y), or (coils, *points) of one image.

        points: the trajectory's shape without its last axis.
        """
        from stream_recon._numerics.vector import from_vectors, to_vectors

        images = _shaped(images, self._image_shape, "the images")
        if self._maps is None:
            stack, leading = images.reshape(-1, *self._image_shape), images.shape[:-2]
            vectors = self._fourier.forward(np.ones_like(stack[0]), to_vectors(stack))
            return from_vectors(vectors)[: len(stack)].reshape(*leading, *self._points_shape)
        if images.ndim != 2:
            raise InputError(f"with coil maps it takes one image, not the shape {images.shape}")
        samples = from_vectors(self._fourier.forward(images, self._maps))[: self._coils]
        return samples.reshape(self._coils, *self._points_shape)

    def adjoint(self, samples: ArrayLike) -> np.ndarray:
        """complex64, with the shapes of `forward` exchanged. It applies no density weights."""
        from stream_recon._numerics.vector import from_vectors, to_vectors

        samples = _shaped(samples, self._points_shape, "the samples")
        leading = samples.shape[: samples.ndim - len(self._points_shape)]
        stack = samples.reshape(-1, self._fourier.points)
        if self._maps is None:
            images = from_vectors(self._fourier.coil_images(to_vectors(stack)))[: len(stack)]
            return images.reshape(*leading, *self._image_shape)
        if leading != (self._coils,):
            wanted = (self._coils, *self._points_shape)
            raise InputError(f"the samples must have the shape {wanted}, not {samples.shape}")
        return self._fourier.adjoint(to_vectors(stack), self._maps)


def _shaped(values: ArrayLike, ending: tuple[int, ...], name: str) -> np.ndarray:
    array = finite(values, np.complex64, name)
    if array.shape[max(array.ndim - len(ending), 0) :] != ending or not array.size:
        raise InputError(f"the shape of {name} must end in {ending}, and is {array.shape}")
    return array
