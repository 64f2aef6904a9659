"""Objects made of smooth closed outlines, and the nodes on which their integrals are summed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from stream_recon_sim._tissue import KINDS

# Points (..., 2) at rest, in mm, and a phase of the motion, in periods -> where they are then.
Motion = Callable[[np.ndarray, float], np.ndarray]

# The trapezoidal rule on a closed curve needs one node for each wave along it, and a margin.
_NODES_PER_WAVE = 1.25
_SPARE_NODES = 8
_NODES_PER_POINT = 2
_PROBED_PHASES = np.arange(1, 12) / 12
_PROBED_SIGNALS = np.arange(1, 64) / 64
_HALF_STEP = 1e-3  # in nodes, for tangents by central differences


@dataclass(frozen=True)
class Outline:
    """A region that adds `brightness` to whatever lies under it.

    points: (n, 2) in mm, x to the right and y downwards. A periodic cubic spline joins them.
    mobility: for all points or for each, from 0 (at rest) to 1 (follows the scene's motion).
    parts: how much of `brightness` is of each kind of tissue. The rest is water.
    """

    points: np.ndarray
    brightness: float
    mobility: np.ndarray | float = 1.0
    parts: dict[str, float] = field(default_factory=dict)

    def holding(self, **parts: float) -> "Outline":
        return replace(self, parts=parts)

    @property
    def amounts(self) -> np.ndarray:
        """The brightness that it adds to each of `KINDS`."""
        others = [self.parts.get(kind, 0.0) for kind in KINDS[1:]]
        return np.array([self.brightness - sum(others), *others])

    @property
    def knots_mm(self) -> np.ndarray:
        """(n + 1,): the length of the closed polygon up to each point."""
        chords = np.diff(self.points, axis=0, append=self.points[:1])
        return np.concatenate([[0], np.cumsum(np.linalg.norm(chords, axis=1))])

    def trace(self, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (..., 2) and their mobility (...), at fractions (...) of the way round."""
        knots = self.knots_mm / self.knots_mm[-1]
        rows = np.column_stack([self.points, np.broadcast_to(self.mobility, len(self.points))])
        traced = CubicSpline(knots, np.vstack([rows, rows[:1]]), bc_type="periodic")(fractions)
        # The spline's ripple never quite ends: without this, no point would be at rest.
        return traced[..., :2], np.where(np.abs(traced[..., 2]) < 1e-5, 0, traced[..., 2])


def outline(coordinates_mm: str, brightness: float, mobility: ArrayLike = 1.0) -> Outline:
    """An outline through points written as `x,y x,y ...`."""
    points = np.array([pair.split(",") for pair in coordinates_mm.split()], float)
    return Outline(points, brightness, np.asarray(mobility, float))


def ellipse(
    centre_mm: ArrayLike,
    radii_mm: ArrayLike,
    brightness: float,
    tilt_deg: float = 0.0,
    mobility: float = 1.0,
    points: int = 8,
) -> Outline:
    """An ellipse, or a circle for one radius. With 8 points the radii are right to 0.2%."""
    angles = 2 * np.pi * np.arange(points) / points
    upright = np.column_stack([np.cos(angles), np.sin(angles)]) * radii_mm
    return Outline(rotate(upright, np.radians(tilt_deg)) + centre_mm, brightness, mobility)


def rotate(points: np.ndarray, angle: float) -> np.ndarray:
    """Points (..., 2), turned about the origin from x towards y."""
    cos, sin = np.cos(angle), np.sin(angle)
    return points @ np.array([[cos, sin], [-sin, cos]])


def smoothstep(values: np.ndarray, zero_at: float, one_at: float) -> np.ndarray:
    """A ramp from exactly 0 to exactly 1, with two continuous derivatives."""
    x = np.clip((values - zero_at) / (one_at - zero_at), 0, 1)
    return x**3 * (10 + x * (6 * x - 15))


@dataclass(frozen=True)
class Nodes:
    """Terms of an integral along outlines, in fields of view."""

    points: np.ndarray  # (nodes, 2)
    steps: np.ndarray  # (nodes, 2): the anticlockwise line element, times the complex signal


class Contours:
    """The nodes of a scene's outlines, split into those that never change and the others.

    signals: of each kind of tissue, by phase. None for 1 throughout.
    """

    def __init__(
        self,
        outlines: Sequence[Outline],
        motion: Motion,
        signals: Callable[[float], np.ndarray] | None,
        fov_mm: float,
        waves_per_fov: float,
    ) -> None:
        self._motion, self._fov_mm = motion, fov_mm
        self._signals = signals or (lambda phase: np.ones(len(KINDS)))
        parts = [_pairs(shape, motion, waves_per_fov / fov_mm) for shape in outlines]
        pairs, mobility, amounts = (np.concatenate(part) for part in zip(*parts, strict=True))
        first = self._signals(0.0)
        varies = np.any([self._signals(phase) != first for phase in _PROBED_SIGNALS], axis=0)
        moves = amounts[:, varies].any(axis=1)
        for phase in _PROBED_PHASES:
            moves |= ((motion(pairs, phase) - pairs) * mobility).any(axis=(1, 2))
        self.still = self._nodes(pairs[~moves], amounts[~moves] @ first)
        self._pairs, self._mobility, self._amounts = pairs[moves], mobility[moves], amounts[moves]

    def moving(self, phase: float) -> Nodes:
        shift = self._motion(self._pairs, phase) - self._pairs
        weights = self._amounts @ self._signals(phase)
        return self._nodes(self._pairs + self._mobility * shift, weights)

    def _nodes(self, pairs_mm: np.ndarray, weights: np.ndarray) -> Nodes:
        before, after = pairs_mm.transpose(1, 0, 2) / self._fov_mm
        return Nodes((before + after) / 2, (after - before) * weights[:, None] / (2 * _HALF_STEP))


def _pairs(
    shape: Outline, motion: Motion, waves_per_mm: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points just before and after each node (nodes, 2, 2), their mobility, and signed amounts."""
    count = round(_NODES_PER_WAVE * waves_per_mm * _top_speed_mm(shape, motion)) + _SPARE_NODES
    count = max(count, _NODES_PER_POINT * len(shape.points))
    fractions = (np.arange(count)[:, None] + [-_HALF_STEP, _HALF_STEP]) / count
    pairs, mobility = shape.trace(fractions)
    area = np.sum(pairs[:, 0, 0] * (pairs[:, 1, 1] - pairs[:, 0, 1]))
    return pairs, mobility[..., None], np.tile(shape.amounts * np.sign(area), (count, 1))


def _top_speed_mm(shape: Outline, motion: Motion) -> float:
    """The outline's length, were all of it stretched as much as any part ever is."""
    sides = 4 * len(shape.points)
    points, mobility = shape.trace(np.linspace(0, 1, sides + 1))
    shifts = [motion(points, phase) - points for phase in _PROBED_PHASES] if mobility.any() else []
    polygons = points + mobility[:, None] * np.array([np.zeros_like(points), *shifts])
    return sides * float(np.linalg.norm(np.diff(polygons, axis=1), axis=-1).max())
