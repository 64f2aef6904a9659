"""Errors of an image series against a simulated scan's truth."""

import numpy as np


def fitted(images, truth):
    return images * (np.vdot(images, truth) / np.vdot(images, images))


def error(images, truth, where=...):
    """The relative error, in the pixels `where`, after fitting one scale to the whole series."""
    difference = fitted(images, truth) - truth
    return np.linalg.norm(difference[:, where]) / np.linalg.norm(truth[:, where])
