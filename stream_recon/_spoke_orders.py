"""Named orders of spoke angles, for scans that come without a trajectory."""

import math
from dataclasses import dataclass

import numpy as np

from stream_recon._errors import InputError

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_DEFAULT_NUMBERS = {"turns": 5, "golden": None, "tiny-golden": 7, "linear": None}
_LARGEST_NUMBER = 1_000_000
SPELLINGS = "turns[:N], golden, tiny-golden[:N], linear[:N], or a step in degrees"


@dataclass(frozen=True)
class SpokeOrder:
    """Spoke 0 points along x, and angles grow towards y.

    number: of turns; the tiny golden angle's index; the spokes of a linear sweep (by default those
        of a frame); or, for the name `step`, degrees.
    """

    name: str
    number: float | None
    full_circle: bool

    @staticmethod
    def parse(text: str, circle: str | None = None) -> "SpokeOrder":
        """circle: `half` or `full`. By default, turns cover a full circle and the others half."""
        name, colon, suffix = text.strip().lower().partition(":")
        name = name.replace("_", "-").replace(" ", "-")
        full_circle = circle == "full" if circle else name == "turns"
        if name in _DEFAULT_NUMBERS and not colon:
            return SpokeOrder(name, _DEFAULT_NUMBERS[name], full_circle)
        try:
            number = float(suffix if colon else name)
        except ValueError:
            number = math.nan
        if not colon and 0 < abs(number) < 360:
            return SpokeOrder("step", number, full_circle)
        takes_number = name in _DEFAULT_NUMBERS and name != "golden"
        if takes_number and number.is_integer() and 1 <= number <= _LARGEST_NUMBER:
            return SpokeOrder(name, int(number), full_circle)
        raise InputError(f"{text!r} is not a spoke order: use {SPELLINGS}")

    @property
    def needs_frames(self) -> bool:
        """Whether the angles depend on the number of spokes in a frame."""
        return self.name == "turns" or (self.name == "linear" and self.number is None)

    def angles(self, spokes: np.ndarray, spokes_per_frame: int) -> np.ndarray:
        """Radians, for spokes numbered from the start of their slice's scan."""
        span = 2 * math.pi if self.full_circle else math.pi
        number = self.number or 1
        if self.name == "step":
            return math.radians(number) * spokes
        if self.name == "linear":
            sweep = self.number or spokes_per_frame
            return span * (spokes % sweep) / sweep
        if self.name == "turns":
            frame, place = np.divmod(spokes, spokes_per_frame)
            return span * (place + frame % number / number) / spokes_per_frame
        return span / (_GOLDEN_RATIO + number - 1) * spokes

    def __str__(self) -> str:
        if self.name == "step":
            return f"steps of {self.number:g} degrees"
        number = "" if self.number is None else f":{self.number}"
        return f"{self.name}{number} over a {'full' if self.full_circle else 'half'} circle"


def spoke_trajectory(angles: np.ndarray, samples: int, centre: float) -> np.ndarray:
    """(spokes, samples, 2) in cycles per pixel. The longer side of the echo reaches 0.5."""
    radii = (np.arange(samples) - centre) / full_echo(samples, centre)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return radii[:, None] * directions[:, None]


def full_echo(samples: int, centre: float) -> int:
    """The number of samples that the readout would have with a symmetric echo."""
    return round(2 * max(centre, samples - 1 - centre, samples // 2))


def recognise(trajectory: np.ndarray, spokes_per_frame: int) -> str:
    """The order of consecutive spokes (spokes, samples, 2), in words. It may start at any angle."""
    along = trajectory[:, -1] - trajectory[:, 0]
    angles = np.arctan2(along[:, 1], along[:, 0])
    angles -= angles[0]
    if len(angles) < 2:
        return "a single spoke"
    names = ["linear", "golden"]
    names += [f"{name}:{number}" for name in ("turns", "tiny-golden") for number in range(2, 33)]
    for order in (SpokeOrder.parse(name, circle) for name in names for circle in ("half", "full")):
        expected = order.angles(np.arange(len(angles)), spokes_per_frame)
        # The sine ignores the direction in which a spoke is read.
        if any(np.abs(np.sin(angles - sign * expected)).max() < 2e-3 for sign in (1, -1)):
            return str(order)
    steps = np.diff(angles)
    if np.abs(np.sin(steps - steps[0])).max() < 2e-3:
        return str(SpokeOrder("step", round(math.degrees(steps[0]) % 360, 3), True))
    return "none of the named orders"
