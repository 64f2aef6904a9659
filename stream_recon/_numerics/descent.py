"""The arithmetic of an image's conjugate gradients, with a gain for each pixel as both the
preconditioner and the inverse of the penalty. Each kernel passes over its arrays once.

Complex images come as their float32 pairs, and all arrays are flat.
"""

from typing import Any

import numpy as np

from stream_recon._numerics.jit import helper, kernel

_F = np.float32
_FLAT = "f4[::1]"


@helper
def _turned(rest: Any, gain: Any, memory: Any, direction: Any, remembers: bool) -> tuple[Any, Any]:
    energy = penalty = _F(0)
    for n in range(len(gain)):
        real, imaginary = rest[2 * n], rest[2 * n + 1]
        if remembers:
            weight = memory / gain[n]
            real += weight * direction[2 * n]
            imaginary += weight * direction[2 * n + 1]
        direction[2 * n], direction[2 * n + 1] = gain[n] * real, gain[n] * imaginary
        share = gain[n] * (real * real + imaginary * imaginary)
        energy, penalty = energy + gain[n] * share, penalty + share
    return energy, penalty


@kernel(f"UniTuple(f4, 2)({_FLAT}, {_FLAT}, f4, {_FLAT})")
def turn(
    rest: np.ndarray, gain: np.ndarray, memory: float, direction: np.ndarray
) -> tuple[float, float]:
    """direction = gain * rest + memory * direction. Without memory, it may hold anything.

    Returns |direction|^2 and its penalty, sum(|direction|^2 / gain).
    """
    if memory:
        return _turned(rest, gain, memory, direction, True)
    return _turned(rest, gain, memory, direction, False)


@kernel(f"f4({_FLAT}, {_FLAT}, f4, {_FLAT}, f4, {_FLAT})")
def lessen(
    rest: np.ndarray, gain: np.ndarray, length: float, normal: np.ndarray, alpha: float,
    direction: np.ndarray,
) -> float:  # fmt: skip
    """Overwrites `normal` with the new rest: rest - length * (normal + alpha * direction / gain).

    Returns the sum of gain times its square.
    """
    size = _F(0)
    for n in range(len(gain)):
        weight = alpha / gain[n]
        real = rest[2 * n] - length * (normal[2 * n] + weight * direction[2 * n])
        imaginary = rest[2 * n + 1] - length * (normal[2 * n + 1] + weight * direction[2 * n + 1])
        normal[2 * n], normal[2 * n + 1] = real, imaginary
        size += gain[n] * (real * real + imaginary * imaginary)
    return size  # type: ignore[return-value]


@kernel(f"void({_FLAT}, {_FLAT}, f4, {_FLAT})")
def complete(step: np.ndarray, prior: np.ndarray, share: float, broad: np.ndarray) -> None:
    """step += prior + share * broad."""
    for n in range(len(step)):
        step[n] += prior[n] + share * broad[n]


@kernel(f"void({_FLAT}, {_FLAT}, {_FLAT}, f4, f4, {_FLAT})")
def share_out(
    change: np.ndarray, edges: np.ndarray, near: np.ndarray, variance: float, part: float,
    gain: np.ndarray,
) -> None:  # fmt: skip
    """The gain: change over variance, with a part of it moved to edges above those near them."""
    for n in range(len(gain)):
        moved = part * (edges[n] + variance) / (near[n] + variance)
        gain[n] = change[n] / variance * (moved + _F(1) - part) + _F(1e-9)


@kernel(f"void({_FLAT}, f4, f4)")
def saturate(change: np.ndarray, half_way: float, most: float) -> None:
    """change = most * change / (change + half_way)."""
    for n in range(len(change)):
        change[n] = most * change[n] / (change[n] + half_way)
