"""Gauss-Newton steps on the image alone, or on the coils alone, for the recursive presets.

The maps have a root sum of squares of 1 here, so the image is what the user sees.
"""

import numpy as np

from stream_recon._numerics.arithmetic import dot
from stream_recon._numerics.coil_maps import CoilBasis
from stream_recon._numerics.differences import shrink_detail, squared_slope
from stream_recon._numerics.filters import smooth, squared_magnitude
from stream_recon._presets import GainRecipe, StepRecipe
from stream_recon._solver.derivative import Derivative
from stream_recon._solver.gauss_newton import Penalty, newton_step
from stream_recon._solver.operators import Term

_LEAST_NOISE = 1e-3  # for data with a norm of 100, whose pixels are about 1
_SMOOTHING_GAIN = 30  # at which half of the smoothing applies
_EDGE_PX = 0.7
_COIL_ALPHA = 1e-5


def local_energy(image: np.ndarray, reach_px: float) -> np.ndarray:
    return smooth(squared_magnitude(image), reach_px)


def refine(
    term: Term,
    maps: np.ndarray,
    prior: np.ndarray,
    noise: float,
    recipe: StepRecipe,
    gains: GainRecipe,
    doubt: np.ndarray | float = 0.0,
    discrepancy: bool = False,
) -> np.ndarray:
    """Fits an image to one frame's data, and lets it leave the prior only where it has reason to.

    It minimises |G(x) - y|^2 + alpha * sum(|x - prior|^2 / gain), and then denoises where the gain
    is high. The gain is the local change over the level of noise and streaks:

        change = smooth(|G* (y - G(prior))|^2) + doubt
        gain = change / (noise^2 + streaks^2 * max(change))

    Within each neighbourhood, a part of the gain moves to the prior's edges: motion shows there.
    Every frame fills the centre of k-space, so a broad change is followed whatever the gain.
    doubt: the local energy of the prior's error, as far as it is known beforehand.
    """
    derivative = Derivative([term], prior, [maps])
    change = local_energy(derivative.gradient[0], gains.reach_px) + doubt
    variance = max(noise, _LEAST_NOISE) ** 2 + gains.streaks**2 * float(change.max())
    change *= 1 / variance
    edges = smooth(squared_slope(prior), _EDGE_PX) + variance
    edges *= gains.edges / smooth(edges, gains.reach_px)
    gain = change * (edges + (1 - gains.edges)) * term.support + 1e-9
    penalty = Penalty(recipe.alpha / gain, np.zeros_like(prior), gain)
    [step] = newton_step(
        derivative,
        [penalty],
        recipe.iterations,
        least_curvature=recipe.least_curvature,
        discrepancy=discrepancy,
    )
    if recipe.broad:
        left = derivative.gradient[0] - step
        for part, rest in ((step.real, left.real), (step.imag, left.imag)):
            part += recipe.broad * term.support * smooth(rest.copy(), gains.reach_px)
    if not recipe.smoothing:
        return prior + step
    threshold = recipe.smoothing * variance**0.5 * change / (change + _SMOOTHING_GAIN)
    return shrink_detail(prior + step, threshold)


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
