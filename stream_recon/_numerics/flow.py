"""TV-L1 optical flow with an artefact field v, coarse to fine:

    minimise |source + grad(source).u - target + v|_1 + lambda |grad u|_1 + mu |grad v|_1

by Chambolle and Pock's primal-dual algorithm. With a tolerance, the first norm is Huber's.
"""

import numpy as np

from stream_recon._numerics.filters import resize, smooth
from stream_recon._numerics.jit import kernel
from stream_recon._numerics.total_variation import ascend, descend, zero_dual
from stream_recon._numerics.warp import resample
from stream_recon._presets import FlowRecipe

_F = np.float32
_SMALLEST_SIDE = 12
_BRIGHTEST = 0.999  # a quantile of the pixels


def brightest(magnitude: np.ndarray) -> float:
    rank = int(_BRIGHTEST * magnitude.size)
    return float(np.partition(magnitude, rank, axis=None)[rank])


def magnitudes(other: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of two complex images, scaled alike so that the brightest parts of the second are 1."""
    other, own = np.abs(other), np.abs(own)
    factor = 1 / level if (level := brightest(own)) > 0 else 0
    return other * factor, own * factor


def estimate_flow(
    source: np.ndarray, target: np.ndarray, recipe: FlowRecipe, guess: np.ndarray | None = None
) -> np.ndarray:
    """The flow u (2, side, side) for which source(x + u(x)) is target(x). Images are float32.

    guess: a flow to start from. Each level of the pyramid corrects it.
    """
    pyramid = [[smooth(image, recipe.blur_px) for image in (source, target)]]
    while len(pyramid) < len(recipe.warps) and len(pyramid[-1][0]) >= 2 * _SMALLEST_SIDE:
        pyramid.append([_halved(image) for image in pyramid[-1]])
    coarsest = len(pyramid[-1][0])
    fields = np.zeros((3, coarsest, coarsest), np.float32)
    for warps, (level_source, level_target) in reversed(
        list(zip(recipe.warps, pyramid, strict=False))
    ):
        side = len(level_source)
        fields = resize_flow(fields, side)
        known = 0 if guess is None else resize_flow(guess, side)
        fields[:2] += known
        _refine(level_source, level_target, fields, warps, recipe)
        fields[:2] -= known
    fields[:2] += known
    flow = fields[:2]
    if recipe.least_px:
        flow *= 1 - recipe.least_px**2 / np.maximum(flow[0] ** 2 + flow[1] ** 2, recipe.least_px**2)
    return flow


def _halved(image: np.ndarray) -> np.ndarray:
    return resize(smooth(image, 0.6), (len(image) + 1) // 2)


def resize_flow(fields: np.ndarray, side: int) -> np.ndarray:
    """A flow, and any further fields after its two, on a grid with another side."""
    if fields.shape[1] == side:
        return fields
    resized = np.array([resize(field, side) for field in fields])
    resized[:2] *= side / fields.shape[1]
    return resized


def _refine(
    source: np.ndarray, target: np.ndarray, fields: np.ndarray, warps: int, recipe: FlowRecipe
) -> None:
    """fields: u along x, u along y, and v in a unit that gives it the same TV weight as u."""
    stack = np.empty((3, *source.shape), np.float32)
    _with_gradient(source, stack)
    dual, flat = zero_dual(3, len(source)), fields.reshape(3, -1)
    artefact_unit = recipe.smoothness / recipe.artefact_smoothness
    for _ in range(warps):
        slope_x, slope_y, warped = resample(stack, fields[:2]).reshape(3, -1)
        offset = warped - target.reshape(-1) - slope_x * flat[0] - slope_y * flat[1]
        _iterate(
            flat, dual, offset, slope_x, slope_y, artefact_unit,
            recipe.step, 1 / recipe.smoothness, recipe.tolerance, recipe.iterations,
        )  # fmt: skip


@kernel("void(f4[:, ::1], f4[:, :, ::1])")
def _with_gradient(image: np.ndarray, stack: np.ndarray) -> None:
    side = len(image)
    for x in range(side):
        before, row, after = image[max(x - 1, 0)], image[x], image[min(x + 1, side - 1)]
        for y in range(side):
            stack[0, x, y], stack[2, x, y] = _F(0.5) * (after[y] - before[y]), row[y]
        stack[1, x, 0] = stack[1, x, side - 1] = 0
        for y in range(side - 2):
            stack[1, x, y + 1] = _F(0.5) * (row[y + 2] - row[y])


@kernel("void(f4[:, ::1], f4[:, :, ::1], f4[::1], f4[::1], f4[::1], f4, f4, f4, f4, i8)")
def _iterate(
    fields: np.ndarray,
    dual: np.ndarray,
    offset: np.ndarray,
    slope_x: np.ndarray,
    slope_y: np.ndarray,
    artefact_unit: float,
    step: float,
    data_weight: float,
    tolerance: float,
    iterations: int,
) -> None:
    ahead, push = fields.copy(), np.empty_like(offset)
    u, w, v = ahead[0], ahead[1], ahead[2]
    limit = step * data_weight
    floor = artefact_unit * artefact_unit + tolerance / limit + _F(1e-12)
    artefact_slope = np.full_like(offset, artefact_unit)
    for _ in range(iterations):
        for n in range(3):
            ascend(ahead[n], dual[n], _F(0.125) / step)
            descend(fields[n], dual[n], step, ahead[n])
        # The L1 term's proximal step: towards a zero residual, but no further than `limit`.
        for i in range(len(offset)):
            residual = offset[i] + slope_x[i] * u[i] + slope_y[i] * w[i] + artefact_unit * v[i]
            steepness = slope_x[i] * slope_x[i] + slope_y[i] * slope_y[i] + floor
            push[i] = min(max(residual / steepness, -limit), limit)
        for n, slope in enumerate((slope_x, slope_y, artefact_slope)):
            field, extrapolated = fields[n], ahead[n]
            for i in range(len(offset)):
                new = extrapolated[i] - push[i] * slope[i]
                extrapolated[i], field[i] = new + new - field[i], new
