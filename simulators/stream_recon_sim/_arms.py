"""Readouts other than whole spokes: (samples, 2), in cycles per field of view."""

import numpy as np

_FULL_SPEED_RADIUS = 0.3  # of the edge's. Within it, the slew rate sets the speed.
_TABLE_POINTS = 4096


def spiral_arm(matrix: int, interleaves: float, step: float, thinning: float = 1.0) -> np.ndarray:
    """From the centre along x and turning towards y, with gradients of a limited slew rate.

    interleaves: how many such arms fill the centre of k-space. step: between samples, at most.
    thinning: how many times further apart the arms are at the edge.
    """
    radius = matrix / 2 * np.linspace(0, 1, _TABLE_POINTS) ** 2
    pitch = interleaves * (1 + (thinning - 1) * radius / radius[-1])
    angles = 2 * np.pi * np.cumsum(np.diff(radius, prepend=0) / pitch)
    points = radius * np.exp(1j * angles)
    middles = (radius[1:] + radius[:-1]) / matrix
    speed = step * np.minimum(np.sqrt(middles / _FULL_SPEED_RADIUS), 1)
    times = np.r_[0, np.cumsum(np.abs(np.diff(points)) / speed)]
    sampled = np.linspace(0, times[-1], int(times[-1]) + 2)
    return _columns(
        np.interp(sampled, times, radius) * np.exp(1j * np.interp(sampled, times, angles))
    )


def rewound(arm: np.ndarray) -> np.ndarray:
    """With the way back to the centre sampled too."""
    step = np.linalg.norm(np.diff(arm, axis=0), axis=1).max()
    angles = np.linspace(0, np.pi, int(np.pi / 2 * np.linalg.norm(arm[-1]) / step) + 2)[1:]
    return np.r_[arm, np.outer((1 + np.cos(angles)) / 2, arm[-1])]


def rosette(matrix: int, petals: int, step: float) -> np.ndarray:
    """Loops from the centre to the edge and back. Their number should be odd."""
    angle = np.linspace(0, np.pi, int(np.pi * petals * matrix / 2 / step))
    return _columns(matrix / 2 * np.sin(petals * angle) * np.exp(1j * angle))


def half_spoke(matrix: int, step: float) -> np.ndarray:
    """From the centre outwards, and sampled on the gradient's ramp too."""
    ramp = np.linspace(0, step, matrix // 4)
    radius = np.cumsum(np.r_[ramp, np.full(int(matrix / step), step)])
    return _columns(radius[radius <= matrix / 2] + 0j)


def _columns(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)
