"""Everything that a reconstruction of a stored scan gives."""

import os
from collections.abc import Iterable

import numpy as np

from stream_recon._acquisition.placement import as_rows
from stream_recon._acquisition.scan import Finished
from stream_recon._errors import InputError
from stream_recon._formats.image_kinds import pixels_of, require_kind
from stream_recon._formats.metadata import Pose
from stream_recon._formats.readers.stored_scan import StoredScan
from stream_recon._formats.writers import Output
from stream_recon._settings import Settings
from stream_recon._stages.contract import Setup


class Result:
    """What `Scan.reconstruct` returns.

    With several slices, each array has a further first axis for them, in the order of `slices`.
    A frame without any data is not `present`, and holds zeros. What the scan does not say is None.

    magnitude: float32 (frames, x, y).
    motion: float32 (frames, 2, x, y): the pixels along x and y moved since the frame before.
    present: bool (frames,).
    times_ms: (frames,), from the start of the scan, with any pauses.
    position_mm: (frames, 3), of the pixel (x // 2, y // 2), in DICOM's patient coordinates.
    orientation: (frames, 2, 3), the directions of x and y in those coordinates.
    orientation_is_guess: whether a named spoke order may have turned or mirrored the images.
    gradient_delay: (3,), the delays (xx, yy, xy) that were applied, in samples.
    pixel_mm: (x, y).
    slices, settings: the slices' numbers, and the settings that were used.
    """

    def __init__(
        self, scan: StoredScan, settings: Settings, finished: Iterable[tuple[int, Finished]]
    ) -> None:
        self._scan, self.slices, self.settings = scan, scan.slices, settings
        counts, size = (len(scan.slices), scan.frame_count), scan.grid.size
        magnitude, phase = np.zeros((2, *counts, *size), np.float32)
        motion = np.zeros((*counts, 2, *size), np.float32)
        present, delays = np.zeros(counts, bool), np.zeros((len(scan.slices), 3))
        self._coils: list[dict[int, dict[str, np.ndarray]]] = [{} for _ in scan.slices]
        for number, frame in finished:
            place, fields = scan.slices.index(number), frame.fields
            for values, name in ((magnitude, "image"), (phase, "phase"), (motion, "motion")):
                values[place, frame.index] = scan.grid.crop(fields[name])
            present[place, frame.index], delays[place] = True, fields["eddy"][:3]
            self._coils[place][frame.index] = {name: fields[name] for name in ("coils", "mixing")}
        self.magnitude, self._phase, self.motion, self.present, self.gradient_delay = map(
            self._as_given, (magnitude, phase, motion, present, delays)
        )
        self._add_geometry()

    @property
    def phase(self) -> np.ndarray:
        """float32 (frames, x, y), in radians, against one reference for the whole scan."""
        require_kind("phase", self.settings.method)
        return self._phase

    @property
    def complex(self) -> np.ndarray:
        """complex64 (frames, x, y)."""
        return pixels_of("complex", {"image": self.magnitude, "phase": self.phase})

    def coil_maps(self, frame: int = -1, slice: int | None = None) -> np.ndarray:
        """complex64 (coils, x, y). Times the frame's `complex` image, they give its coil images.

        slice: its number, which is needed if there are several.
        """
        from stream_recon._estimators.phase_reference import PhaseReference
        from stream_recon._solver.operators import Operators

        records = self._coils[self.slices.index(self._scan.chosen_slice(slice))]
        wanted = records.get(frame + self._scan.frame_count if frame < 0 else frame)
        if wanted is None:
            raise InputError(f"there is no frame {frame} with data")
        recipe = Setup(self._scan.shape, self.settings).recipe
        reference = PhaseReference(Operators(self._scan.shape, recipe.operators))
        reference.turn(next((each for each in records.values() if each["mixing"].any()), wanted))
        return self._scan.grid.crop(reference.coil_maps(wanted))

    def save(self, path: str | os.PathLike[str], image: str = "magnitude") -> None:
        """Writes any format that `recon` writes. image: `magnitude`, `phase` or `complex`."""
        require_kind(image, self.settings.method)
        output = Output(path, self._scan.files, image)
        size = self._scan.grid.size
        magnitude, phase = (
            values.reshape(len(self.slices), -1, *size) for values in (self.magnitude, self._phase)
        )
        images = (
            (number, n, pixels_of(image, {"image": magnitude[place, n], "phase": phase[place, n]}))
            for place, number in enumerate(self.slices)
            for n in self._coils[place]
        )
        output.write(images, self._scan.metadata)

    def __repr__(self) -> str:
        return f"<Result of {self._scan.summary}>"

    def _as_given(self, by_slice: np.ndarray) -> np.ndarray:
        return by_slice if len(self.slices) > 1 else by_slice[0]

    def _add_geometry(self) -> None:
        metadata = self._scan.metadata
        self.pixel_mm: tuple[float, ...] | None = None
        self.times_ms = self.position_mm = self.orientation = None
        if metadata.fov_mm:
            self.pixel_mm = tuple(np.divide(metadata.fov_mm, self._scan.grid.size).tolist())
        poses = [self._poses_of(place) for place in range(len(self.slices))]
        if metadata.frame_ms:
            self.times_ms = self._as_given(np.array([[p.time_ms for p in each] for each in poses]))
        rows = np.array([[as_rows(p.placement, float) for p in each] for each in poses])
        if rows.any():
            rows[~rows.any(axis=(2, 3))] = np.nan
            self.position_mm = self._as_given(rows[:, :, 0])
            self.orientation = self._as_given(rows[:, :, 1:])
        self.orientation_is_guess = any(
            pose.placement and pose.placement.is_guess for pose in metadata.poses.values()
        )

    def _poses_of(self, place: int) -> list[Pose]:
        """A frame without data goes on from the last one with, or else from the first."""
        metadata, present = self._scan.metadata, self._coils[place]
        known, poses = min(present, default=0), []
        for index in range(self._scan.frame_count):
            known = index if index in present else known
            placement, time_ms = metadata.pose(self.slices[place], known)
            since_ms = (index - known) * (metadata.frame_ms or 0)
            poses.append(Pose(placement, None if time_ms is None else time_ms + since_ms))
        return poses
