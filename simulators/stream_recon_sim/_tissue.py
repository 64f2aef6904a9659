"""The kinds of tissue, and what sets real tissue apart from a flat, real-valued drawing."""

from dataclasses import dataclass

import numpy as np

from stream_recon import InputError

# `passing` tissue enters and leaves the slice. Whatever is none of the others is `water`.
KINDS = ("water", "fat", "blood", "passing")


@dataclass(frozen=True)
class Tissue:
    """`simulate_scan` describes these."""

    fat_phase_rad: float = 2.6
    flow_phase_rad: float = 0.8
    air_phase_rad: float = 0.0
    texture: float = 0.0

    def __post_init__(self) -> None:
        for name in ("fat_phase_rad", "flow_phase_rad", "air_phase_rad"):
            if not -20 <= (value := getattr(self, name)) <= 20:
                raise InputError(f"{name} must be from -20 to 20, not {value}")
        if not 0 <= self.texture <= 1:
            raise InputError(f"texture must be from 0 to 1, not {self.texture}")

    def phases(self, flow: float) -> np.ndarray:
        """A complex factor for each of `KINDS`. flow: the blood's speed, which peaks at 1."""
        return np.exp(1j * np.array([0, self.fat_phase_rad, self.flow_phase_rad * flow, 0]))


def after_inversion(time_s: float, recovery_s: tuple[float, float, float]) -> np.ndarray:
    """The signal of each of `KINDS`. recovery_s: the apparent T1 of water, fat and blood."""
    return 1 - 2 * np.exp(-time_s / np.array([*recovery_s, recovery_s[0]]))


def in_bolus(time_s: float, rise_s: float, peak: float) -> np.ndarray:
    """The signal of each of `KINDS`, from a contrast agent's arrival on.

    Blood follows a gamma variate, up to `peak` times its signal. Muscle follows later, and less.
    """
    times = np.maximum(time_s / rise_s - np.array([0.6, 0, 0, 0.6]), 0)
    return 1 + (peak - 1) * np.array([0.15, 0, 1, 0.15]) * (times * np.exp(1 - times)) ** 3
