"""The measures behind the experiments' claims, on series whose faults are known."""

import numpy as np
import pytest

from experiments.departures import DEPARTURES, reconstruct_with
from experiments.measures import flow_errors_px, measure, snr
from stream_recon._presets import RECIPES
from stream_recon_sim import simulate_scan


@pytest.fixture(scope="module")
def scan():
    return simulate_scan("tubes", 18, matrix=48, coils=2)


def test_each_measure_sees_its_own_fault(scan):
    assert measure(3 * scan.truth, scan) == pytest.approx(
        {"streaks": 0, "flicker": 0, "shape": 0, "error": 0}, abs=1e-3
    )
    haze = 0.01 * np.sqrt(np.mean(scan.truth[10:-3] ** 2))
    haze = haze * (-1) ** np.indices((48, 48)).sum(axis=0)  # leaves the fitted scale alone
    steady = measure(scan.truth + haze, scan)
    assert (steady["streaks"], steady["flicker"]) == pytest.approx((1, 0), abs=0.01)
    blinking = scan.truth + haze * (np.arange(18) % 2)[:, None, None]
    assert measure(blinking, scan)["flicker"] == pytest.approx(1, abs=0.01)
    assert measure(np.roll(scan.truth, 2, axis=0), scan)["shape"] > 5


def test_the_snr_is_that_of_added_noise(scan):
    noisy = scan.truth + np.random.default_rng(0).normal(0, 0.01, scan.truth.shape)
    tissue = scan.truth[10:-3][scan.truth[10:-3] > 0.3 * scan.truth.max()]
    assert snr(noisy, scan.truth, scan) == pytest.approx(tissue.mean() / 0.01, rel=0.25)


def test_the_flow_error_is_in_pixels(scan):
    flows = np.moveaxis(scan.motion + np.array([0.3, 0.4]), -1, 1)
    assert flow_errors_px(flows, scan) == pytest.approx((0.5, 0.5))


def test_every_undone_departure_changes_the_images_and_leaves_the_preset_alone():
    small, usual = simulate_scan("tongue", 12, matrix=32, coils=10, speed=2), dict(RECIPES)
    for (preset, method), (_, changes) in DEPARTURES.items():
        unchanged, *changed = (
            reconstruct_with(each, small.samples, small.trajectory, preset=preset, method=method)
            for each in [{}, *changes.values()]
        )
        assert all(0 < np.abs(images - unchanged).max() < np.inf for images in changed)
    assert usual == RECIPES
