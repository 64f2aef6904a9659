"""A still, lopsided object of Gaussian blobs, whose samples have a closed form."""

import numpy as np

FOV_MM, MATRIX = 220.0, 48
# x and y in fields of view, width, brightness.
_BLOBS = np.array(
    [
        (0.02, -0.03, 0.13, 0.3),
        (0.29, -0.12, 0.04, 1.0),
        (-0.3, -0.18, 0.05, 0.6),
        (-0.1, 0.3, 0.06, 0.4),
    ]
)


def _gains(coils):
    """(coils, blobs). With a root sum of squares of 1, they leave the magnitudes as they are."""
    places = 0.7 * np.exp(2j * np.pi * (np.arange(coils) + 0.2) / coils)[:, None]
    offsets = _BLOBS[:, 0] + 1j * _BLOBS[:, 1] - places
    gains = np.exp(2.4j * np.arange(coils))[:, None] / (1 + 2 * np.abs(offsets) ** 2)
    return gains / np.linalg.norm(gains, axis=0)


def spokes_at(angles, radii):
    """(..., samples, 2), in cycles per field of view."""
    return radii[:, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)[..., None, :]


def golden(frames, spokes):
    return np.arange(frames * spokes).reshape(frames, spokes) * 2 * np.pi / (1 + 5**0.5)


def measured(k, coils=4):
    """complex64 (..., coils, samples), for k (..., samples, 2)."""
    widths, levels = _BLOBS[:, 2], _BLOBS[:, 3]
    exponent = -2 * (np.pi * widths) ** 2 * np.sum(k**2, axis=-1, keepdims=True)
    blobs = levels * widths**2 * np.exp(exponent - 2j * np.pi * k @ _BLOBS[:, :2].T)
    samples = np.swapaxes(blobs @ _gains(coils).T, -1, -2)
    noise = np.random.default_rng(0).normal(size=(*samples.shape, 2)) @ (1, 1j)
    return (samples + 2e-6 * noise).astype(np.complex64, order="C")


def error_of(image, pixel_mm=None):
    """Of an image (x, y), against the object at the places that the pixel size claims."""
    steps = np.divide(pixel_mm, FOV_MM) if pixel_mm else 1 / np.array(image.shape)
    x, y = ((np.arange(n) - n // 2) * step for n, step in zip(image.shape, steps, strict=True))
    distances = (x[:, None, None] - _BLOBS[:, 0]) ** 2 + (y[:, None] - _BLOBS[:, 1]) ** 2
    truth = np.sum(_BLOBS[:, 3] * np.exp(-distances / 2 / _BLOBS[:, 2] ** 2), axis=-1)
    image = image.astype(float)
    fitted = image * np.vdot(image, truth) / np.vdot(image, image)
    return np.linalg.norm(fitted - truth) / np.linalg.norm(truth)
