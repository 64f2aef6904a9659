"""A scan's sizes, their limits, and its data: a spoke, a frame, and a finished frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stream_recon._acquisition.placement import Placement
from stream_recon._acquisition.sets import ONE_SET, Sets
from stream_recon._errors import InputError

MIN_MATRIX = 32
MAX_MATRIX = 384
MAX_COILS = 256
MIN_SAMPLES = 8
MAX_SAMPLES = 16384
MAX_SPOKES_PER_FRAME = 2048
MAX_FRAME_BYTES = 256 << 20
MAX_SLICES = 32
MAX_NOISE_BYTES = 64 << 20

Record = Mapping[str, np.ndarray]  # a frame on its way through the stages: see `Pipeline.fields`


@dataclass(frozen=True)
class ScanShape:
    """The sizes that hold for every frame and slice of a scan."""

    matrix: int
    coils: int
    samples: int
    spokes_per_frame: int  # of all sets together
    sets: Sets = ONE_SET

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("matrix", self.matrix, MIN_MATRIX, MAX_MATRIX),
            ("number of coils", self.coils, 1, MAX_COILS),
            ("number of samples in a spoke", self.samples, MIN_SAMPLES, MAX_SAMPLES),
            ("number of spokes in a frame", self.spokes_per_frame, 1, MAX_SPOKES_PER_FRAME),
        ):
            if not low <= value <= high:
                raise InputError(f"the {name} must be from {low} to {high}, not {value}")
        if self.matrix % 2:
            raise InputError(f"the matrix must be even, not {self.matrix}")
        if self.spokes_per_frame % self.sets.count:
            raise InputError(
                f"{self.sets.count} sets cannot share a frame of {self.spokes_per_frame} spokes"
            )
        if self.frame_bytes > MAX_FRAME_BYTES:
            raise InputError(
                f"a frame would hold {self.frame_bytes >> 20} MiB of samples, "
                f"and the limit is {MAX_FRAME_BYTES >> 20} MiB"
            )

    @property
    def spokes_per_set(self) -> int:
        return self.spokes_per_frame // self.sets.count

    def places(self, set_number: int) -> slice:
        return self.sets.places(set_number, self.spokes_per_frame)

    def times(self, set_number: int) -> tuple[float, ...]:
        return self.sets.times(set_number, self.spokes_per_frame)

    @property
    def frame_bytes(self) -> int:
        return 8 * self.spokes_per_frame * self.coils * self.samples


class Spoke(NamedTuple):
    scan: str
    number: int  # `index` on the wire: counts a slice's spokes from 0
    data: np.ndarray  # complex64 (coils, samples)
    trajectory: np.ndarray  # float32 (samples, 2)
    slice: int = 0
    acquired_ns: int | None = None
    placement: Placement | None = None


class LateSpoke(NamedTuple):
    """A good spoke for which its frame had no more time or room. It can still be recorded."""

    slice: int
    frame: int
    place: int  # among those of its set in the frame
    data: np.ndarray
    trajectory: np.ndarray
    placement: Placement | None
    set: int = 0


@dataclass(frozen=True)
class Frame:
    """The spokes of one frame, in the order of their measurement. Absent spokes hold zeros."""

    index: int
    samples: np.ndarray  # complex64 (spokes, coils, samples)
    trajectory: np.ndarray  # float32 (spokes, samples, 2), in cycles per field of view
    present: np.ndarray  # bool (spokes,)
    slice: int = 0
    placement: Placement | None = None  # of its middle spoke
    time_ms: float | None = None  # from the start of the scan


def joined_frame(by_set: Sequence[Frame | None], shape: ScanShape) -> Frame:
    """One frame of all sets. None is a set without spokes, and others may have too few."""
    spokes = shape.spokes_per_frame
    samples = np.zeros((spokes, shape.coils, shape.samples), np.complex64)
    trajectory, present = np.zeros((spokes, shape.samples, 2), np.float32), np.zeros(spokes, bool)
    for number, part in enumerate(by_set):
        if part:
            own = np.arange(spokes)[shape.places(number)][: len(part.present)]
            samples[own], trajectory[own], present[own] = (
                part.samples,
                part.trajectory,
                part.present,
            )
    first = next(filter(None, by_set))
    return replace(first, samples=samples, trajectory=trajectory, present=present)


@dataclass(frozen=True)
class Finished:
    """One frame that has left the pipeline, with the fields that the last stage writes."""

    index: int
    fields: Record

    @property
    def image(self) -> np.ndarray:
        return self.fields["image"]


def default_matrix(trajectory: np.ndarray) -> int:
    """The even number nearest to twice the largest radius of a trajectory (..., 2)."""
    return 2 * round(float(np.linalg.norm(trajectory, axis=-1).max()))
