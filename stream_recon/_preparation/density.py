"""How much of k-space each sample of a radial frame stands for."""

import numpy as np


def sample_areas(trajectory: np.ndarray, widest: float) -> np.ndarray:
    """float32 (spokes, samples), for a trajectory (spokes, samples, 2) in cycles per field of view.

    No sample stands for more than a strip one cycle wide, however far apart the spokes are. With
    these weights the normal operator of fully sampled data is the identity.
    """
    step = np.float32(sample_step(trajectory))
    if not widest:
        return np.full(trajectory.shape[:2], step)
    radius = np.maximum(radii(trajectory), step / 4)
    return step * np.minimum(radius * (np.pi / len(trajectory)), widest)


def sample_step(trajectory: np.ndarray) -> float:
    """The distance between a spoke's samples."""
    length = radii(trajectory[:, -1] - trajectory[:, 0]).max()
    return float(length / (trajectory.shape[1] - 1) or 1)


def radii(trajectory: np.ndarray) -> np.ndarray:
    return np.sqrt(trajectory[..., 0] ** 2 + trajectory[..., 1] ** 2)
