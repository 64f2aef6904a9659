"""MRD (ISMRMRD) raw data: HDF5 files, and files that hold a stream of messages."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stream_recon._errors import InputError
from stream_recon._formats.mrd.header import MrdHeader, parse_header
from stream_recon._formats.mrd.layout import ACQUISITION_HEAD, COMPRESSED, WAVEFORM_HEAD
from stream_recon._formats.mrd.stream import (
    MAX_TEXT_BYTES,
    Acquisition,
    Close,
    CutShortError,
    Header,
    Waveform,
    read_messages,
    version_2_error,
)
from stream_recon._formats.readers import hdf5
from stream_recon._formats.readers.acquisition_scan import AcquisitionFile
from stream_recon._formats.readers.lazy_array import BLOCK_BYTES

EXTENSIONS = (".h5", ".hdf5", ".mrd", ".ismrmrd")
_MAX_BLOCK_ACQUISITIONS = 256


def open_mrd(path: Path, group: str | None) -> AcquisitionFile:
    """Either kind of file goes by any of the extensions, so the contents decide."""
    if hdf5.is_hdf5(path):
        return _open_hdf5(path, group)
    header = _stream_header(path)
    kind = "a recording" if header.recorded_spokes_per_frame else "an MRD stream"
    return AcquisitionFile(path, kind, header, lambda: _stream_acquisitions(path))


def _stream_header(path: Path) -> MrdHeader:
    with path.open("rb") as file:
        for message in read_messages(file):
            if isinstance(message, Header):
                return parse_header(message.xml)
            if isinstance(message, Acquisition):
                break
    raise InputError(f"{path} has no MRD header")


def _stream_acquisitions(path: Path) -> Iterator[Acquisition | Waveform]:
    with path.open("rb") as file:
        for message in read_messages(file):
            if isinstance(message, Close):
                return
            if isinstance(message, Acquisition | Waveform):
                yield message
    raise CutShortError("the MRD stream ends without its closing message")


def _open_hdf5(path: Path, group: str | None) -> AcquisitionFile:
    datasets = hdf5.datasets_of(path, "reading MRD HDF5 files")
    tables = {
        name.rpartition("/")[0]: dataset
        for name, dataset in datasets.items()
        if {"head", "traj", "data"} <= set(dataset.dtype.names or ()) and dataset.ndim == 1
    }
    if any("yardl_schema" in name for name in datasets):
        raise version_2_error()
    if not tables:
        raise InputError(f"{path} holds no MRD acquisitions")
    name = (group or ("dataset" if len(tables) > 1 else next(iter(tables)))).strip("/")
    if name not in tables:
        groups = ", ".join(map(repr, tables))
        raise InputError(f"{path} has acquisitions in {groups}: choose a group with --variable")
    xml = datasets.get(f"{name}/xml".lstrip("/"))
    if xml is None or xml.size != 1 or xml.dtype.itemsize > MAX_TEXT_BYTES:
        raise InputError(f"{path} has no MRD header")
    table, waveforms = tables[name], datasets.get(f"{name}/waveforms".lstrip("/"))
    with hdf5.naming_damage(path):
        hdf5.check_held(table, path)
        text = xml[(0,) * xml.ndim]
    if not isinstance(text, bytes):
        raise InputError(f"the MRD header of {path} is not text")
    return AcquisitionFile(
        path,
        "MRD HDF5",
        parse_header(text),
        lambda: _table_acquisitions(table, path),
        waveforms=0 if waveforms is None else waveforms.size,
        read_waveforms=None if waveforms is None else lambda: _table_waveforms(waveforms, path),
    )


def _table_waveforms(table: Any, path: Path) -> Iterator[Waveform]:
    for start in range(0, table.size, _MAX_BLOCK_ACQUISITIONS):
        with hdf5.naming_damage(path):
            hdf5.check_held(table, path)
            rows = table[start : start + _MAX_BLOCK_ACQUISITIONS]
            heads = np.zeros(len(rows), WAVEFORM_HEAD)
            copy_by_name(rows["head"], heads)
            shapes = zip(heads["channels"], heads["number_of_samples"], strict=True)
            values = [np.reshape(*each) for each in zip(rows["data"], shapes, strict=True)]
        yield from map(Waveform, heads, values)


def _table_acquisitions(table: Any, path: Path) -> Iterator[Acquisition]:
    start, count = 0, 1
    while start < len(table):
        with hdf5.naming_damage(path):
            rows = table[start : start + count]
            heads = np.zeros(len(rows), ACQUISITION_HEAD)
            copy_by_name(rows["head"], heads)
        yield from map(_acquisition, heads, rows["traj"], rows["data"])
        start += len(rows)
        largest = max(1, *(np.size(data) for data in rows["data"]))
        count = min(_MAX_BLOCK_ACQUISITIONS, 1 + BLOCK_BYTES // (4 * largest))


def copy_by_name(source: np.ndarray, target: np.ndarray) -> None:
    for name in target.dtype.names or ():
        if target.dtype[name].names:
            copy_by_name(source[name], target[name])
        else:
            target[name] = source[name]


def _acquisition(head: np.void, trajectory: np.ndarray, data: np.ndarray) -> Acquisition:
    if int(head["flags"]) & COMPRESSED:
        raise InputError("the samples are compressed: save them without compression")
    coils, samples = int(head["active_channels"]), int(head["number_of_samples"])
    dimensions = int(head["trajectory_dimensions"])
    if (np.size(data), np.size(trajectory)) != (2 * coils * samples, samples * dimensions):
        raise InputError(
            f"an acquisition claims {coils} coils, {samples} samples and {dimensions} trajectory "
            f"dimensions, but holds {np.size(data) // 2} samples and {np.size(trajectory)} "
            "trajectory values"
        )
    return Acquisition(
        head,
        np.asarray(trajectory, np.float32).reshape(samples, dimensions),
        np.ascontiguousarray(data, np.float32).view(np.complex64).reshape(coils, samples),
    )
