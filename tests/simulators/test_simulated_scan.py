import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy.ndimage import map_coordinates
from scipy.special import j1

from stream_recon import InputError
from stream_recon_sim import simulate_scan
from stream_recon_sim._scenes import SCENES
from stream_recon_sim._scores import relative_error

FLAT_SCENES = ("tubes", "tongue", "heart")
REAL = {"fat_phase_rad": 0, "flow_phase_rad": 0}


def painted(name, phase, side, span=1.25, fine=8, signals=(1, 1, 1, 1)):
    """The scene, filled in by a polygon rasteriser: pixel values (side, side) and their axis."""
    scene, image = SCENES[name], 0
    for shape in scene.outlines():
        points, mobility = shape.trace(np.arange(1000) / 1000)
        points = points + mobility[:, None] * (scene.motion(points, phase) - points)
        mask = Image.new("L", (side * fine,) * 2)
        corners = (points / scene.fov_mm / span + 0.5) * side * fine
        ImageDraw.Draw(mask).polygon(corners.ravel().tolist(), fill=255)
        image += shape.amounts @ signals * np.asarray(mask.reduce(fine)).T / 255
    return image, ((np.arange(side) + 0.5) / side - 0.5) * span


@pytest.mark.parametrize(("name", "delay"), [("tongue", (0, 0, 0)), ("heart", (0.7, -0.4, 0.3))])
def test_a_spoke_equals_the_direct_sum_over_a_painted_image(name, delay):
    scan = simulate_scan(name, 10, matrix=48, coils=2, noise=0, gradient_delay=delay)
    phase = 140 * scan.tr_ms / 1000 / SCENES[name].period_s
    signals = np.exp(1j * np.array([0, 2.6, 0.8 * SCENES[name].flow(phase), 0]))
    image, axis = painted(name, phase, 512, signals=signals)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    k = scan.trajectory[9, 5].astype(float)  # spoke 140
    k += np.array([[delay[0], delay[2]], [delay[2], delay[1]]]) @ (k[1] - k[0])
    along_x, along_y = (np.exp(-2j * np.pi * np.outer(part, axis)) for part in k.T)
    seen = image * scan._measurement.coils.maps(grid)
    expected = np.sum(along_x @ seen * along_y, axis=-1) * (48 * (axis[1] - axis[0])) ** 2

    assert relative_error(scan.samples[9, 5], expected) < 0.005
    # The centre would hide an error in the fine detail.
    assert relative_error(scan.samples[9, 5, :, :24], expected[:, :24]) < 0.03


@pytest.mark.parametrize(("oversampling", "speed"), [(2, 1.5), (1.01, -0.37)])
def test_tubes_equal_the_closed_form_of_discs_that_move_between_spokes(oversampling, speed):
    scan = simulate_scan("tubes", 2, coils=3, noise=0, speed=speed, oversampling=oversampling)
    coils = scan._measurement.coils
    k = scan.trajectory.reshape(18, -1, 1, 2) - coils.waves
    x = 2 * np.pi * 5 / 256 * np.maximum(np.linalg.norm(k, axis=-1), 1e-9)
    spectrum = 0
    for n, distance_mm in enumerate((25, 37.75, 55)):
        angles = 2 * np.pi * (n / 3 + speed * 2.28e-3 * np.arange(18))[:, None, None]
        shift = distance_mm / 256 * (k[..., 0] * np.cos(angles) + k[..., 1] * np.sin(angles))
        signal = np.exp(2.6j) if n == 1 else 1  # of oil
        spectrum += signal * np.pi * 2.5**2 * 2 * j1(x) / x * np.exp(-2j * np.pi * shift)
    expected = (spectrum @ coils.weights.T).transpose(0, 2, 1)
    assert relative_error(scan.samples.reshape(expected.shape), expected) < 5e-4


@pytest.mark.parametrize("name", FLAT_SCENES)
def test_the_quadrature_has_converged_at_the_edge_of_k_space(name):
    options = {"coils": 1, "noise": 0, "spokes_per_frame": 7, "tr_ms": 47}
    coarse = simulate_scan(name, 1, **options).samples / 128**2
    fine = simulate_scan(name, 1, matrix=256, **options).samples[..., 128:384] / 256**2
    assert relative_error(coarse[..., :32], fine[..., :32]) < 0.01


@pytest.mark.parametrize("name", ["tubes", "heart"])
def test_the_truth_is_what_a_fully_sampled_scan_shows(name):
    scan = simulate_scan(
        name, 1, matrix=32, coils=3, spokes_per_frame=101, speed=0, noise=0, **REAL
    )
    k = scan.trajectory.reshape(-1, 2)
    area = np.pi * np.maximum(np.linalg.norm(k, axis=1), 0.5 / 6) * 0.5 / 101
    along_x, along_y = (np.exp(2j * np.pi * np.outer(p, np.arange(-16, 16) / 32)) for p in k.T)
    weighted = scan.samples[0].transpose(1, 0, 2).reshape(3, 1, -1) * area / 32**2
    coil_images = along_x.T * weighted @ along_y
    assert relative_error(np.linalg.norm(coil_images, axis=0), scan.truth[0]) < 0.06
    combined = np.sum(coil_images * scan.coil_maps.conj(), axis=0)
    assert np.abs(np.angle(combined[scan.truth[0] > 0.3 * scan.truth.max()])).max() < 0.1


@pytest.mark.parametrize("name", FLAT_SCENES)
def test_the_true_motion_takes_one_true_image_to_the_next(name):
    scan = simulate_scan(name, 3, coils=1, spokes_per_frame=1, tr_ms=25 if name == "tubes" else 70)
    before, after = scan.truth[1:]
    pulled_back = map_coordinates(
        after, np.indices(after.shape) + scan.motion[1].transpose(2, 0, 1)
    )
    tissue = scan.moving & (before > 0.4)
    assert (
        np.abs(pulled_back - before)[tissue].mean() < 0.25 * np.abs(after - before)[tissue].mean()
    )


@pytest.mark.parametrize("name", FLAT_SCENES)
def test_no_tissue_overlaps_another_to_a_negative_or_glaring_brightness(name):
    for phase in (0.3, 0.36, 0.7):
        image, _ = painted(name, phase, 256, fine=2)
        assert -0.02 < np.percentile(image, 0.02) <= np.percentile(image, 99.98) < 1.15


def test_the_seed_chooses_coils_and_noise_and_the_noise_has_its_stated_level():
    first, again, other, clean = (
        simulate_scan("tubes", 3, matrix=32, coils=4, seed=seed, noise=noise)
        for seed, noise in ((1, 0.05), (1, 0.05), (2, 0.05), (1, 0))
    )
    np.testing.assert_array_equal(first.samples, again.samples)
    assert relative_error(first.coil_maps, other.coil_maps) > 0.5
    assert np.std(first.samples - clean.samples) == pytest.approx(0.05 * 32, rel=0.03)
    assert np.std(first.noise) == pytest.approx(0.05 * 32, rel=0.03)


@pytest.mark.parametrize("spokes", [8, 9])
def test_five_turns_measure_evenly_spaced_lines_and_then_repeat(spokes):
    k = simulate_scan("tubes", 6, matrix=32, coils=1, spokes_per_frame=spokes).trajectory
    np.testing.assert_array_equal(k[0], k[5])
    lines = np.sort((np.arctan2(k[:5, :, 0, 1], k[:5, :, 0, 0]).ravel() + 1e-3) % np.pi)
    np.testing.assert_allclose(np.diff(lines), np.pi / (5 * spokes), atol=1e-5)


def test_golden_angle_spokes_advance_by_111_degrees():
    ends = simulate_scan("tubes", 2, matrix=32, coils=1, order="golden").trajectory[:, :, 0]
    ends = (ends[..., 0] + 1j * ends[..., 1]).ravel()
    np.testing.assert_allclose(np.angle(ends[1:] / ends[:-1], deg=True), 111.2461, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scene": "knee"}, "no scene 'knee'"),
        ({"frames": 0}, "frames"),
        ({"matrix": 33}, "even"),
        ({"coils": 2.5}, "coils"),
        ({"noise": float("nan")}, "noise"),
        ({"order": "spiral"}, "order"),
        ({"seed": -1}, "seed"),
        ({"texture": 2}, "texture"),
        ({"fat_phase_rad": float("inf")}, "fat_phase_rad"),
        ({"noise_correlation": 1}, "noise_correlation"),
        ({"gradient_delay": (1, 2)}, "gradient_delay"),
    ],
)
def test_bad_settings_are_named(change, cause):
    with pytest.raises(InputError, match=cause):
        simulate_scan(**{"scene": "tubes", "frames": 1, **change})


def test_an_arm_that_is_a_spoke_gives_the_samples_of_the_exact_integrals():
    flat = {"matrix": 48, "coils": 3, "noise": 0, "spokes_per_frame": 5}
    exact = simulate_scan("tubes", 1, **flat)
    gridded = simulate_scan("tubes", 1, readout=exact.trajectory[0, 0], **flat)
    assert np.allclose(gridded.trajectory, exact.trajectory, atol=1e-4)
    assert np.linalg.norm(gridded.samples - exact.samples) < 0.01 * np.linalg.norm(exact.samples)
