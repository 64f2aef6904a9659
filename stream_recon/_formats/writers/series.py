"""A scan's images, kept on disk until the last has come and their number and range are known."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from stream_recon._formats.metadata import Metadata, Placement

_PRESENT = b"\1"
_DISPLAY_PERCENTILE = 99.9


class Series(contextlib.ExitStack):
    """Its files have no name, so that not even a killed process leaves them behind."""

    def __init__(self, folder: Path, metadata: Metadata, kind: str) -> None:
        super().__init__()
        self.metadata, self.kind = metadata, kind
        self.dtype = np.dtype("<c8" if kind == "complex" else "<f4")
        self.size = (0, 0)
        self.frame_count = 0
        self.image_count = 0
        self.peak = 0.0
        self.display_level = 0.0  # what to show as white: a few bright pixels may lie above it
        self._folder = folder
        self._files: dict[int, IO[bytes]] = {}

    def add(self, slice_number: int, index: int, image: np.ndarray) -> None:
        """image: (x, y). Images may come in any order."""
        image = np.asarray(image, self.dtype)
        if self._files and image.shape != self.size:
            raise ValueError(f"an image has the shape {image.shape}, the first {self.size}")
        self.size = (image.shape[0], image.shape[1])
        if slice_number not in self._files:
            file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._files[slice_number] = self.enter_context(file)
        self._seek(slice_number, index).write(_PRESENT + image.tobytes())
        self.frame_count = max(self.frame_count, index + 1)
        self.image_count += 1
        finite = np.nan_to_num(image.real, posinf=0)
        self.peak = max(self.peak, float(finite.max()))
        level = float(np.percentile(finite, _DISPLAY_PERCENTILE))
        self.display_level = max(self.display_level, level)

    @property
    def slices(self) -> list[int]:
        return sorted(self._files)

    @property
    def pixel_mm(self) -> tuple[float, float]:
        """1 where the field of view is unknown."""
        fov_mm = self.metadata.fov_mm or self.size
        return fov_mm[0] / self.size[0], fov_mm[1] / self.size[1]

    def corner_mm(self, placement: Placement) -> np.ndarray:
        """Where the middle of the pixel (0, 0) lies."""
        offset_mm = np.array(self.size) // 2 * self.pixel_mm
        return placement.centre_mm - offset_mm @ [placement.x_direction, placement.y_direction]

    def image(self, slice_number: int, index: int) -> np.ndarray:
        """(x, y), and zeros for a frame that is missing."""
        image = self._read(slice_number, index)
        return np.zeros(self.size, self.dtype) if image is None else image

    def present(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """(slice, frame number, image) for the images that came, in the order of time."""
        for index in range(self.frame_count):
            for slice_number in self.slices:
                if (image := self._read(slice_number, index)) is not None:
                    yield slice_number, index, image

    def _read(self, slice_number: int, index: int) -> np.ndarray | None:
        file = self._seek(slice_number, index)
        if file.read(1) != _PRESENT:
            return None
        return np.frombuffer(file.read(self._image_bytes), self.dtype).reshape(self.size)

    def _seek(self, slice_number: int, index: int) -> IO[bytes]:
        file = self._files[slice_number]
        file.seek(index * (len(_PRESENT) + self._image_bytes))
        return file

    @property
    def _image_bytes(self) -> int:
        return self.dtype.itemsize * self.size[0] * self.size[1]
