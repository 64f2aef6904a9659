"""Works out what each axis of a bare array means. Axes of length 1 mean nothing."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from stream_recon._acquisition.scan import MAX_COILS, MAX_SAMPLES, MIN_SAMPLES
from stream_recon._acquisition.trajectory import unevenness, why_not_radial
from stream_recon._errors import InputError
from stream_recon._formats.readers.array_files import Variable
from stream_recon._formats.readers.lazy_array import LazyArray, corner

SAMPLE_AXES = ("slices", "frames", "spokes", "coils", "samples")
TRAJECTORY_AXES = ("slices", "frames", "spokes", "samples", "columns")
_BART_SAMPLES = {1: "samples", 2: "spokes", 3: "coils", 10: "frames", 13: "slices"}
_BART_TRAJECTORY = {0: "columns", 1: "samples", 2: "spokes", 10: "frames", 13: "slices"}
_NUMPY_ORDER = SAMPLE_AXES
_MATLAB_ORDER = ("samples", "spokes", "coils", "frames", "slices")


@dataclass(frozen=True)
class Labelled:
    """An array with names for its axes, which reads blocks in the order of `order`."""

    array: LazyArray
    axes: dict[str, int]
    order: tuple[str, ...]

    def size(self, name: str) -> int:
        return self.array.shape[self.axes[name]] if name in self.axes else 1

    def read(self, **parts: slice) -> np.ndarray:
        block = [slice(0, size) for size in self.array.shape]
        for name in parts.keys() & self.axes.keys():
            block[self.axes[name]] = parts[name]
        values = self.array.read(tuple(block))
        known = [self.axes[name] for name in self.order if name in self.axes]
        shape = [values.shape[self.axes[name]] if name in self.axes else 1 for name in self.order]
        return np.moveaxis(values, known, range(len(known))).reshape(shape)

    def read_spokes(self, slice_number: int, start: int, stop: int) -> np.ndarray:
        """(spokes, ...) of one slice, counted on through its frames."""
        one = slice(slice_number, slice_number + 1)
        if "frames" not in self.axes:
            return self.read(slices=one, spokes=slice(start, stop))[0, 0]
        length = self.size("spokes")
        values = self.read(slices=one, frames=slice(start // length, -(-stop // length)))[0]
        return values.reshape(-1, *values.shape[2:])[start % length :][: stop - start]

    def __str__(self) -> str:
        names = sorted(self.axes, key=self.axes.__getitem__)
        return ", ".join(f"{name} ({self.size(name)})" for name in names)


def as_columns(values: np.ndarray) -> np.ndarray:
    """A trajectory (..., columns) as real numbers. A single complex column is x + iy."""
    if values.shape[-1] == 1:
        return np.concatenate([values.real, values.imag], axis=-1)
    return values.real


def label_trajectory(variable: Variable) -> Labelled:
    """The samples lie along the axis that makes spokes. Of the others, spokes are next to it."""
    array, shape = variable.array, variable.array.shape
    if variable.is_bart and shape[0] in (2, 3) and (axes := _bart_axes(shape, _BART_TRAJECTORY)):
        return Labelled(array, axes, TRAJECTORY_AXES)
    long = _long_axes(shape)
    column_axes: list[int | None] = [axis for axis in long[::-1] if shape[axis] <= 4]
    column_axes.sort(key=lambda axis: axis not in (long[0], long[-1]))
    if array.dtype.kind == "c":
        column_axes.insert(0, None)
    readings, faults = [], []
    for columns, samples in itertools.product(column_axes, long[::-1]):
        rest = [axis for axis in long if axis not in (columns, samples)]
        if not MIN_SAMPLES <= shape[samples] <= MAX_SAMPLES or len(rest) > 3:
            continue
        rest.sort(key=lambda axis: (abs(long.index(axis) - long.index(samples)), axis < samples))
        axes = dict(zip(("spokes", "frames", "slices"), rest, strict=False)) | {"samples": samples}
        labelled = Labelled(
            array, axes if columns is None else axes | {"columns": columns}, TRAJECTORY_AXES
        )
        first, spokes = slice(0, 1), slice(0, min(16, labelled.size("spokes")))
        k = as_columns(labelled.read(slices=first, frames=first, spokes=spokes)[0, 0])
        if not np.isfinite(k).all():
            raise InputError(f"NaN or infinity in the trajectory, {variable.label}")
        if fault := why_not_radial(k[..., :2]):
            faults.append((columns is not None, shape[samples], fault))
        else:
            readings.append((round(unevenness(k[..., :2]), 2), labelled))
    if readings:
        # Two or three frames can pass for the columns, but give spokes of unequal lengths.
        return min(readings, key=lambda reading: reading[0])[1]
    if faults:
        raise InputError(f"the trajectory is not radial: {max(faults)[-1]}")
    raise InputError(
        f"{variable.label} is not a trajectory: its shape is {shape}, and it needs an axis of "
        f"{MIN_SAMPLES} to {MAX_SAMPLES} samples, and either 2 or 3 columns or complex numbers"
    )


def label_samples(variable: Variable, trajectory: Labelled | None, named: str | None) -> Labelled:
    """named: the text of `--axes`."""
    array, shape = variable.array, variable.array.shape
    if named is not None:
        return Labelled(array, _named_axes(named, variable), SAMPLE_AXES)
    if variable.is_bart and (axes := _bart_axes(shape, _BART_SAMPLES)):
        return Labelled(array, axes, SAMPLE_AXES)
    long = _long_axes(shape)
    readings = [
        Labelled(array, dict(zip(names, long, strict=True)), SAMPLE_AXES)
        for names in itertools.permutations(SAMPLE_AXES[len(long) < 5 :], len(long))
        if "samples" in names and ("spokes" in names or len(long) == 1)
    ]
    readings = [reading for reading in readings if reading.size("coils") <= MAX_COILS]
    if trajectory:
        readings = [reading for reading in readings if fits(reading, trajectory)]
    elif readings:
        readout = _readout_axis(array)
        readings = [reading for reading in readings if reading.axes["samples"] == readout]
    if not readings:
        beside = f", beside a trajectory of {trajectory}" if trajectory else ""
        raise InputError(
            f"cannot make out the axes of {variable.label}, whose shape is {shape}{beside}. "
            "If this is k-space, name its axes with --axes"
        )
    readings = _likeliest(readings, trajectory)
    if len(readings) > 1:
        choices = [",".join(reading.axes) for reading in readings[:4]]
        raise InputError(
            f"the axes of {variable.label}, whose shape is {shape}, are ambiguous: "
            f"settle them with --axes {' or --axes '.join(choices)}"
        )
    return readings[0]


def fits(samples: Labelled, trajectory: Labelled) -> bool:
    """Whether the trajectory covers the scan's spokes, or a period that repeats."""
    if samples.size("samples") != trajectory.size("samples"):
        return False
    if trajectory.size("slices") not in (1, samples.size("slices")):
        return False
    spokes, period = samples.size("spokes"), spoke_count(trajectory)
    if period > spoke_count(samples):
        return False
    if "frames" not in samples.axes:
        return spokes % trajectory.size("spokes") == 0
    if "frames" not in trajectory.axes:
        return period % spokes == 0
    return spokes == trajectory.size("spokes")


def spoke_count(labelled: Labelled) -> int:
    """In one slice."""
    return labelled.size("frames") * labelled.size("spokes")


def _likeliest(readings: list[Labelled], trajectory: Labelled | None) -> list[Labelled]:
    def in_order(reading: Labelled, order: tuple[str, ...]) -> bool:
        if len(reading.array.shape) in (4, 5):
            places = [name for name in order if name != "slices" or len(reading.array.shape) == 5]
            return all(places[axis] == name for name, axis in reading.axes.items())
        # With three axes, (coils, spokes, samples) and (frames, spokes, samples) look alike.
        sure = trajectory is not None and "coils" in reading.axes
        return sure and list(reading.axes) == [name for name in order if name in reading.axes]

    if usual := [reading for reading in readings if in_order(reading, _NUMPY_ORDER)]:
        exact = trajectory is None or "frames" in usual[0].axes or "frames" not in trajectory.axes
        if exact:
            return usual[:1]
    if trajectory:
        same_spokes = [r for r in readings if r.size("spokes") == trajectory.size("spokes")]
        readings = same_spokes or readings
        if "frames" in trajectory.axes or not same_spokes:
            whole = [r for r in readings if spoke_count(r) == spoke_count(trajectory)]
            readings = whole or readings
    return [reading for reading in readings if in_order(reading, _MATLAB_ORDER)][:1] or readings


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [axis for axis, size in enumerate(shape) if size > 1]


def _bart_axes(shape: tuple[int, ...], meanings: dict[int, str]) -> dict[str, int] | None:
    long = _long_axes(shape)
    return {meanings[axis]: axis for axis in long} if meanings.keys() >= set(long) else None


def _named_axes(text: str, variable: Variable) -> dict[str, int]:
    shape = variable.array.shape
    names = text.lower().replace(",", " ").split()
    if len(set(names)) < len(names) or not {"samples"} <= set(names) <= set(SAMPLE_AXES):
        raise InputError(
            f"--axes cannot be {text!r}: it takes samples, and any of "
            f"{', '.join(SAMPLE_AXES[:-1])}, each once, with commas between them"
        )
    for axes in (list(range(len(shape))), _long_axes(shape)):
        if len(axes) == len(names):
            return dict(zip(names, axes, strict=True))
    raise InputError(f"--axes names {len(names)} axes, but {variable.label} has the shape {shape}")


def _readout_axis(array: LazyArray) -> int:
    """The axis along which the signal has the sharpest peak: the echo."""
    long = _long_axes(array.shape)

    def sharpness(axis: int) -> float:
        if not MIN_SAMPLES <= array.shape[axis] <= MAX_SAMPLES:
            return -math.inf
        limits = [MAX_SAMPLES if other == axis else 4 for other in range(len(array.shape))]
        lines = np.nan_to_num(np.moveaxis(np.abs(corner(array, limits)), axis, -1), posinf=0)
        profile = lines.reshape(-1, lines.shape[-1]).mean(axis=0, dtype=float)
        return float(profile.max() / (profile.mean() or 1))

    return max(long[::-1], key=sharpness)
