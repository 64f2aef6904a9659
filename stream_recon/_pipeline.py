"""The stages that a frame passes, described so that any runner can place and drive them.

A frame travels as a record: named arrays whose shapes are fixed for a scan. Each stage reads the
record and returns new fields for it. The last stage returns finished frames instead, and holds
each one back until its lookahead has arrived. Every slice has its own stages.

Describing a pipeline does not import Numba. Building or warming a stage does.
"""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stream_recon import _kernel_cache
from stream_recon._presets import (
    COIL_TERMS,
    RECIPES,
    Recipe,
    RecursiveRecipe,
    SeriesRecipe,
    modelled_side,
)
from stream_recon._scan import Frame, Record, ScanShape
from stream_recon._settings import Settings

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
    """Frame numbers rise, and may have gaps. A frame has at least one spoke.

    is_stored: whether all frames are there already, so that nobody waits for the first images.
    """

    shape: ScanShape
    settings: Settings
    is_stored: bool = False

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.settings.preset]

    @property
    def _is_recursive(self) -> bool:
        return isinstance(self.recipe.scheme, RecursiveRecipe)

    @property
    def series(self) -> SeriesRecipe | None:
        """How the last stage solves for many frames at once, if it does."""
        scheme, (first, last) = self.recipe.scheme, self.settings.window
        applies = self.is_stored and first < 0 < last
        return scheme.series if applies and isinstance(scheme, RecursiveRecipe) else None

    @property
    def flow_counts(self) -> tuple[int, int]:
        """From how many earlier frames flows lead to each frame, and to how many they lead back."""
        first, last = self.settings.window
        return (1, 0) if self._is_recursive else (max(last, 1), -first)

    @property
    def stages(self) -> tuple[StagePlan, ...]:
        """In order. The first leaves the NLINV image, float32 (x, y), in the field `nlinv`."""
        passes = self.settings._pass_count
        if self.series:
            work = {"nlinv": 0.04, "flow": 0.03, "forward": 0.07, "ame": 0.86 * passes}
        elif self._is_recursive:
            work = {"nlinv": 0.37, "flow": 0.12, "forward": 0.32, "ame": 0.19 + 0.63 * (passes - 1)}
        else:
            work = {"nlinv": 0.16, "flow": 0.04, "ame": 0.8 * passes}
        return tuple(
            StagePlan(
                name,
                chain=name != "flow",
                history=max(self.flow_counts) if name == "flow" else 0,
                share=part / sum(work.values()),
            )
            for name, part in work.items()
        )

    @property
    def fields(self) -> Fields:
        """The shape and type of every field of a complete record."""
        shape, side = self.shape, modelled_side(self.shape.matrix)
        spokes, samples = shape.spokes_per_frame, shape.samples
        virtual_coils = min(shape.coils, self.recipe.operators.virtual_coils)
        blocks = -(-virtual_coils // 8)
        flows_here, flows_back = self.flow_counts
        fields: Fields = {
            "index": ((), np.int64),
            "samples": ((spokes, shape.coils, samples), np.complex64),
            "trajectory": ((spokes, samples, 2), np.float32),
            "present": ((spokes,), np.bool_),
            "virtual": ((spokes, virtual_coils, samples), np.complex64),
            "positions": ((spokes, samples, 2), np.float32),  # the trajectory with its delays
            "areas": ((spokes, samples), np.float32),  # of k-space, and 0 for unused samples
            "sample_step": ((), np.float64),  # in cycles per field of view
            "scale": ((), np.float64),  # of `virtual` over `samples`
            "noise": ((2,), np.float64),  # in `virtual`: by the data, and by any noise scan
            "eddy": ((5,), np.float64),  # gradient delays and phases
            "estimate": ((side, side), np.complex64),  # times the coils' root sum of squares
            "coils": ((blocks, COIL_TERMS, COIL_TERMS, 16), np.float32),
            "is_start": ((), np.bool_),  # whether the frames before say nothing about this one
            "nlinv": ((shape.matrix, shape.matrix), np.float32),
            "flows_here": ((flows_here, 2, side, side), np.float32),
            "flows_back": ((flows_back, 2, side, side), np.float32),
        }
        if self._is_recursive:
            fields["filtered"] = fields["expected"] = fields["estimate"]
            fields["change"] = ((side, side), np.float32)
            fields["steadied"] = ((blocks, spokes * samples, 16), np.float32)
        return fields

    def build(self, name: str, noise: np.ndarray | None, resume: Record | None = None) -> Stage:
        """Any stage but the last.

        noise: the noise scan, complex64 (coils, any length).
        resume: the last record that a lost stage completed, so that the gradient delays carry on.
        """
        from stream_recon._stages import assembly

        return assembly.build(self, name, noise, resume)

    def build_last(self) -> LastStage:
        from stream_recon._stages import assembly

        return assembly.build_last(self)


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
    return _kernel_cache.is_complete()


def warm_up() -> None:
    """Compiles or loads every kernel, for all scan shapes and settings."""
    importlib.import_module("stream_recon._stages.assembly")
