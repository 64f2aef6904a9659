"""The motion phantom of Li et al.: three tubes on a turning disc that gives no signal.

Theirs all held water. Here the middle one holds oil, which has the phase of fat.
"""

import numpy as np

from stream_recon_sim._outlines import Outline, ellipse, rotate
from stream_recon_sim._scenes.scene import Scene

_DISTANCES_MM = (25.0, 37.75, 55.0)
_RADIUS_MM = 5.0


def _outlines() -> list[Outline]:
    return [
        ellipse(
            rotate(np.array([distance, 0]), 2 * np.pi * n / 3), _RADIUS_MM, 1.0, points=16
        ).holding(fat=float(n == 1))
        for n, distance in enumerate(_DISTANCES_MM)
    ]


def _turn(points_mm: np.ndarray, phase: float) -> np.ndarray:
    return rotate(points_mm, 2 * np.pi * phase)


TUBES = Scene(
    _outlines,
    _turn,
    period_s=1.0,
    fov_mm=256.0,
    tr_ms=2.28,
    spokes_per_frame=9,
    coils=32,
    moving_part=ellipse((0, 0), 70, 1.0),
)
