"""The chest above the heart, with the rising and the falling aorta, through four beats."""

from dataclasses import dataclass

import numpy as np

from stream_recon_sim._outlines import Outline, ellipse, smoothstep
from stream_recon_sim._scenes.chest_studies import breath
from stream_recon_sim._scenes.heart import MUSCLE, chest_wall, lungs
from stream_recon_sim._scenes.scene import Scene
from stream_recon_sim._tissue import Tissue
from stream_recon_sim._vessels import Lumen

_BEATS = 4
_CENTRES_MM = np.array([[-6.0, -30.0], [24.0, 42.0]])
_WALL_MM = 2.0
_DIASTOLE = 0.25  # of a beat, before the first pulse


@dataclass(frozen=True)
class Aorta:
    """Of the rising aorta, whose blood has a positive velocity. The falling one follows from it.

    ejection: as a part of a beat. inflow: how much fresh blood brightens the lumen at the peak.
    """

    radius_mm: float = 14.0
    peak_cm_s: float = 115.0
    beats_per_minute: float = 72.0
    bluntness: float = 5.0
    ejection: float = 0.34
    inflow: float = 0.5
    blood: float = 0.6
    swing_mm: float = 2.5

    def pulse(self, phase: float) -> float:
        """The velocity over its peak: a fast rise, a slower fall, and backflow as the valve shuts.

        Breathing makes the beats differ.
        """
        time = (_BEATS * phase - _DIASTOLE) % 1 / self.ejection
        ejected = np.sin(np.pi * min(time, 1) ** 0.8) ** 1.5
        backflow = 0.14 * np.exp(-(((time - 1.1) / 0.12) ** 2))
        return float((ejected - backflow) * (0.94 + 0.06 * np.cos(2 * np.pi * phase)))

    def lumens(self, phase: float) -> list[Lumen]:
        time = (_BEATS * phase - _DIASTOLE) % 1 / self.ejection
        pressure = float(smoothstep(np.array(time), 0, 0.5) * (1 - time * self.ejection) ** 2)
        shift_mm = self.swing_mm * (
            pressure * np.array([1.2, -0.8]) + breath(phase) * np.array([0, -1.0])
        )
        radius_mm, late = self.radius_mm * (1 + 0.1 * pressure), 0.02 / _BEATS
        rising, falling = (self.peak_cm_s * self.pulse(each) for each in (phase, phase - late))
        return [
            Lumen(_CENTRES_MM[0] + shift_mm, radius_mm, rising, self.bluntness),
            Lumen(_CENTRES_MM[1], 0.75 * radius_mm, -0.9 * falling, self.bluntness),
        ]

    def motion(self, points_mm: np.ndarray, phase: float) -> np.ndarray:
        moved_mm = points_mm.copy()
        for rest, now in zip(self._at_rest(), self.lumens(phase), strict=True):
            offset_mm = points_mm - rest.centre_mm
            distance_mm = np.linalg.norm(offset_mm, axis=-1, keepdims=True) - rest.radius_mm
            shift_mm = now.centre_mm - rest.centre_mm
            shift_mm = shift_mm + offset_mm * (now.radius_mm / rest.radius_mm - 1)
            moved_mm += shift_mm * smoothstep(distance_mm, 1.8 * rest.radius_mm, _WALL_MM)
        return moved_mm

    def outlines(self) -> list[Outline]:
        parts = [
            ellipse((6, -34), (46, 33), 0.25, -15).holding(fat=0.45),  # around the great vessels
            ellipse((31, -40), (9, 12), 0.1, -25).holding(fat=-0.45, blood=0.5),  # pulmonary trunk
            ellipse((-8, 12), (12, 6), 0.02 - MUSCLE),  # the windpipe's fork
        ]
        for lumen, around in zip(self._at_rest(), (0.25, 0.0), strict=True):
            wall = ellipse(lumen.centre_mm, lumen.radius_mm + _WALL_MM, -around - 0.08, points=16)
            blood = ellipse(lumen.centre_mm, lumen.radius_mm, self.blood + 0.08 - MUSCLE, points=16)
            parts += [wall.holding(fat=-1.8 * around), blood.holding(blood=self.blood)]
        return chest_wall() + lungs() + parts

    def scene(self) -> Scene:
        return Scene(
            self.outlines,
            self.motion,
            period_s=_BEATS * 60 / self.beats_per_minute,
            fov_mm=300.0,
            tr_ms=2.6,
            spokes_per_frame=7,
            coils=12,
            tissue=Tissue(flow_phase_rad=0.2, air_phase_rad=0.8, texture=0.06),
            contrast=lambda phase: np.array([1, 1, 1 + self.inflow * abs(self.pulse(phase)), 1]),
            flow=self.pulse,
            lumens=self.lumens,
            beats=_BEATS,
            first_beat=_DIASTOLE - 0.08,
            breath=breath,
        )

    def _at_rest(self) -> list[Lumen]:
        sizes = zip(_CENTRES_MM, (1, 0.75), strict=True)
        return [Lumen(centre, size * self.radius_mm, 0, self.bluntness) for centre, size in sizes]


AORTA = Aorta().scene()
