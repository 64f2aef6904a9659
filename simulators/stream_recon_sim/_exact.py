"""Measures a scene whose regions are flat, exactly: by integrals along their outlines."""

from collections.abc import Callable

import numpy as np

from stream_recon_sim._coils import Coils
from stream_recon_sim._outlines import Contours
from stream_recon_sim._protocol import Protocol
from stream_recon_sim._scenes.scene import Scene
from stream_recon_sim._transform import Line, disc_image, grid_transform, spoke_transform

_COIL_WAVES_PER_FOV = 3  # how far the coils widen the object's spectrum
_TRUTH_FOV = 1.5  # covers a body that reaches outside the image, which would otherwise fold in


class ExactObject:
    """signals: of each kind of tissue, by phase."""

    def __init__(
        self, scene: Scene, protocol: Protocol, coils: Coils, signals: Callable[[float], np.ndarray]
    ) -> None:
        self._protocol, self._coils = protocol, coils
        highest = protocol.matrix / 2 + _COIL_WAVES_PER_FOV
        self._contours = Contours(scene.outlines(), scene.motion, signals, scene.fov_mm, highest)
        self._still_spokes: dict[float, np.ndarray] = {}
        self._still_spectrum: np.ndarray | None = None

    def spoke(self, line: Line, phase: float) -> np.ndarray:
        """complex64 (coils, samples): integrals over the field of view."""
        still = self._still_spokes.get(line.angle)
        if still is None:
            still = spoke_transform(self._contours.still, self._coils, line)
            if self._protocol.order == "turns":
                self._still_spokes[line.angle] = still
        return still + spoke_transform(self._contours.moving(phase), self._coils, line)

    def image(self, phase: float) -> np.ndarray:
        """complex (matrix, matrix): the object within the k-space disc."""
        matrix = self._protocol.matrix
        k = np.fft.fftfreq(2 * round(_TRUTH_FOV * matrix / 2), 1 / matrix)
        if self._still_spectrum is None:
            self._still_spectrum = grid_transform(self._contours.still, k)
        return disc_image(self._still_spectrum + grid_transform(self._contours.moving(phase), k), k)
