"""Total variation: the two halves of a primal-dual step, on flattened images, and a denoiser.

The dual field is (2, side + side * side): its x and y parts, each behind a row of zeros. Its last
row and column stay zero too, so the divergence needs no special case at the edges.
"""

import numpy as np

from stream_recon._numerics.jit import helper, kernel

_F = np.float32


def zero_dual(fields: int, side: int) -> np.ndarray:
    return np.zeros((fields, 2, side + side * side), np.float32)


@kernel("void(f4[::1], f4[:, ::1], f4)")
def ascend(field: np.ndarray, dual: np.ndarray, step: float) -> None:
    """dual = dual + step * gradient(field), projected into the unit disc."""
    side = dual.shape[1] - len(field)
    along_x, along_y = dual[0, side:], dual[1, side:]
    below, beside = field[side:], field[1:]
    for n in range(len(field) - side):
        p = along_x[n] + step * (below[n] - field[n])
        q = along_y[n] + step * (beside[n] - field[n])
        shrink = _F(1) / np.sqrt(max(p * p + q * q, _F(1)))
        along_x[n], along_y[n] = p * shrink, q * shrink
    for row in range(side):
        along_y[row * side + side - 1] = 0


@helper
def _neighbours(dual: np.ndarray, pixels: int) -> tuple[np.ndarray, ...]:
    """The dual's two parts, and each of them one pixel back along its own axis."""
    side = dual.shape[1] - pixels
    return dual[0, side:], dual[1, side:], dual[0], dual[1, side - 1 :]


@kernel("void(f4[::1], f4[:, ::1], f4, f4[::1])")
def descend(field: np.ndarray, dual: np.ndarray, step: float, result: np.ndarray) -> None:
    """result = field + step * divergence(dual)."""
    along_x, along_y, above, beside = _neighbours(dual, len(field))
    for n in range(len(field)):
        result[n] = field[n] + step * (along_x[n] - above[n] + along_y[n] - beside[n])


def denoise(
    image: np.ndarray, weights: np.ndarray, sparsity: float, phase: float, iterations: int
) -> None:
    """Moves a complex64 image (side, side), in place, towards the minimum of

    sum(|x - image|^2 / (2 weights)) + TV(Re x) + TV(Im x) + sparsity |x|_1
        + phase (|Im x|_1 + |min(Re x, 0)|_1).
    """
    if largest := float(weights.max()):
        dual = zero_dual(2, len(image))
        _denoise(
            image.reshape(-1),
            weights.reshape(-1),
            dual,
            0.24 / largest,
            sparsity,
            phase,
            iterations,
        )


@kernel("void(c8[::1], f4[::1], f4[:, :, ::1], f4, f4, f4, i8)")
def _denoise(
    image: np.ndarray,
    weights: np.ndarray,
    dual: np.ndarray,
    step: float,
    sparsity: float,
    phase: float,
    iterations: int,
) -> None:
    noisy = np.empty((2, len(image)), np.float32)
    for n in range(len(image)):
        noisy[0, n], noisy[1, n] = image[n].real, image[n].imag
    clean = noisy.copy()
    for part in range(2):
        source, result = noisy[part], clean[part]
        along_x, along_y, above, beside = _neighbours(dual[part], len(image))
        for _ in range(iterations):
            ascend(result, dual[part], step)
            for n in range(len(image)):
                divergence = along_x[n] - above[n] + along_y[n] - beside[n]
                result[n] = source[n] + weights[n] * divergence
    for n in range(len(image)):
        pull = phase * weights[n]
        real = clean[0, n] - min(max(clean[0, n], -pull), _F(0))
        imaginary = clean[1, n] - min(max(clean[1, n], -pull), pull)
        size = np.sqrt(real * real + imaginary * imaginary + _F(1e-20))
        keep = max(_F(1) - sparsity * weights[n] / size, _F(0))
        image[n] = complex(real * keep, imaginary * keep)
