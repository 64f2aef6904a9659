"""One slice of a scene under one protocol: any spoke, and the truth at any time."""

import numpy as np

from stream_recon_sim._coils import make_coils
from stream_recon_sim._outlines import Contours
from stream_recon_sim._protocol import Protocol
from stream_recon_sim._scenes import SCENES
from stream_recon_sim._transform import grid_transform, spoke_transform

NOISE_SCAN_SAMPLES = 2048
_COIL_WAVES_PER_FOV = 3  # how far the coils widen the object's spectrum
_TRUTH_FOV = 1.5  # covers a body that reaches outside the image, which would otherwise fold in


class Measurement:
    """Times are counted in spokes. Samples are scaled like a sum over the image's pixels."""

    def __init__(self, protocol: Protocol) -> None:
        scene = SCENES[protocol.scene]
        self.scene, self.protocol = scene, protocol
        self.coils = make_coils(protocol.coils, np.random.default_rng([protocol.seed, 0]))
        highest = protocol.matrix / 2 + _COIL_WAVES_PER_FOV
        self._contours = Contours(scene.outlines(), scene.motion, scene.fov_mm, highest)
        self._samples = protocol.shape.samples
        self._spacing = protocol.matrix / self._samples
        self._still_spokes: dict[float, np.ndarray] = {}

    @property
    def noise_sigma(self) -> float:
        """The standard deviation of a complex sample."""
        return self.protocol.noise * self.protocol.matrix

    def phase(self, time: float) -> float:
        """How many periods of the motion have passed."""
        return time * self.protocol.tr_ms / 1000 * self.protocol.speed / self.scene.period_s

    def trajectory(self, spoke: int) -> np.ndarray:
        """float32 (samples, 2), as programmed: without the gradient delays."""
        radii = (np.arange(self._samples) - self._samples // 2) * self._spacing
        return np.outer(radii, _direction(self.protocol.angle(spoke))).astype(np.float32)

    def samples(self, spoke: int, time: float) -> np.ndarray:
        """complex64 (coils, samples), without noise."""
        angle = self.protocol.angle(spoke)
        xx, yy, xy = self.protocol.gradient_delay
        offset = self._spacing * np.array([[xx, xy], [xy, yy]]) @ _direction(angle)
        line = (self.coils, angle, self._samples, self._spacing, offset)
        still = self._still_spokes.get(angle)
        if still is None:
            still = spoke_transform(self._contours.still, *line)
            if self.protocol.order == "turns":
                self._still_spokes[angle] = still
        moving = spoke_transform(self._contours.moving(self.phase(time)), *line)
        return (still + moving) * np.float32(self.protocol.matrix**2)

    def pixels(self) -> np.ndarray:
        """(x, y, 2): the pixels' centres, in fields of view."""
        matrix = self.protocol.matrix
        return np.moveaxis(np.indices((matrix, matrix)) - matrix // 2, 0, -1) / matrix

    def images(self, times: np.ndarray) -> np.ndarray:
        """float32 (times, x, y): the object within the k-space disc, times the coils' RSS."""
        matrix = self.protocol.matrix
        side = 2 * round(_TRUTH_FOV * matrix / 2)
        k = np.fft.fftfreq(side, 1 / matrix)
        disc = np.hypot(k[:, None], k) <= matrix / 2
        crop = np.ix_(*[np.arange(matrix) - matrix // 2] * 2)
        shading = matrix**2 * np.linalg.norm(self.coils.maps(self.pixels()), axis=0)
        still = grid_transform(self._contours.still, k)
        images = np.empty((len(times), matrix, matrix), np.float32)
        for image, time in zip(images, times, strict=True):
            spectrum = still + grid_transform(self._contours.moving(self.phase(time)), k)
            image[:] = np.abs(np.fft.ifft2(spectrum * disc)[crop]) * shading
        return images


def _direction(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def complex_noise(random: np.random.Generator, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """complex64 white noise whose mean square is sigma squared."""
    parts = random.standard_normal((*shape, 2), np.float32) * np.float32(sigma / np.sqrt(2))
    return parts.view(np.complex64)[..., 0]
