"""Sliding-window gridding, which exercises the pipeline until NLINV and AME replace it."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import scipy.fft

from stream_recon._pipeline import Finished, Record
from stream_recon._scan import ScanShape
from stream_recon._settings import Settings


class Gridding:
    def __init__(self, shape: ScanShape) -> None:
        self._matrix = shape.matrix
        self._recent: deque[np.ndarray] = deque(maxlen=5)
        self._scale = 0.0

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        side, k = 2 * self._matrix, record["trajectory"]
        data = record["samples"][:, :4] * (np.linalg.norm(k, axis=-1) + 0.1)[:, None]
        x, y = np.moveaxis(np.rint(2 * k).astype(int) % side, -1, 0)
        grid = np.zeros((side, side, data.shape[1]), np.complex64)
        np.add.at(grid, (x, y), data.transpose(0, 2, 1))
        self._recent.append(grid)
        coils = scipy.fft.ifft2(sum(self._recent) / len(self._recent), axes=(0, 1))
        image = np.roll(np.linalg.norm(coils, axis=-1), side // 4, (0, 1))
        image = image[: self._matrix, : self._matrix]
        self._scale = self._scale or float(image.max())
        return {"nlinv": image / (self._scale or 1.0)}


class Still:
    def __init__(self, shape: ScanShape) -> None:
        self._matrix = shape.matrix

    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        return {"flow": np.zeros((2, self._matrix, self._matrix), np.float32)}


class Mean:
    def __init__(self, settings: Settings) -> None:
        self._lookahead = settings.lookahead
        self._held: list[Finished] = []

    def step(self, record: Record) -> list[Finished]:
        index = int(record["index"])
        self._held.append(Finished(index, record["nlinv"].copy(), record["flow"].copy()))
        due = [frame for frame in self._held if frame.index + self._lookahead <= index]
        del self._held[: len(due)]
        return due

    def finish(self) -> list[Finished]:
        due, self._held = self._held, []
        return due
