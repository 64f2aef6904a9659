"""Texture, and off-resonance beside air: a complex factor on the tissue, which moves with it."""

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline

from stream_recon._numerics.phases import cis
from stream_recon_sim._protocol import Protocol
from stream_recon_sim._scenes.scene import Scene
from stream_recon_sim._true_motion import moved_from_mm

_TABLE_SIDE = 1536  # so fine that the nearest entry will do
_MOTION_POINTS = 48  # along each axis. Splines fill in the motion between them.
_COARSEST_GRAIN_MM = 25.0
_FINEST_GRAIN_MM = 3.0
_SLICE_MM = 8.0
_TISSUE_DENSITY = 0.15  # anything fainter is partly air


class FineStructure:
    """axis_mm: the grid's coordinates (side,), from 0. density: the object at rest on that grid."""

    def __init__(
        self, scene: Scene, protocol: Protocol, axis_mm: np.ndarray, density: np.ndarray
    ) -> None:
        self._scene, self._axis_mm, tissue = scene, axis_mm, protocol.tissue
        span_mm = len(axis_mm) * float(axis_mm[1])
        self._entries_per_mm = np.float32(_TABLE_SIDE / span_mm)
        self._texture = tissue.texture * _texture(
            np.random.default_rng([protocol.seed, 2]), span_mm
        )
        self._air_phase = tissue.air_phase_rad * _dipole_field(density)
        knots_mm = np.linspace(-span_mm / 2, span_mm / 2, _MOTION_POINTS)
        self._knots_mm = np.stack(np.meshgrid(knots_mm, knots_mm, indexing="ij"), axis=-1)
        self._splines = CubicSpline(knots_mm, np.eye(_MOTION_POINTS))(axis_mm).astype(np.float32)

    def factor(self, phase: float) -> np.ndarray:
        """complex64 (side, side)."""
        coarse_mm = moved_from_mm(self._scene, self._knots_mm, phase) - self._knots_mm
        x, y = self._splines @ coarse_mm.transpose(2, 0, 1).astype(np.float32) @ self._splines.T
        row, column = (
            np.rint(at_rest * self._entries_per_mm).astype(np.int32) % _TABLE_SIDE
            for at_rest in (x + self._axis_mm[:, None], y + self._axis_mm)
        )
        entries = row * _TABLE_SIDE + column
        # A texture's real and imaginary parts are two layers. Leaving the slice blends them.
        depth = np.sqrt(x * x + y * y) * np.float32(self._scene.through_slice / _SLICE_MM)
        grain = (self._texture.take(entries) * cis(np.float32(np.pi / 2) * depth)).real
        return np.exp(grain) * cis(self._air_phase.take(entries))


def _texture(random: np.random.Generator, span_mm: float) -> np.ndarray:
    """complex64: two random fields of variance 1, with as much of it in every octave of grain."""
    cycles_per_mm = scipy.fft.fftfreq(_TABLE_SIDE, span_mm / _TABLE_SIDE).astype(np.float32)
    squared = cycles_per_mm[:, None] ** 2 + cycles_per_mm**2
    amplitude = np.exp(-squared * _FINEST_GRAIN_MM**2) / np.sqrt(squared + _COARSEST_GRAIN_MM**-2)
    white = random.standard_normal((_TABLE_SIDE, 2 * _TABLE_SIDE), np.float32).view(np.complex64)
    field = scipy.fft.ifft2(white * amplitude)
    return field / field.real.std()


def _dipole_field(density: np.ndarray) -> np.ndarray:
    """float32: the field of the tissue's susceptibility, with the main field along y.

    It steps by 1 across a flat border to air that lies along or across the main field.
    """
    side = min(len(density), _TABLE_SIDE)
    k = scipy.fft.fftfreq(side, 1 / side).round().astype(int)
    kernel = (k[:, None] ** 2 - k**2) / np.maximum(2 * (k[:, None] ** 2 + k**2), 1)
    spectrum = np.zeros((_TABLE_SIDE, _TABLE_SIDE), np.complex64)
    tissue = np.clip(density / _TISSUE_DENSITY, 0, 1)
    spectrum[np.ix_(k, k)] = scipy.fft.fft2(tissue, norm="forward")[np.ix_(k, k)] * kernel
    return 2 * scipy.fft.ifft2(spectrum, norm="forward").real
