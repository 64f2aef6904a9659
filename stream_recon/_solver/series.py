"""Consecutive frames as one problem. With phi the flow and D the steps between pixels, it minimises

    sum over t of |G_t(x_t) - y_t|^2
        + sum(temporal * |x_t - phi_t(x_t-1)|^2 + spatial * |D x_t|^2 + dark * |x_t|^2)

Each pixel's three weights fall as their own terms rise above the noise, so that real change, edges
and tissue cost little. Every round finds the flows, the motion within each frame, and the weights
anew from the images, and then takes some conjugate gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stream_recon._numerics.arithmetic import add_scaled, dot, weighted
from stream_recon._numerics.bilinear import invert, resample
from stream_recon._numerics.differences import add_diffusion, squared_steps
from stream_recon._numerics.filters import smooth
from stream_recon._numerics.flow import brightest, estimate_flow, magnitudes
from stream_recon._numerics.warp import CRISP, warp, warp_adjoint
from stream_recon._presets import SeriesRecipe
from stream_recon._solver.derivative import Blocks, Derivative
from stream_recon._solver.gauss_newton import is_down_to_noise
from stream_recon._solver.operators import Term
from stream_recon._solver.refine import local_energy
from stream_recon._solver.within_frame import steadied

_REACH_PX = 1.0  # over which each weight's term is averaged
_CALM_REACH_PX = 2.0
_CALMING_SWEEPS = 3
_LOPSIDED = 30  # a ratio of energies
_MOTION_NODES = 4
_DATA_CURVATURE = 0.3  # a typical eigenvalue of G* G


@dataclass
class SeriesFrame:
    """`solve_series` improves `image` and `flow`."""

    index: int
    term: Term
    spoke_times: tuple[float, ...]  # as `steadied` takes them
    span_frames: float  # the time that the spokes take
    maps: np.ndarray
    image: np.ndarray
    flow: np.ndarray  # deforms the frame before into this one


def solve_series(
    frames: Sequence[SeriesFrame], noise: float, recipe: SeriesRecipe, discrepancy: bool
) -> None:
    tissue = np.median([brightest(np.abs(frame.image)) for frame in frames])
    variance = float(noise**2 + (recipe.least_noise * tissue) ** 2)
    for n in range(recipe.rounds if variance else 0):
        for sooner, later in pairwise(frames if n else []):
            images = magnitudes(sooner.image, later.image)
            later.flow = estimate_flow(*images, recipe.flow, later.flow)
        inverses = [invert(frame.flow) for frame in frames]
        terms = [_steadied(frames, inverses, t) for t in range(len(frames))]
        derivatives = [
            Derivative([term], frame.image, [frame.maps])
            for term, frame in zip(terms, frames, strict=True)
        ]
        if discrepancy and n and all(map(is_down_to_noise, derivatives)):
            break
        penalty = _Penalty(frames, inverses, variance, recipe)
        _descend([frame.image for frame in frames], derivatives, penalty, recipe.iterations)
    for _ in range(_CALMING_SWEEPS if variance and recipe.steadiness else 0):
        _calm([frame.image for frame in frames], recipe.steadiness**2 * variance)


def _calm(images: Blocks, threshold: float) -> None:
    """Averages consecutive images in place, where their difference has less energy than this."""
    steps = [later - sooner for sooner, later in pairwise(images)]
    for t, step in enumerate(steps):
        pull = weighted(step, threshold / 3 / (local_energy(step, _CALM_REACH_PX) + threshold))
        images[t] += pull
        images[t + 1] -= pull


def _steadied(frames: Sequence[SeriesFrame], inverses: Blocks, t: int) -> Term:
    """Both the path of the tissue and its signal are interpolated between the neighbours."""
    own, image = frames[t], frames[t].image
    flows, slopes, times = [], [], []
    for other in (n for n in (t - 1, t + 1) if 0 <= n < len(frames)):
        there, back = (
            (inverses[t], own.flow) if other < t else (frames[other].flow, inverses[other])
        )
        times.append(frames[other].index - own.index)
        flows.append(there / times[-1])
        slopes.append((warp(frames[other].image, back, CRISP) - image) / times[-1])
    if not times:
        return own.term
    # Van Albada's limiter: beside a sudden change, the calmer side tells the slope.
    sooner, later = (local_energy(each, _REACH_PX) + 1e-20 for each in (slopes[0], slopes[-1]))
    slope = (slopes[0] * later + slopes[-1] * sooner) / (sooner + later)
    # Nor is a flow to be trusted where it leaves far more unexplained than the other one does.
    sooner, later = smooth(sooner, _CALM_REACH_PX), smooth(later, _CALM_REACH_PX)
    turn = flows[-1] - flows[0]
    first = flows[0] + turn * (sooner / (sooner + _LOPSIDED * later))
    last = flows[-1] - turn * (later / (later + _LOPSIDED * sooner))

    def image_at(time: float) -> np.ndarray:
        time *= own.span_frames
        share = (time - times[0]) / (times[-1] - times[0] or 1)
        return warp(image + time * slope, time * (first + share * (last - first)), CRISP)

    return steadied(own.term, own.maps, image_at, own.spoke_times, _MOTION_NODES)


class _Penalty:
    """The second line of the formula, with the weights that the present images give."""

    def __init__(
        self, frames: Sequence[SeriesFrame], inverses: Blocks, variance: float, recipe: SeriesRecipe
    ) -> None:
        self._flows = [frame.flow for frame in frames[1:]]
        self._temporal, self._spatial, self._dark = [], [], []
        for sooner, later in pairwise(frames):
            change = local_energy(later.image - warp(sooner.image, later.flow, CRISP), _REACH_PX)
            self._temporal.append(recipe.temporal / np.sqrt(change / variance + recipe.calm**2))
        for frame in frames:
            steps = smooth(squared_steps(frame.image), _REACH_PX / 2)
            self._spatial.append(recipe.spatial / (steps / variance + 1))
            self._dark.append(recipe.dark / (local_energy(frame.image, _REACH_PX) / variance + 1))
        # Along each pixel's path the normal equations are nearly tridiagonal. These factor them.
        self._carried, self._inverse_diagonal = [], []
        known: np.ndarray | float = 0.0
        for t, (spatial, dark) in enumerate(zip(self._spatial, self._dark, strict=True)):
            known = known + _DATA_CURVATURE + 2 * spatial + dark
            if t == len(self._flows):
                self._inverse_diagonal.append(1 / known)
                break
            link = resample(self._temporal[t], inverses[t + 1])
            self._inverse_diagonal.append(1 / (known + link))
            self._carried.append(link / (known + link))
            known = resample(known * self._carried[t], self._flows[t])

    def add_gradient(self, images: Blocks, totals: Blocks) -> Blocks:
        for t, (image, total) in enumerate(zip(images, totals, strict=True)):
            add_diffusion(image, self._spatial[t], total)
            total += weighted(image, self._dark[t])
        for t, (flow, weights) in enumerate(zip(self._flows, self._temporal, strict=True)):
            pull = weighted(images[t + 1] - warp(images[t], flow, CRISP), weights)
            totals[t + 1] += pull
            totals[t] -= warp_adjoint(pull, flow, CRISP)
        return totals

    def preconditioned(self, gradients: Blocks) -> Blocks:
        """A sweep forwards along the flows, and its adjoint backwards."""
        sums = [gradients[0]]
        for gradient, flow, carried in zip(gradients[1:], self._flows, self._carried, strict=True):
            sums.append(gradient + warp(weighted(sums[-1], carried), flow, CRISP))
        result = list(map(weighted, sums, self._inverse_diagonal))
        for t in reversed(range(len(self._flows))):
            later = warp_adjoint(result[t + 1], self._flows[t], CRISP)
            result[t] += weighted(later, self._carried[t])
        return result


def _descend(
    images: Blocks, derivatives: Sequence[Derivative], penalty: _Penalty, iterations: int
) -> None:
    """Conjugate gradients, in place."""
    gradients = penalty.add_gradient(images, [-each.gradient[0] for each in derivatives])
    direction: Blocks = []
    before = 0.0
    for iteration in range(iterations):
        ascent = penalty.preconditioned(gradients)
        if (size := sum(map(dot, gradients, ascent))) <= 0:
            return
        for new, old in zip(ascent, direction, strict=False):
            add_scaled(new, size / before, old)
        direction, before = ascent, size
        by_penalty = penalty.add_gradient(direction, [np.zeros_like(d) for d in direction])
        by_data = [each.normal([d]) for each, d in zip(derivatives, direction, strict=True)]
        length = size / (sum(map(dot, direction, by_penalty)) + sum(part for part, _ in by_data))
        for t, image in enumerate(images):
            add_scaled(image, -length, direction[t])
            if iteration < iterations - 1:
                add_scaled(gradients[t], -length, by_penalty[t] + by_data[t][1]()[0])
