"""The shape of a stored trajectory, and where the echo lies in its samples."""

import numpy as np

from stream_recon._errors import InputError


def in_plane(columns: np.ndarray) -> np.ndarray:
    """(spokes, samples, 2) of a trajectory whose further columns are zeros or density weights."""
    if columns.shape[-1] < 2:
        raise InputError("the trajectory has one column, and needs two: x and y")
    if columns.shape[-1] > 2 and _is_kz(columns[..., 2], float(np.abs(columns[..., :2]).max())):
        raise InputError(
            "the trajectory is three-dimensional: its third column holds neither zeros nor "
            "density weights. Only 2-D radial scans can be reconstructed"
        )
    return columns[..., :2]


def _is_kz(column: np.ndarray, reach: float) -> bool:
    largest = np.abs(column).max()
    if largest <= 1e-5 * reach:
        return False
    if column.min() < -0.01 * largest:
        return True
    # Along a spoke, kz is a straight line. Weights form a V, or are the same for every spoke.
    line = np.linspace(column[:, 0], column[:, -1], column.shape[1], axis=1)
    straight = np.abs(column - line).max() < 0.01 * largest
    return bool(straight and np.ptp(column, axis=0).max() > 0.01 * largest)


def why_not_radial(trajectory: np.ndarray) -> str | None:
    """None if (spokes, samples, 2) holds straight lines that pass near the centre of k-space."""
    k = trajectory[trajectory.any(axis=(1, 2))].astype(float)
    if not len(k):
        return "it holds only zeros"
    along = k[:, -1] - k[:, 0]
    length = np.linalg.norm(along, axis=-1)
    if (length <= 0.2 * np.linalg.norm(k, axis=-1).max(axis=1)).any():
        return "its readouts do not cross k-space"
    across = along[:, ::-1] * (1, -1) / length[:, None]
    aside = np.einsum("nsc,nc->ns", k, across)
    if (np.ptp(aside, axis=1) > 0.05 * length).any():
        return "its readouts are curved, like spirals"
    offsets = aside.mean(axis=1) * np.sign(across @ across[0])
    parallel = np.abs(along @ across[0]).max() < 1e-3 * length[0]
    if parallel and np.ptp(offsets) > 1e-3 * length[0]:
        return "its readouts are parallel, like Cartesian lines"
    if (np.abs(aside.mean(axis=1)) > 0.15 * length).any():
        return "its readouts miss the centre of k-space, like Cartesian lines"
    return None


def unevenness(trajectory: np.ndarray) -> float:
    """The relative spread of how far the spokes (spokes, samples, 2) reach."""
    ends = np.linalg.norm(trajectory, axis=-1).max(axis=1)
    return float(ends[ends > 0].std() / ends[ends > 0].mean())


def reach_of(trajectory: np.ndarray) -> float:
    return float(np.linalg.norm(trajectory.astype(float), axis=-1).max())


def step_of(trajectory: np.ndarray) -> float:
    """The usual distance between the samples of the longest of the spokes (spokes, samples, 2)."""
    steps = np.linalg.norm(np.diff(trajectory.astype(float), axis=1), axis=-1)
    return float(np.median(steps[steps.sum(axis=1).argmax()]))


def check_radial(trajectory: np.ndarray) -> None:
    if fault := why_not_radial(trajectory):
        raise InputError(f"the trajectory is not radial: {fault}")


def echo_centre(samples: np.ndarray, stated: int | None = None) -> int:
    """The sample at the centre of k-space, for spokes (spokes, coils, samples).

    It is the stated or else the middle one, unless the signal peaks further from it than gradient
    delays explain.
    """
    profile = np.nan_to_num(np.abs(samples), posinf=0).mean(axis=(0, 1), dtype=float)
    peak = int(profile.argmax())
    usual, slack = (len(profile) // 2, 2) if stated is None else (stated, 4)
    return peak if abs(peak - usual) > slack and profile[peak] > 2 * np.median(profile) else usual


def share_outside(samples: np.ndarray, oversampling: float) -> float:
    """How much of the signal's power lies beyond the images, if the readout is so oversampled.

    samples: (spokes, coils, samples), evenly spaced. It is 0 where the echo is too one-sided.
    """
    samples = np.nan_to_num(samples[:: -(-len(samples) // 32)], posinf=0, neginf=0)
    length, centre = samples.shape[-1], echo_centre(samples)
    if (reach := min(centre, length - 1 - centre)) < 8:
        return 0.0
    echoes = samples[..., centre - reach : centre + reach + 1] * np.hanning(2 * reach + 1)
    power = np.mean(np.abs(np.fft.fft(echoes, length)) ** 2, axis=(0, 1))
    power -= power.min()  # the noise
    outside = np.abs(np.fft.fftfreq(length)) > 0.5 / oversampling
    return float(power[outside].sum() / (power.sum() or 1))
