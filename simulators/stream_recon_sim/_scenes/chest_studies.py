"""The chest with texture and off-resonance, in four kinds of study. Each lasts four heartbeats."""

from dataclasses import replace

import numpy as np

from stream_recon_sim._outlines import Outline, ellipse, smoothstep
from stream_recon_sim._scenes.heart import HEART
from stream_recon_sim._tissue import Tissue, after_inversion, in_bolus

_BEATS = 4
_PERIOD_S = _BEATS * HEART.period_s


def _beat(points_mm: np.ndarray, phase: float) -> np.ndarray:
    return HEART.motion(points_mm, _BEATS * phase)


def breath(phase: float) -> float:
    return float(np.sin(np.pi * phase) ** 2)


def _beat_and_breathe(points_mm: np.ndarray, phase: float) -> np.ndarray:
    """The front of the chest rises, and the back lies still."""
    points_mm = _beat(points_mm, phase)
    lift = breath(phase) * smoothstep(points_mm[..., 1], 80, -110)
    return points_mm + lift[..., None] * (points_mm * [0.03, 0] - [0, 10])


def _with_liver() -> list[Outline]:
    dome = ellipse((-81, -8), (20, 38), 0.4, 8).holding(passing=0.4)
    return [replace(part, mobility=1.0) for part in [*HEART.outlines(), dome]]


def _wire(phase: float) -> np.ndarray:
    """From the right atrium into the ventricle and back, carried by the beat."""
    along = np.linspace(0, 0.75 - 0.25 * np.cos(2 * np.pi * phase), 400)[:, None]
    start, bend, end = np.array([[-30, 30], [-25, -45], [35, -58]])
    return _beat((1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end, phase)


_CHEST = replace(
    HEART,
    motion=_beat,
    period_s=_PERIOD_S,
    coils=12,
    beats=_BEATS,
    tissue=Tissue(air_phase_rad=1.5, texture=0.12),
    flow=lambda phase: HEART.flow(_BEATS * phase),
)
INVERSION = replace(
    _CHEST, contrast=lambda phase: after_inversion(phase % 1 * _PERIOD_S, (0.7, 0.28, 1.1))
)
BOLUS = replace(_CHEST, contrast=lambda phase: in_bolus(phase % 1 * _PERIOD_S - 0.3, 0.6, 4.0))
CATHETER = replace(_CHEST, wire=_wire)
BREATHING = replace(
    _CHEST,
    outlines=_with_liver,
    motion=_beat_and_breathe,
    contrast=lambda phase: np.array([1, 1, 1, 1 - breath(phase)]),
    edge_mm=0.8,
    breath=breath,
)
