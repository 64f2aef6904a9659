"""Fourier transforms of outlines, by Green's theorem. No pixel grid and no gridding is involved.

With t along a spoke and s across it, and W(t, s) the integral of a coil's map from 0 to s,

    integral over the region of coil(t, s) exp(-2 pi i k t)
        = - integral round its outline of W(t, s) exp(-2 pi i k t) dt.

A coil is a sum of plane waves, so W has a closed form. The outline is smooth and closed, so the
trapezoidal rule converges quickly, and one matrix product gives all coils and samples.
"""

import numpy as np

from stream_recon_sim._coils import Coils
from stream_recon_sim._outlines import Nodes, rotate


def spoke_transform(
    nodes: Nodes, coils: Coils, angle: float, samples: int, spacing: float, offset: np.ndarray
) -> np.ndarray:
    """complex64 (coils, samples), at k = offset + (j - samples // 2) * spacing * direction."""
    along, across = rotate(nodes.points, -angle).T.astype(np.float32)
    steps = rotate(nodes.steps, -angle)[:, 0].astype(np.float32)
    wave_along, wave_across = (2 * np.pi * rotate(coils.waves - offset, -angle).T).astype("f4")

    # The integral of exp(i w s) from 0 to s is exp(i w s / 2) sin(w s / 2) / (w / 2).
    half_wave = np.where(np.abs(wave_across) < 1e-6, np.float32(1e-6), wave_across) / 2
    half_phase = np.outer(half_wave, across)
    size = np.sin(half_phase) * -steps / half_wave[:, None]
    terms = coils.weights @ (size * _cis(half_phase + np.outer(wave_along, along)))

    # Samples at k and -k share their cosines and sines.
    centre = samples // 2
    phase = np.outer(along, (2 * np.pi * spacing * np.arange(centre + 1)).astype(np.float32))
    parts = np.concatenate([terms.real, terms.imag])
    even, odd = (np.split(parts @ wave(phase), 2) for wave in (np.cos, np.sin))
    cosines, sines = even[0] + 1j * even[1], 1j * odd[0] - odd[1]
    return np.hstack([(cosines + sines)[:, :0:-1], cosines - sines])[:, :samples]


def grid_transform(nodes: Nodes, k: np.ndarray) -> np.ndarray:
    """complex64 (kx, ky): the object alone, on the Cartesian grid with the coordinates k (n,)."""
    x, y = nodes.points.T.astype(np.float32)
    k = k.astype(np.float32)
    rows = _cis(np.outer(-2 * np.pi * k, x)) * -nodes.steps[:, 0].astype(np.float32)
    cycles = np.outer(y, k)
    return rows @ (y[:, None] * np.sinc(cycles) * _cis(-np.pi * cycles))


def _cis(phase: np.ndarray) -> np.ndarray:
    """exp(i phase), several times faster than NumPy's complex exponential."""
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result
