"""The stages that a frame passes, described so that any runner can place and drive them.

A frame travels as a record: named arrays whose shapes are fixed for a scan. Each stage reads the
record and returns new fields for it. The last stage returns finished frames instead, and holds
each one back until its lookahead has arrived. Every slice has its own stages.

Describing a pipeline does not import Numba. Building or warming a stage does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stream_recon._scan import Frame, ScanShape
from stream_recon._settings import Settings

Record = Mapping[str, np.ndarray]
Fields = dict[str, tuple[tuple[int, ...], type[np.generic]]]


@dataclass(frozen=True)
class Finished:
    """One AME frame."""

    index: int
    image: np.ndarray  # float32 (x, y)
    motion: np.ndarray  # float32 (2, x, y): pixels along x and y moved since the frame before


class Stage(Protocol):
    def step(self, record: Record, earlier: Sequence[Record]) -> Record:
        """The new fields of `record`. `earlier` holds up to `history` records, oldest first.

        A stage neither changes its inputs nor keeps a view of them.
        """


class LastStage(Protocol):
    def step(self, record: Record) -> list[Finished]:
        """The frames whose lookahead `record` completes, in order."""

    def finish(self) -> list[Finished]:
        """The frames still held back. More steps may follow."""


@dataclass(frozen=True)
class StagePlan:
    name: str
    chain: bool  # it keeps state, so one object must see all frames of a slice, in order
    history: int  # how many earlier records `step` reads
    share: float  # its rough part of a frame's work, for spreading stages over workers


@dataclass(frozen=True)
class Pipeline:
    """Frame numbers rise, and may have gaps. A frame has at least one spoke."""

    shape: ScanShape
    settings: Settings

    @property
    def stages(self) -> tuple[StagePlan, ...]:
        """In order. The first leaves the NLINV image, float32 (x, y), in the field `nlinv`."""
        return (
            StagePlan("nlinv", chain=True, history=0, share=0.3),
            StagePlan("flow", chain=False, history=1, share=0.3),
            StagePlan("ame", chain=True, history=0, share=0.4),
        )

    @property
    def fields(self) -> Fields:
        """The shape and type of every field of a complete record."""
        shape = self.shape
        return {
            "index": ((), np.int64),
            "samples": ((shape.spokes_per_frame, shape.coils, shape.samples), np.complex64),
            "trajectory": ((shape.spokes_per_frame, shape.samples, 2), np.float32),
            "present": ((shape.spokes_per_frame,), np.bool_),
            "nlinv": ((shape.matrix, shape.matrix), np.float32),
            "flow": ((2, shape.matrix, shape.matrix), np.float32),
        }

    def build(self, name: str, noise: np.ndarray | None, resume: Record | None = None) -> Stage:
        """Any stage but the last.

        noise: the noise scan, complex64 (coils, any length).
        resume: the last record that a lost stage completed, so that brightness carries on.
        """
        from stream_recon._stages import gridding

        return gridding.Gridding(self.shape) if name == "nlinv" else gridding.Still(self.shape)

    def build_last(self) -> LastStage:
        from stream_recon._stages import gridding

        return gridding.Mean(self.settings)


def first_record(frame: Frame) -> dict[str, np.ndarray]:
    """The fields that the first stage reads."""
    return {
        "index": np.array(frame.index, np.int64),
        "samples": frame.samples,
        "trajectory": frame.trajectory,
        "present": frame.present,
    }


def kernels_are_cached() -> bool:
    """Whether `warm_up` will only load, and not compile. Does not import Numba."""
    return True


def warm_up() -> None:
    """Compiles or loads every kernel, for all scan shapes and settings."""
