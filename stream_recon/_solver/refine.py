"""Gauss-Newton steps on the image alone, or on the coils alone, for the recursive presets.

The maps have a root sum of squares of 1 here, so the image is what the user sees.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from stream_recon._numerics.arithmetic import add_scaled, dot, floats, scaled, weighted
from stream_recon._numerics.coil_maps import CoilBasis
from stream_recon._numerics.descent import complete, lessen, saturate, share_out, turn
from stream_recon._numerics.differences import shrink_detail, squared_slope
from stream_recon._numerics.filters import smooth, squared_distance, squared_magnitude
from stream_recon._presets import GainRecipe, StepRecipe
from stream_recon._solver.derivative import Derivative
from stream_recon._solver.gauss_newton import Penalty, is_down_to_noise, newton_step
from stream_recon._solver.operators import Term

_LEAST_NOISE = 1e-3  # for data with a norm of 100, whose pixels are about 1
_SMOOTHING_GAIN = 30  # at which half of the smoothing applies
_EDGE_PX = 0.7
_COIL_ALPHA = 1e-5


# For a change h of the image: |G h|^2, and a call for G* G h.
Normal = Callable[[np.ndarray], tuple[float, Callable[[], np.ndarray]]]


@dataclass(frozen=True)
class Misfit:
    """|G(x) - y|^2 for one frame, as a quadratic around the prior."""

    prior: np.ndarray
    gradient: np.ndarray  # G* (y - G(prior))
    normal: Normal
    support: np.ndarray | float
    is_enough: Callable[[float], bool] | None = None  # once it has fallen by so much
    fullness: float = 1.0  # as in `Term`


def normal_of(derivative: Derivative) -> Normal:
    """derivative: of one term, by the image alone."""

    def normal(change: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        energy, blocks = derivative.normal([change])
        return energy, lambda: blocks()[0]

    return normal


def misfit_of(
    derivative: Derivative, discrepancy: bool = False, rough: Normal | None = None
) -> Misfit:
    """derivative: of one term, at the prior. rough: in place of its normal operator."""
    return Misfit(
        derivative.image,
        derivative.gradient[0],
        rough or normal_of(derivative),
        derivative.terms[0].support,
        partial(is_down_to_noise, derivative) if discrepancy else None,
        derivative.terms[0].fullness,
    )


def local_energy(image: np.ndarray, reach_px: float) -> np.ndarray:
    return smooth(squared_magnitude(image), reach_px)


def local_change(image: np.ndarray, before: np.ndarray, reach_px: float) -> np.ndarray:
    """The `local_energy` of their difference."""
    return smooth(squared_distance(image, before), reach_px)


def refine(
    misfit: Misfit,
    noise: float,
    recipe: StepRecipe,
    gains: GainRecipe,
    doubt: np.ndarray | None = None,
) -> np.ndarray:
    """Fits an image to one frame's data, and lets it leave the prior only where it has reason to.

    It minimises |G(x) - y|^2 + alpha * sum(|x - prior|^2 / gain), and then denoises where the gain
    is high. The gain is the local change over the level of noise and streaks:

        change = smooth(|G* (y - G(prior))|^2) + doubt
        gain = change / (noise^2 + streaks^2 * max(change))

    Within each neighbourhood, a part of the gain moves to the prior's edges: motion shows there.
    As far as the frame fills the centre of k-space, a broad change is followed whatever the gain.
    doubt: the local energy of the prior's error, as far as it is known beforehand.
    """
    gradient, prior, support = misfit.gradient, misfit.prior, misfit.support
    change = local_energy(gradient, gains.reach_px)
    if doubt is not None:
        change += doubt
    variance = max(noise, _LEAST_NOISE) ** 2 + gains.streaks**2 * float(change.max())
    edges, gain = smooth(squared_slope(prior), _EDGE_PX), np.empty_like(change)
    near = smooth(edges, gains.reach_px)
    share_out(floats(change), floats(edges), floats(near), variance, gains.edges, floats(gain))
    if isinstance(support, np.ndarray):
        gain *= support
    image = _step(misfit, gain, recipe)
    if recipe.broad:
        broad = smooth(gradient - image, gains.reach_px)
        if isinstance(support, np.ndarray):
            broad = weighted(broad, support)
        complete(floats(image), floats(prior), recipe.broad * misfit.fullness, floats(broad))
    else:
        image += prior
    if not recipe.smoothing:
        return image
    saturate(floats(change), _SMOOTHING_GAIN * variance, recipe.smoothing * variance**0.5)
    return shrink_detail(image, change)


def _step(misfit: Misfit, gain: np.ndarray, recipe: StepRecipe) -> np.ndarray:
    """Conjugate gradients. With a `least_curvature`, the last spares the operator that measures
    |G h|^2 / |h|^2: it takes the value of the iteration before, but at least that."""
    rest, gains, direction = floats(misfit.gradient), floats(gain), np.empty_like(misfit.prior)
    heading, step = floats(direction), None
    energy, penalty = turn(rest, gains, 0, heading)
    size, quotient, gained = penalty, 0.0, 0.0
    for left in reversed(range(recipe.iterations)):
        if size <= 0 or energy <= 0:
            break
        if left or not recipe.least_curvature:
            curvature, normal = misfit.normal(direction)
            quotient = curvature / energy
        else:
            curvature = max(quotient, recipe.least_curvature) * energy
        length = size / (curvature + recipe.alpha * penalty)
        if step is None:
            step = scaled(direction, length)
        else:
            add_scaled(step, length, direction)
        gained += length * size
        if not left:
            break
        if misfit.is_enough:
            added = recipe.alpha * dot(step, weighted(step, 1 / gain))
            if misfit.is_enough(gained + added):
                break
        before, earlier, rest = size, rest, floats(normal())
        size = lessen(earlier, gains, length, rest, recipe.alpha, heading)
        energy, penalty = turn(rest, gains, size / before, heading)
    return np.zeros_like(direction) if step is None else step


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
