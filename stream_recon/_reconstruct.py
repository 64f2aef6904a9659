"""The public ways to reconstruct in one process: a whole scan, or frame by frame."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_recon._errors import InputError
from stream_recon._inline import InlineRunner
from stream_recon._pipeline import Pipeline
from stream_recon._scan import Frame, ScanShape, default_matrix
from stream_recon._settings import Settings


class Reconstructor:
    """Reconstructs one slice, frame by frame, with the same arithmetic as the server.

    matrix: the images' side. By default, from the first frame's trajectory.
    noise: a noise scan (coils, any length), for prewhitening.
    settings: a `Settings` object. Keywords, such as `preset="paper"`, replace its values.
    """

    _is_stored = False

    def __init__(
        self,
        *,
        matrix: int | None = None,
        noise: ArrayLike | None = None,
        settings: Settings | None = None,
        **changes: Any,
    ) -> None:
        self._settings = Settings(**{**dict(settings or {}), **changes})
        self._matrix = None if matrix is None else _whole_number(matrix, "matrix")
        self._noise = None if noise is None else _finite(noise, np.complex64, "the noise scan")
        self._runner: InlineRunner | None = None
        self._frames = 0

    def step(self, samples: ArrayLike, trajectory: ArrayLike) -> list[tuple[int, np.ndarray]]:
        """Takes the next frame, and returns (frame number, image (x, y)) for those it finishes.

        samples: (spokes, coils, samples). Later frames may have fewer spokes than the first.
        trajectory: (spokes, samples, 2), in cycles per field of view.
        A frame that is refused changes nothing.
        """
        data = _finite(samples, np.complex64, f"the samples of frame {self._frames}")
        k = _finite(trajectory, np.float32, f"the trajectory of frame {self._frames}")
        if data.ndim != 3 or k.shape != (len(data), data.shape[-1], 2) or not data.size:
            raise InputError(
                "a frame needs samples (spokes, coils, samples) and a trajectory "
                f"(spokes, samples, 2), not {data.shape} and {k.shape}"
            )
        runner = self._runner or self._start(data, k)
        spokes = self._shape.spokes_per_frame
        if data.shape[1:] != (self._shape.coils, self._shape.samples) or len(data) > spokes:
            first = (spokes, self._shape.coils, self._shape.samples)
            raise InputError(f"frame {self._frames} has the shape {data.shape}, the first {first}")
        padding = ((0, spokes - len(data)), (0, 0), (0, 0))
        present = np.arange(spokes) < len(data)
        frame = Frame(self._frames, np.pad(data, padding), np.pad(k, padding), present)
        self._frames += 1
        return runner.step(frame)

    def finish(self) -> list[tuple[int, np.ndarray]]:
        """The frames that were still waiting for their lookahead."""
        return self._runner.finish() if self._runner else []

    def _start(self, data: np.ndarray, k: np.ndarray) -> InlineRunner:
        spokes, coils, samples = data.shape
        if self._noise is not None and (self._noise.ndim != 2 or len(self._noise) != coils):
            raise InputError(
                f"the noise scan must have the shape ({coils}, any length), not {self._noise.shape}"
            )
        matrix = default_matrix(k) if self._matrix is None else self._matrix
        self._shape = ScanShape(matrix, coils, samples, spokes)
        pipeline = Pipeline(self._shape, self._settings, self._is_stored)
        self._runner = InlineRunner(pipeline, self._noise)
        return self._runner


class _StoredReconstructor(Reconstructor):
    _is_stored = True


def reconstruct(
    samples: ArrayLike,
    trajectory: ArrayLike,
    method: str | None = None,
    preset: str | None = None,
    *,
    matrix: int | None = None,
    noise: ArrayLike | None = None,
    settings: Settings | None = None,
    **changes: Any,
) -> np.ndarray:
    """Magnitude images, float32 (frames, x, y), of a stored scan.

    samples: (frames, spokes, coils, samples).
    trajectory: (frames, spokes, samples, 2), in cycles per field of view.
    method: `ame` by default. preset: `realtime` by default. The rest is as in `Reconstructor`.
    Here `best` uses later frames beyond the window too, which a `Reconstructor` cannot wait for.
    """
    data, k = np.asarray(samples), np.asarray(trajectory)
    if data.ndim != 4 or k.shape != (*data.shape[:2], data.shape[-1], 2) or not data.size:
        raise InputError(
            "a scan needs samples (frames, spokes, coils, samples) and a trajectory "
            f"(frames, spokes, samples, 2), not {data.shape} and {k.shape}"
        )
    if not data.any():
        raise InputError("all samples are zero")
    named = {"method": method, "preset": preset}
    changes |= {name: value for name, value in named.items() if value is not None}
    if matrix is None:
        matrix = default_matrix(_finite(k, np.float32, "the trajectory"))
    reconstructor = _StoredReconstructor(matrix=matrix, noise=noise, settings=settings, **changes)
    images = [image for frame in zip(data, k, strict=True) for image in reconstructor.step(*frame)]
    return np.array([image for _, image in images + reconstructor.finish()])


def _whole_number(value: Any, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"the {name} must be a whole number, not {value!r}") from None


def _finite(values: ArrayLike, dtype: type[np.generic], name: str) -> np.ndarray:
    array = np.asarray(values)
    if not np.can_cast(array.dtype, dtype, "same_kind"):
        raise InputError(f"{name} cannot be of the type {array.dtype}")
    with np.errstate(over="ignore"):
        array = array.astype(dtype, order="C")
    if not np.isfinite(array).all():
        raise InputError(f"NaN or infinity in {name}")
    return array
