"""Where the spokes of MRD acquisitions lie in k-space: as they say, or by a named order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_recon._errors import InputError
from stream_recon._formats.image_grid import UNITS, ImageGrid, Spaces, fit_grid, recorded_grid
from stream_recon._formats.mrd_header import Encoding, MrdHeader
from stream_recon._formats.readouts import REVERSED, Spoke, stated_centre
from stream_recon._formats.scan_options import ScanOptions
from stream_recon._formats.trajectory import check_radial, echo_centre, in_plane
from stream_recon._spoke_orders import SpokeOrder, full_echo, spoke_trajectory

_ORDER_OF_KIND = {"goldenangle": "golden", "radial": "linear"}
_PLAUSIBLE_OVERSAMPLING = (0.9, 2.2)


@dataclass(frozen=True)
class Batch:
    """The spokes of one frame of one slice, as they arrived.

    earlier: how many spokes the slice had before these.
    """

    slice: int
    index: int
    earlier: int
    spokes: list[Spoke]

    @property
    def steps(self) -> np.ndarray:
        return np.array([spoke.head["idx"]["kspace_encode_step_1"] for spoke in self.spokes], int)


class StoredPaths:
    def __init__(
        self, batches: Sequence[Batch], header: MrdHeader, encoding: Encoding, options: ScanOptions
    ) -> None:
        columns = np.array([spoke.columns for batch in batches for spoke in batch.spokes])
        columns = columns[np.isfinite(columns).all(axis=(1, 2))]
        if not len(columns):
            raise InputError("NaN or infinity in the trajectory of each of the first spokes")
        self._first = columns[:1]
        k, spaces = in_plane(columns), encoding.spaces
        if header.recorded_spokes_per_frame and spaces.matrix and options.matrix is None:
            self.grid = recorded_grid(spaces.matrix, spaces, options)
        else:
            check_radial(k)
            self.grid = fit_grid(k, spaces, options)
        self.description = f"from the acquisitions, in {UNITS[self.grid.unit]}"

    def of(self, batch: Batch) -> np.ndarray:
        """(spokes, samples, 2), as the pipeline takes it."""
        columns = np.array([spoke.columns for spoke in batch.spokes])
        in_plane(np.concatenate([self._first, columns[np.isfinite(columns).all(axis=(1, 2))]]))
        return self.grid.scaled(columns[..., :2])


class NamedPaths:
    def __init__(
        self,
        order: SpokeOrder,
        batches: Sequence[Batch],
        spokes_per_frame: int,
        encoding: Encoding,
        options: ScanOptions,
    ) -> None:
        self._order, self._spokes_per_frame = order, spokes_per_frame
        self._counted = options.spokes_per_frame is not None
        spokes = [spoke for batch in batches for spoke in batch.spokes]
        forward = min(spokes, key=lambda spoke: int(spoke.head["flags"]) & REVERSED)
        self._samples, centre = forward.data.shape[1], stated_centre(forward)
        if centre is None:
            data = np.nan_to_num([spoke.data for spoke in spokes[:64]], posinf=0, neginf=0)
            centre = echo_centre(data)
        self._centre = centre
        spaces = encoding.spaces
        oversampling = full_echo(self._samples, centre) / max(spaces.matrix or (1,))
        low, high = _PLAUSIBLE_OVERSAMPLING
        if encoding.trajectory not in _ORDER_OF_KIND and not low <= oversampling <= high:
            spaces = Spaces()  # left over from another sequence, as in Pulseq scans
        self.grid: ImageGrid = fit_grid(self._unscaled(np.arange(1)), spaces, options, "0.5")
        self.description = f"made from the order {order}, with the centre at sample {centre}"

    def of(self, batch: Batch) -> np.ndarray:
        """(spokes, samples, 2), as the pipeline takes it."""
        steps, start = batch.steps, batch.index * self._spokes_per_frame
        places = len(set(steps.tolist())) == len(steps) and steps.max() < self._spokes_per_frame
        if places and not self._counted:
            return self.grid.scaled(self._unscaled(start + steps))
        start = start if self._order.needs_frames else batch.earlier
        return self.grid.scaled(self._unscaled(start + np.arange(len(steps))))

    def _unscaled(self, numbers: np.ndarray) -> np.ndarray:
        angles = self._order.angles(numbers, self._spokes_per_frame)
        return spoke_trajectory(angles, self._samples, self._centre)


def order_of(
    first: Spoke, header: MrdHeader, encoding: Encoding, options: ScanOptions
) -> SpokeOrder | None:
    """The named order that holds, or None where the spokes carry their trajectory."""
    if options.order or header.recorded_spokes_per_frame:
        return options.order
    if first.columns.any():
        if np.isfinite(first.columns).all():
            check_radial(in_plane(first.columns[None]))
        return None
    if name := header.spoke_order or _ORDER_OF_KIND.get(encoding.trajectory):
        return SpokeOrder.parse(name, header.circle)
    kind = f", and the header calls the scan {encoding.trajectory[:40]}" * bool(encoding.trajectory)
    raise InputError(
        f"the readouts have no trajectory{kind}. Only radial scans can be reconstructed: "
        "if this is one, name the order of its spokes with --spoke-order"
    )
