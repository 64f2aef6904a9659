"""Errors of an image series against a simulated scan's truth."""

from stream_recon_sim._scores import fitted, relative_error

NO_PHASE = {"fat_phase_rad": 0, "flow_phase_rad": 0}  # for `simulate_scan`


def error(images, truth, where=...):
    """The relative error, in the pixels `where`, after fitting one scale to the whole series."""
    return relative_error(fitted(images, truth)[:, where], truth[:, where])
