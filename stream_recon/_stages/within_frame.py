"""Takes the motion during a frame out of its data, so that every spoke shows the frame's middle."""

from dataclasses import replace

import numpy as np

from stream_recon._numerics.warp import warp
from stream_recon._presets import RecursiveRecipe
from stream_recon._solver.operators import Term

_NODE_FRAMES = 0.35  # the image is interpolated in time through this far before and after


def steadied(
    term: Term,
    spokes: int,
    maps: np.ndarray,
    image: np.ndarray,
    flow_per_frame: np.ndarray,
    recipe: RecursiveRecipe,
) -> Term:
    """A spoke at the time tau saw image + tau * first + tau^2 * second. Removes those terms."""
    if not recipe.motion_order or not flow_per_frame.any():
        return term
    after, before = (
        warp(image, time * flow_per_frame, recipe.cubic_slope)
        for time in (_NODE_FRAMES, -_NODE_FRAMES)
    )
    tau = (np.arange(spokes, dtype=np.float32) - (spokes - 1) / 2) / (spokes * _NODE_FRAMES)
    tau = np.repeat(tau, term.fourier.points // spokes)[:, None]
    samples = term.samples - tau / 2 * term.fourier.forward(after - before, maps)
    if recipe.motion_order > 1:
        samples -= tau**2 / 2 * term.fourier.forward(after + before - 2 * image, maps)
    return replace(term, samples=samples)
