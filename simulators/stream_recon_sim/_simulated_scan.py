"""A whole simulated scan in memory, with its truth."""

from functools import cached_property

import numpy as np

from stream_recon_sim._measurement import NOISE_SCAN_SAMPLES, Measurement
from stream_recon_sim._protocol import DEFAULT_MATRIX, DEFAULT_NOISE, Order, Protocol, require_count
from stream_recon_sim._true_motion import displacement_mm

_MOVING_THRESHOLD = 0.1


class SimulatedScan:
    """What `simulate_scan` returns. The truth is computed when it is first asked for.

    samples: complex64 (frames, spokes, coils, samples).
    trajectory: float32 (frames, spokes, samples, 2), in cycles per field of view.
    noise: complex64 (coils, 2048), a noise scan at the samples' noise level.
    matrix, fov_mm, tr_ms: the protocol.
    """

    def __init__(self, measurement: Measurement, frames: int) -> None:
        self._measurement = measurement
        protocol = measurement.protocol
        self.matrix, self.tr_ms = protocol.matrix, protocol.tr_ms
        self.fov_mm = measurement.scene.fov_mm
        spokes = np.arange(frames * protocol.spokes_per_frame).reshape(frames, -1)
        self._middles = spokes.mean(axis=1)
        self.trajectory = np.array([[measurement.trajectory(n) for n in row] for row in spokes])
        self.samples = np.array([[measurement.samples(n, n) for n in row] for row in spokes])
        random = np.random.default_rng([protocol.seed, 1])
        self.noise = measurement.noise(random, (protocol.coils, NOISE_SCAN_SAMPLES))
        self.samples += measurement.noise(random, self.samples.shape)

    @cached_property
    def truth(self) -> np.ndarray:
        """float32 (frames, x, y): the object in mid-frame, within the k-space disc, times the
        coils' root sum of squares."""
        return np.abs(self._measurement.images(self._middles))

    @cached_property
    def moving(self) -> np.ndarray:
        """bool (x, y): where the truth changes by more than a tenth of its maximum."""
        return np.ptp(self.truth, axis=0) > _MOVING_THRESHOLD * self.truth.max()

    @cached_property
    def motion(self) -> np.ndarray:
        """float32 (frames - 1, x, y, 2), in pixels: the tissue at pixel p of frame t lies at
        p + motion[t, p] in frame t + 1."""
        scene, points_mm = self._measurement.scene, self._measurement.pixels() * self.fov_mm
        phases = [self._measurement.phase(time) for time in self._middles]
        motion = np.empty((len(phases) - 1, *points_mm.shape), np.float32)
        for t, field in enumerate(motion):
            field[:] = displacement_mm(scene, points_mm, phases[t], phases[t + 1])
        return motion * np.float32(self.matrix / self.fov_mm)

    @cached_property
    def coil_maps(self) -> np.ndarray:
        """complex64 (coils, x, y). They include the object's smooth phase."""
        return self._measurement.coils.maps(self._measurement.pixels()).astype(np.complex64)


def simulate_scan(
    scene: str,
    frames: int,
    *,
    matrix: int = DEFAULT_MATRIX,
    coils: int | None = None,
    spokes_per_frame: int | None = None,
    tr_ms: float | None = None,
    order: Order = "turns",
    turns: int = 5,
    oversampling: float = 2.0,
    gradient_delay: tuple[float, float, float] = (0.0, 0.0, 0.0),
    noise: float = DEFAULT_NOISE,
    speed: float = 1.0,
    seed: int = 0,
    fat_phase_rad: float | None = None,
    flow_phase_rad: float | None = None,
    air_phase_rad: float | None = None,
    texture: float | None = None,
    noise_correlation: float = 0.0,
    readout: str | np.ndarray = "spoke",
    interleaves: int | None = None,
) -> SimulatedScan:
    """A scan of an object that moves from spoke to spoke.

    scene: `tubes`, `tongue`, `heart`, `breathing`, `inversion`, `bolus` or `catheter`. Whatever is
        None is the scene's own.
    order: `turns`, which repeats after `turns` frames, or `golden`.
    oversampling: a spoke has `matrix * oversampling` samples.
    gradient_delay: (xx, yy, xy) in samples. It moves the samples, and not `trajectory`.
    noise: the standard deviation that a fully sampled Cartesian image would have in each pixel of
        each coil. The brightest tissue is about 1.
    speed: a factor on the motion's rate; 0 is at rest. For `tubes`, the revolutions per second.
    seed: chooses the coils, the object's smooth phase, its texture and the noise.
    fat_phase_rad: of fat, against water.
    flow_phase_rad: of blood, at the peak of its flow.
    air_phase_rad: the step in phase across a flat border to air, from off-resonance.
    texture: the standard deviation of the brightness within a tissue, as a part of it.
    noise_correlation: between the noise of successive coils, from 0 to 0.99.
    readout: `spoke`, `spiral`, or any arm (samples, 2) in cycles per field of view. The order turns
        it. Spirals have a TR of 6 ms by default, and as many arms as fit the scene's frame time.
    interleaves: how many spiral arms fill k-space. By default, those of four frames.
    """
    require_count("frames", frames, least=1)
    protocol = Protocol.of(
        scene,
        matrix=matrix,
        coils=coils,
        spokes_per_frame=spokes_per_frame,
        tr_ms=tr_ms,
        order=order,
        turns=turns,
        oversampling=oversampling,
        gradient_delay=gradient_delay,
        noise=noise,
        speed=speed,
        seed=seed,
        fat_phase_rad=fat_phase_rad,
        flow_phase_rad=flow_phase_rad,
        air_phase_rad=air_phase_rad,
        texture=texture,
        noise_correlation=noise_correlation,
        readout=readout,
        interleaves=interleaves,
    )
    return SimulatedScan(Measurement(protocol), frames)
