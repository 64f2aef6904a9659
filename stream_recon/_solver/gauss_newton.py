"""The Gauss-Newton step, and the iteratively regularised method (IRGNM) that repeats it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stream_recon._numerics.arithmetic import add_scaled, dot, weighted
from stream_recon._numerics.coil_maps import CoilBasis
from stream_recon._presets import NewtonRecipe
from stream_recon._solver.derivative import Blocks, Derivative
from stream_recon._solver.operators import Term

_DISCREPANCY = 1.1  # Morozov's tau: how far above the noise a residual is good enough


@dataclass(frozen=True)
class Penalty:
    """sum(weight * |x + h - x0|^2), for one block of the unknowns."""

    weight: np.ndarray | float
    offset: np.ndarray  # x - x0
    preconditioner: np.ndarray | float = 1.0


def newton_step(
    derivative: Derivative,
    penalties: Sequence[Penalty],
    iterations: int,
    tolerance: float = 0.0,
    least_curvature: float = 0.0,
    discrepancy: bool = False,
) -> Blocks:
    """Solves (G'* G' + weight) h = G'* (y - G(x)) - weight (x - x0) by conjugate gradients.

    least_curvature: if given, the last iteration spares the operator that would measure
    |G' h|^2 / |h|^2. It takes the value of the iteration before, but at least this.
    discrepancy: whether to stop once the linearised residual is down to the noise.
    """
    step = [np.zeros_like(block) for block in derivative.gradient]
    for gained in _conjugate_gradients(
        step, derivative, penalties, iterations, tolerance, least_curvature
    ):
        if discrepancy and is_down_to_noise(derivative, gained + _added_penalty(penalties, step)):
            break
    return step


def _conjugate_gradients(
    step: Blocks,
    derivative: Derivative,
    penalties: Sequence[Penalty],
    iterations: int,
    tolerance: float,
    least_curvature: float,
) -> Iterator[float]:
    """Adds to `step`. Between iterations it yields by how much the cost has fallen."""
    rest = [
        g - weighted(p.offset, p.weight)
        for g, p in zip(derivative.gradient, penalties, strict=True)
    ]
    direction: Blocks = []
    first = before = quotient = gained = 0.0
    for iteration in range(iterations):
        descent = [weighted(r, p.preconditioner) for r, p in zip(rest, penalties, strict=True)]
        size = sum(map(dot, rest, descent))
        first = first or size
        if size <= tolerance**2 * first:
            break
        for new, old in zip(descent, direction, strict=False):
            add_scaled(new, size / before, old)
        direction, before = descent, size
        penalised = [weighted(d, p.weight) for d, p in zip(direction, penalties, strict=True)]
        is_last = iteration == iterations - 1
        if is_last and least_curvature:
            curvature = max(quotient, least_curvature) * sum(map(dot, direction, direction))
        else:
            curvature, normal = derivative.normal(direction)
            if least_curvature and iteration == iterations - 2:
                quotient = curvature / (sum(map(dot, direction, direction)) or 1)
        curvature += sum(map(dot, direction, penalised))
        if curvature <= 0:
            break
        length = size / curvature
        for block, d in zip(step, direction, strict=True):
            add_scaled(block, length, d)
        gained += length * size
        if is_last:
            break
        yield gained
        for block, by_data, by_penalty in zip(rest, normal(), penalised, strict=True):
            add_scaled(block, -length, by_data)
            add_scaled(block, -length, by_penalty)


def _added_penalty(penalties: Sequence[Penalty], step: Blocks) -> float:
    pairs = zip(penalties, step, strict=True)
    return sum(dot(weighted(h, p.weight), h + 2 * p.offset) for p, h in pairs)


def is_down_to_noise(derivative: Derivative, explained: float = 0.0) -> bool:
    """The discrepancy principle. explained: the part of the misfit that a step has removed."""
    noise_energy = sum(term.noise_energy for term in derivative.terms)
    return derivative.misfit - explained <= _DISCREPANCY**2 * noise_energy


def irgnm(
    terms: Sequence[Term],
    basis: CoilBasis,
    previous: tuple[np.ndarray, np.ndarray],
    recipe: NewtonRecipe,
    discrepancy: bool = False,
) -> tuple[np.ndarray, Blocks]:
    """The image, and coil coefficients for each term. With one term this is NLINV, otherwise AME.

    previous: the image and coil coefficients to start from. Damped, they are also the prior x0.
    """
    estimate = [previous[0], *[previous[1]] * len(terms)]
    prior = [recipe.damping * block for block in estimate]
    support = terms[0].support
    for n in range(recipe.steps):
        image, *coils = estimate
        derivative = Derivative(terms, image, [basis.expand(each) for each in coils], basis)
        if discrepancy and n and is_down_to_noise(derivative):
            break
        alpha = recipe.alpha * recipe.reduction**n
        coil_alpha = alpha * recipe.coil_alpha
        preconditioner = 1 / (basis.curvature + coil_alpha) if recipe.precondition else 1.0
        penalties = [Penalty(alpha / support, image - prior[0], support)]
        penalties += [Penalty(coil_alpha, each - prior[1], preconditioner) for each in coils]
        step = newton_step(derivative, penalties, recipe.iterations, recipe.tolerance)
        estimate = [block + change for block, change in zip(estimate, step, strict=True)]
    return estimate[0], estimate[1:]
