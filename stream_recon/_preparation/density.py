"""How much of k-space each sample of a radial frame stands for."""

import numpy as np


def sample_areas(trajectory: np.ndarray) -> np.ndarray:
    """float32 (spokes, samples), for spokes (spokes, samples, 2) in cycles per field of view."""
    step = np.float32(sample_step(trajectory))
    return step * np.maximum(radii(trajectory), step / 4) * (np.pi / len(trajectory))


def density_weights(areas: np.ndarray, step: float, widest: float) -> np.ndarray:
    """float32 (points,): the roots of the areas, with none above that of a strip `widest` wide.

    With them the normal operator of fully sampled data is the identity. A width of 0 weights alike
    all samples that have an area.
    """
    capped = np.minimum(areas, step * widest) if widest else np.float32(step) * (areas > 0)
    return np.sqrt(capped).reshape(-1)


def sample_step(trajectory: np.ndarray) -> float:
    """The distance between a spoke's samples."""
    length = radii(trajectory[:, -1] - trajectory[:, 0]).max()
    return float(length / (trajectory.shape[1] - 1) or 1)


def radii(trajectory: np.ndarray) -> np.ndarray:
    return np.sqrt(trajectory[..., 0] ** 2 + trajectory[..., 1] ** 2)
