"""Gauss-Newton steps on the image alone, or on the coils alone, for the recursive presets.

The maps have a root sum of squares of 1 here, so the image is what the user sees.
"""

import numpy as np

from stream_recon._numerics.arithmetic import dot
from stream_recon._numerics.coil_maps import CoilBasis
from stream_recon._numerics.filters import smooth, squared_magnitude
from stream_recon._numerics.total_variation import denoise
from stream_recon._presets import RefineRecipe
from stream_recon._solver.derivative import Derivative
from stream_recon._solver.gauss_newton import Penalty, is_down_to_noise, newton_step
from stream_recon._solver.operators import Term

_LEAST_NOISE = 1e-3  # for data with a norm of 100, whose pixels are about 1
_COIL_ALPHA = 1e-5


def local_change(difference: np.ndarray, reach_px: float) -> np.ndarray:
    return smooth(squared_magnitude(difference), reach_px)


def refine(
    term: Term,
    maps: np.ndarray,
    prior: np.ndarray,
    other_change: np.ndarray,
    noise: float,
    recipe: RefineRecipe,
    extra_gain: float = 0.0,
    discrepancy: bool = False,
) -> np.ndarray:
    """Fits an image to one frame's data, and lets it leave the prior only where it has reason to.

    Each round minimises |G(x) - y|^2 + alpha * sum(|x - prior|^2 / gain), and then denoises where
    the gain is high. The gain is the local change over the level of noise and streaks:

        change = smooth(|x - prior + probe * gradient|^2) + memory * other_change
        gain = change / (noise^2 + streaks^2 * max(change)) + floor
    """
    image, remembered = prior, recipe.memory * other_change
    for n in range(recipe.rounds):
        derivative = Derivative([term], image, [maps])
        if discrepancy and n and is_down_to_noise(derivative):
            break
        offset = image - prior
        change = local_change(offset + recipe.probe * derivative.gradient[0], recipe.reach_px)
        change += remembered
        variance = max(noise, _LEAST_NOISE) ** 2 + recipe.streaks**2 * float(change.max())
        change *= 1 / variance
        gain = (change + (recipe.floor + extra_gain)) * term.support
        penalty = Penalty(recipe.alpha / gain, offset, gain)
        image = (
            image
            + newton_step(
                derivative,
                [penalty],
                recipe.iterations,
                least_curvature=recipe.least_curvature,
                discrepancy=discrepancy,
            )[0]
        )
        weights = recipe.smoothing * variance**0.5 * change / (change + recipe.smoothing_gain)
        denoise(image, weights, recipe.sparsity, recipe.phase, recipe.denoising)
    return image


def refine_coils(
    term: Term, basis: CoilBasis, image: np.ndarray, coils: np.ndarray, inertia: float, steps: int
) -> tuple[np.ndarray, float]:
    """New coil coefficients, and the part of the data's energy that the old ones left unexplained.

    inertia: the weight of staying with the old coefficients, where the data's weight is about 1.
    """
    derivative = Derivative([term], image, [basis.expand(coils)], basis, fixed_image=True)
    power = squared_magnitude(image)
    brightness = dot(power, power) / (float(power.sum()) + 1e-20) + 1e-20
    weight = brightness * (inertia + _COIL_ALPHA)
    offset = coils * (_COIL_ALPHA / (inertia + _COIL_ALPHA))
    penalty = Penalty(weight, offset, 1 / (brightness / 2 * basis.curvature + weight))
    unexplained = derivative.misfit / dot(term.samples, term.samples)
    return coils + newton_step(derivative, [penalty], steps)[0], unexplained
