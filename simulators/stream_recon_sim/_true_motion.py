"""Where the tissue at each point goes between two phases of a scene's motion."""

import numpy as np

from stream_recon_sim._outlines import Motion
from stream_recon_sim._scenes.scene import Scene

_NEWTON_STEPS = 12
_PROBE_MM = 1e-4
_POLYGON_SIDES = 128


def displacement_mm(scene: Scene, points_mm: np.ndarray, start: float, end: float) -> np.ndarray:
    """(..., 2), for the tissue that lies at points (..., 2) at the phase `start`."""
    at_rest = _undo(scene.motion, points_mm, start)
    return (scene.motion(at_rest, end) - scene.motion(at_rest, start)) * _moves(scene, at_rest)


def moved_from_mm(scene: Scene, points_mm: np.ndarray, phase: float) -> np.ndarray:
    """(..., 2): where the tissue that lies at points (..., 2) would be at rest."""
    at_rest = _undo(scene.motion, points_mm, phase)
    return points_mm + (at_rest - points_mm) * _moves(scene, at_rest)


def _moves(scene: Scene, at_rest_mm: np.ndarray) -> np.ndarray | bool:
    if scene.moving_part is None:
        return True
    polygon, _ = scene.moving_part.trace(np.arange(_POLYGON_SIDES) / _POLYGON_SIDES)
    return _inside(polygon, at_rest_mm)[..., None]


def _undo(motion: Motion, points_mm: np.ndarray, phase: float) -> np.ndarray:
    """The points that the motion takes to `points_mm`, by Newton's method."""
    found, goals = points_mm.reshape(-1, 2).copy(), points_mm.reshape(-1, 2)
    unsettled = np.arange(len(goals))
    for _ in range(_NEWTON_STEPS):
        moved = motion(found[unsettled], phase)
        is_off = np.abs(moved - goals[unsettled]).max(axis=-1) >= _PROBE_MM
        if not is_off.any():
            break
        unsettled, moved = unsettled[is_off], moved[is_off]
        guess, miss = found[unsettled], moved - goals[unsettled]
        by_x, by_y = motion(guess + _PROBE_MM * np.eye(2)[:, None], phase) - moved
        cramer = np.stack([_cross(miss, by_y), _cross(by_x, miss)], axis=-1)
        found[unsettled] -= _PROBE_MM * cramer / _cross(by_x, by_y)[..., None]
    return found.reshape(points_mm.shape)


def _cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[..., 0] * right[..., 1] - left[..., 1] * right[..., 0]


def _inside(polygon: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether a ray from each point crosses the polygon an odd number of times."""
    x, y = points[..., 0], points[..., 1]
    inside = np.zeros(x.shape, bool)
    for (x0, y0), (x1, y1) in zip(polygon, np.roll(polygon, 1, axis=0), strict=True):
        inside ^= ((y0 > y) != (y1 > y)) & (
            ((x - x0) * (y1 - y0) < (y - y0) * (x1 - x0)) == (y1 > y0)
        )
    return inside
