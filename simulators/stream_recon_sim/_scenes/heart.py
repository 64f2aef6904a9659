"""A transverse section of the chest in a breath-hold, with the heart's four chambers."""

from dataclasses import replace

import numpy as np

from stream_recon_sim._outlines import Outline, ellipse, outline, rotate, smoothstep
from stream_recon_sim._scenes.scene import Scene

# The heart is drawn in its own axes: towards the apex, and towards the left ventricle's free wall.
_CENTRE_MM = np.array([14.0, -20.0])
_TILT = np.radians(-40)
_LEFT_VENTRICLE_AXIS_MM = 17.0

MUSCLE, _FAT, _LUNG, _BLOOD = 0.3, 0.72, 0.04, 0.95


def _mirrored(half: str, brightness: float, fat: float) -> Outline:
    """A symmetric outline, from its right half. The first and last point lie on the midline."""
    points = outline(half, brightness).points
    return Outline(np.vstack([points, points[-2:0:-1] * [-1, 1]]), brightness, 0.0).holding(fat=fat)


def chest_wall() -> list[Outline]:
    parts = [
        _mirrored(
            "0,-101 45,-104 92,-90 127,-52 139,0 130,52 98,90 48,105 16,103 0,101", _FAT, _FAT
        ),
        _mirrored(
            "0,-95 45,-97 88,-82 119,-48 130,0 122,49 93,83 48,98 16,97 0,93", MUSCLE - _FAT, -_FAT
        ),
        ellipse((0, -88), (14, 4.2), 0.25, mobility=0),  # sternum
        outline("0,39 11,42 15,52 12,61 0,62 -12,61 -15,52 -11,42", -0.2, 0),  # vertebra
        outline("0,41 9.5,44 13,52 10.5,59 0,60 -10.5,59 -13,52 -9.5,44", 0.38, 0),
        ellipse((0, 71), (8, 6.5), -0.2, mobility=0),  # spinal canal
        ellipse((0, 71), (4.5, 3.8), 0.4, mobility=0),
        ellipse((0, 86), (2.2, 6.5), 0.25, mobility=0),
    ]
    ribs = ((50, -87, 14), (93, -66, 46), (118, -21, 78), (116, 32, -72), (87, 73, -40))
    for side in (-1, 1):
        parts += [ellipse((side * x, y), (7.5, 3), 0.3, side * t, 0) for x, y, t in ribs]
        parts.append(ellipse((side * 26, 81), (13, 2), 0.2, side * 28, 0))
        parts.append(ellipse((side * 56, 89), (15, 1.6), 0.25, side * -12, 0))
    return parts


def lungs() -> list[Outline]:
    right = "-22,-78 -52,-78 -85,-62 -107,-25 -110,20 -90,58 -56,78 -30,70 -23,44 -38,32 -53,10"
    left = "84,-62 100,-44 111,-8 106,32 84,63 54,78 34,71 40,54 42,32 55,17 72,-6 83,-34"
    parts = [
        outline(right + " -56,-20 -44,-52", _LUNG - MUSCLE),
        outline(left, _LUNG - MUSCLE),
        ellipse((7, 35), (4, 2), -0.15),  # oesophagus
    ]
    vessels = (
        (-62, 26, 10, 2.6, -28),
        (-53, 46, 8, 2.0, -58),
        (-76, 2, 8, 1.7, 8),
        (-85, 38, 5, 1.5, -35),
        (-72, -34, 6, 1.4, 42),
        (-66, 58, 2.2, 2.0, 0),
        (-95, -14, 1.8, 1.6, 0),
        (60, 30, 10, 2.5, 24),
        (55, 52, 7, 1.9, 62),
        (86, 14, 7, 1.6, -14),
        (82, 45, 2.3, 2.0, 0),
        (98, -18, 1.8, 1.7, 0),
    )
    return parts + [
        ellipse((x, y), (a, b), 0.42, tilt).holding(blood=0.42) for x, y, a, b, tilt in vessels
    ]


def _chamber(coordinates_mm: str, brightness: float) -> Outline:
    return outline(coordinates_mm, brightness - MUSCLE).holding(blood=brightness)


def _in_blood(part: Outline) -> Outline:
    """Muscle in place of blood, over enough of the slice to give the part's brightness."""
    return part.holding(blood=part.brightness * _BLOOD / (_BLOOD - MUSCLE))


def _heart() -> list[Outline]:
    parts = [
        # Epicardial fat, and the muscle inside it.
        outline(
            "69,10 58,35 30,48 -6,47 -38,40 -58,18 -60,-18 -46,-45 -12,-52 24,-43 54,-20", 0.3
        ).holding(fat=0.6),
        outline(
            "66,12 55,34 29,45 -2,44 -13,38 -36,37 -55,17 -57,-17 -44,-42 -22,-46 -12,-43 "
            "0,-46 23,-39 46,-20 55,-5",
            -0.3,
        ).holding(fat=-0.6),
        _chamber("57,15 47,28 26,36 4,35 -9,28 -11,16 -8,4 8,-1 30,0 48,5", _BLOOD),  # ventricles
        _chamber("45,-11 30,-10 10,-11 -8,-8 -11,-22 -8,-37 4,-41 22,-34 37,-22", _BLOOD - 0.1),
        _chamber("-14,17 -16,30 -30,33 -44,26 -50,12 -44,2 -28,1 -16,5", _BLOOD - 0.05),  # atria
        _chamber("-14,-22 -17,-7 -32,-4 -48,-5 -53,-18 -43,-37 -27,-42 -16,-36", _BLOOD - 0.13),
        _in_blood(ellipse((27, 28), (8, 3), -0.55, -12)),  # papillary muscles and trabeculae
        _in_blood(ellipse((38, 9), (5, 2), -0.45, 18)),
        _in_blood(ellipse((26, -21), (8, 1.6), -0.4, 65)),
        _in_blood(ellipse((10, -33), (5, 1.5), -0.35, 25)),
        ellipse((-12, -47.5), 2.2, 0.35).holding(blood=_BLOOD, fat=-0.6),  # coronary arteries
        ellipse((-12, 42.5), 2.2, 0.35).holding(blood=_BLOOD, fat=-0.6),
    ]
    return [replace(part, points=rotate(part.points, _TILT) + _CENTRE_MM) for part in parts]


def _contraction(phase: float) -> float:
    """0 at end diastole, 1 at end systole: ejection, rapid filling, a pause, the atria's kick."""
    times = np.array(phase % 1)
    filling = 0.8 * smoothstep(times, 0.36, 0.66) + 0.2 * smoothstep(times, 0.78, 1.0)
    return float(smoothstep(times, 0.0, 0.36) - filling)


def _flow(phase: float) -> float:
    """Blood is fastest halfway through ejection, and again during filling."""
    return (_contraction(phase + 0.04) - _contraction(phase - 0.04)) / 0.4


def _beat(points_mm: np.ndarray, phase: float) -> np.ndarray:
    local = rotate(points_mm - _CENTRE_MM, -_TILT)
    along, across = local[..., 0], local[..., 1]
    from_axis = across - _LEFT_VENTRICLE_AXIS_MM
    # The inner wall moves further than the outer one, so the muscle thickens.
    left = -0.5 * from_axis * np.exp(-np.square(np.square(from_axis / 26)))
    right = 8 * np.exp(-np.square((across + 38) / 17))
    squeeze = (left + right) * smoothstep(along, -32, 8)
    shorten = 10 * np.exp(-np.square((along + 8) / 36))  # the valves move towards the apex
    reach = smoothstep(np.hypot(along / 84, across / 70), 1.0, 0.62)
    reach = reach * smoothstep(points_mm[..., 1], -84, -66)  # the chest wall stays where it is
    shift = np.stack([shorten, squeeze], axis=-1) * (_contraction(phase) * reach)[..., None]
    return points_mm + rotate(shift, _TILT)


_AORTA = ellipse((26, 44), 10, _BLOOD - MUSCLE - 0.05, mobility=0).holding(blood=0.9)
HEART = Scene(
    lambda: [*chest_wall(), *lungs(), _AORTA, *_heart()],
    _beat,
    period_s=0.825,
    fov_mm=300.0,
    tr_ms=2.2,
    spokes_per_frame=15,
    coils=32,
    flow=_flow,
    beats=1,
)
