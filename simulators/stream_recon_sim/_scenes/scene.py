"""What a scene is."""

from collections.abc import Callable
from dataclasses import dataclass

from stream_recon_sim._outlines import Motion, Outline


@dataclass(frozen=True)
class Scene:
    """An object, its periodic motion, and the protocol with which it is usually measured."""

    outlines: Callable[[], list[Outline]]
    motion: Motion
    period_s: float
    fov_mm: float
    tr_ms: float
    spokes_per_frame: int
    coils: int
    # The tissue that follows `motion`, where that is not all of it.
    moving_part: Outline | None = None
