"""The arithmetic of an image's conjugate gradients, with a gain for each pixel as both the
preconditioner and the inverse of the penalty. Each kernel passes over its arrays once.

Complex images come as their float32 pairs, and all arrays are flat.
"""

import numpy as np

from stream_recon._numerics.jit import kernel

_F = np.float32
_FLAT = "f4[::1]"


@kernel(f"UniTuple(f4, 2)({_FLAT}, {_FLAT}, f4, {_FLAT}, {_FLAT})")
def turn(
    rest: np.ndarray, gain: np.ndarray, memory: float, heading: np.ndarray, direction: np.ndarray
) -> tuple[float, float]:
    """heading = rest + memory * heading, and direction = gain * heading.

    Returns |direction|^2 and its penalty, sum(|direction|^2 / gain).
    """
    energy = penalty = _F(0)
    for n in range(len(gain)):
        real = rest[2 * n] + memory * heading[2 * n]
        imaginary = rest[2 * n + 1] + memory * heading[2 * n + 1]
        heading[2 * n], heading[2 * n + 1] = real, imaginary
        direction[2 * n], direction[2 * n + 1] = gain[n] * real, gain[n] * imaginary
        share = gain[n] * (real * real + imaginary * imaginary)
        energy, penalty = energy + gain[n] * share, penalty + share
    return energy, penalty  # type: ignore[return-value]


@kernel(f"f4({_FLAT}, {_FLAT}, f4, {_FLAT}, f4, {_FLAT})")
def lessen(
    rest: np.ndarray, gain: np.ndarray, length: float, normal: np.ndarray, alpha: float,
    heading: np.ndarray,
) -> float:  # fmt: skip
    """rest -= length * (normal + alpha * heading). Returns sum(gain * |rest|^2)."""
    size = _F(0)
    for n in range(len(gain)):
        real = rest[2 * n] - length * (normal[2 * n] + alpha * heading[2 * n])
        imaginary = rest[2 * n + 1] - length * (normal[2 * n + 1] + alpha * heading[2 * n + 1])
        rest[2 * n], rest[2 * n + 1] = real, imaginary
        size += gain[n] * (real * real + imaginary * imaginary)
    return size  # type: ignore[return-value]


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
