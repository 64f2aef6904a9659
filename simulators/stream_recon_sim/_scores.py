"""How far a series of images (frames, x, y) lies from a simulated scan's truth."""

import numpy as np
from scipy.ndimage import binary_dilation

SCORED = slice(10, -2)  # past the start, and before the frames that lack a lookahead
_CHANGE = 0.2  # of the brightest pixel


def fitted(images: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The images times the one factor that fits them best to the truth."""
    return images * (np.vdot(images, truth) / np.vdot(images, images))


def relative_error(values: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm(values - reference) / np.linalg.norm(reference))


def errors(images: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """RMS errors of the `SCORED` frames, relative to the truth's RMS.

    whole: over the image. moving: where the truth changes. flicker: the error's change from frame
    to frame, where the truth does not change.
    """
    truth = truth[SCORED].astype(float)
    images = fitted(images[SCORED].astype(float), truth)
    ranges = np.ptp(truth, axis=0)
    moving = binary_dilation(ranges >= min(_CHANGE * truth.max(), ranges.max() / 2), iterations=2)
    flicker = np.diff(images - truth, axis=0)[:, ~moving]
    return {
        "whole": relative_error(images, truth),
        "moving": relative_error(images[:, moving], truth[:, moving]),
        "flicker": float(np.sqrt(np.mean(flicker**2) / np.mean(truth**2))),
    }
