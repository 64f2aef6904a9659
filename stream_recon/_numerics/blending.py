"""Blends of complex64 images, with a share for each pixel that follows from the local change."""

import numpy as np

from stream_recon._numerics.arithmetic import floats
from stream_recon._numerics.jit import kernel

_F = np.float32
_FLAT = "f4[::1]"


def approached(
    last: np.ndarray, goal: np.ndarray, change: np.ndarray, half_way: float
) -> np.ndarray:
    """last + (goal - last) * change / (change + half_way)."""
    result = np.empty_like(last)
    _approach(floats(last), floats(goal), floats(change), half_way, floats(result))
    return result


def add_news(
    image: np.ndarray, news: np.ndarray, unrest: np.ndarray, surprise: np.ndarray, distrust: float
) -> None:
    """With share = unrest / (unrest + distrust * surprise), overwrites `news` with
    image + share * news, and `surprise` with share * surprise."""
    _add_news(floats(image), floats(news), floats(unrest), floats(surprise), distrust)


@kernel(f"void({_FLAT}, {_FLAT}, {_FLAT}, f4, {_FLAT})")
def _approach(
    last: np.ndarray, goal: np.ndarray, change: np.ndarray, half_way: float, result: np.ndarray
) -> None:
    for n in range(len(change)):
        share, real, imaginary = change[n] / (change[n] + half_way), last[2 * n], last[2 * n + 1]
        real, imaginary = (
            real + share * (goal[2 * n] - real),
            imaginary + share * (goal[2 * n + 1] - imaginary),
        )
        result[2 * n], result[2 * n + 1] = real, imaginary


@kernel(f"void({_FLAT}, {_FLAT}, {_FLAT}, {_FLAT}, f4)")
def _add_news(
    image: np.ndarray, news: np.ndarray, unrest: np.ndarray, surprise: np.ndarray, distrust: float
) -> None:
    for n in range(len(unrest)):
        level = unrest[n] + _F(1e-12)
        share = level / (level + distrust * surprise[n])
        real, imaginary = share * news[2 * n], share * news[2 * n + 1]
        real, imaginary = image[2 * n] + real, image[2 * n + 1] + imaginary
        news[2 * n], news[2 * n + 1] = real, imaginary
        surprise[n] *= share
