"""The bounded queue of one slice's frames between the frame buffer and the pool."""

import time
from collections import deque

from stream_recon._acquisition.buffer import Assembled

MAX_WAIT_S = 1.0  # with `skip`
MAX_SKIP_BYTES = 256 << 20
MAX_SKIP_FRAMES = 1024
MAX_QUEUE_BYTES = 64 << 20
MAX_QUEUE_FRAMES = 4


class Backlog:
    """lossless: its sender is to be stopped when it `is_full`, and it never drops a frame."""

    def __init__(self, lossless: bool, frame_bytes: int) -> None:
        self._lossless = lossless
        self._frame_bytes = frame_bytes
        self._waiting: deque[tuple[float, Assembled]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def append(self, assembled: Assembled) -> None:
        self._waiting.append((time.monotonic(), assembled))

    def pop(self) -> Assembled:
        return self._waiting.popleft()[1]

    def is_full(self, slices: int) -> bool:
        """slices: how many backlogs share the memory."""
        return self._lossless and self._reaches(MAX_QUEUE_FRAMES, MAX_QUEUE_BYTES // slices)

    def drop_if_behind(self, slices: int) -> list[int]:
        """The numbers of the dropped frames: all but the newest, so that long runs stay whole."""
        if self._lossless or len(self) < 2:
            return []
        overdue = time.monotonic() - self._waiting[0][0] > MAX_WAIT_S
        if not overdue and not self._reaches(MAX_SKIP_FRAMES, MAX_SKIP_BYTES // slices):
            return []
        return [self.pop().frame.index for _ in range(len(self) - 1)]

    def _reaches(self, frames: int, size_bytes: int) -> bool:
        return len(self) >= frames or len(self) * self._frame_bytes >= size_bytes
