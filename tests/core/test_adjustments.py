"""Each setting does what its name says."""

import functools

import numpy as np
import pytest

from stream_recon import InputError, reconstruct
from stream_recon._solver import refine
from stream_recon_sim import simulate_scan
from stream_recon_sim._scores import relative_error


@functools.cache
def noisy(frames=14):
    return simulate_scan("heart", frames, matrix=40, coils=4, speed=0, noise=0.06)


def images_of(scan, **settings):
    return reconstruct(scan.samples, scan.trajectory, **settings)


@pytest.mark.parametrize("preset", ["realtime", "best", "paper"])
def test_more_spatial_smoothing_gives_a_smoother_image(preset):
    levels = (1, 2, 5) if preset == "paper" else (0, 1, 2, 5)
    images = [images_of(noisy(3), preset=preset, spatial_smoothing=level) for level in levels]
    roughness = [np.diff(each, axis=1).std() for each in images]
    assert np.all(np.diff(roughness) < 0)
    assert roughness[-1] < 0.9 * roughness[0]


def test_no_spatial_smoothing_runs_no_denoiser(monkeypatch):
    monkeypatch.setattr(refine, "shrink_detail", None)
    assert relative_error(images_of(noisy(3), spatial_smoothing=0), noisy(3).truth) < 0.3
    with pytest.raises(TypeError):
        images_of(noisy(3))


@pytest.mark.parametrize("preset", ["realtime", "best"])
def test_more_temporal_smoothing_gives_less_flicker(preset):
    images = [images_of(noisy(), preset=preset, temporal_smoothing=level) for level in (0.3, 1, 3)]
    flicker = [np.diff(each[8:], axis=0).std() for each in images]
    assert flicker[2] < 0.9 * flicker[1] < 0.8 * flicker[0]


def test_the_paper_preset_refuses_temporal_smoothing():
    with pytest.raises(InputError, match="temporal_smoothing cannot be 2: the paper preset"):
        images_of(noisy(3), preset="paper", temporal_smoothing=2)


def test_more_effort_gives_a_truer_image():
    scan = simulate_scan("heart", 8, matrix=64, coils=8, spokes_per_frame=9, noise=0.003)
    usual, more = (relative_error(images_of(scan, effort=n), scan.truth) for n in (1, 3))
    assert more < 0.9 * usual


def test_more_virtual_coils_keep_more_of_the_signal():
    scan = simulate_scan("heart", 4, matrix=40, coils=20, speed=0)
    one, usual, many = (
        images_of(scan, virtual_coils=count).sum() / scan.truth.sum() for count in (2, None, 17)
    )
    assert one < 0.95 * usual < usual < many == pytest.approx(1, abs=0.03)
