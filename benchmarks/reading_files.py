"""Writes the files that `reading.py` reads: FOLDER MATRIX FRAMES...

Prints the seconds that one of their frames takes to reconstruct.
"""

import struct
import sys
import time
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
import scipy.io
from twixtools import mdh_def

from stream_recon import reconstruct
from stream_recon._formats.mrd.layout import ACQUISITION_HEAD
from stream_recon._formats.mrd.stream import Acquisition, Close, Header, encode
from stream_recon_sim import simulate_scan

TURNS = 5
HEADER = b"<ismrmrdHeader/>"


def write_mrd(stem: Path, samples: np.ndarray, trajectory: np.ndarray) -> None:
    rows = np.zeros(samples.shape[:2], ismrmrd.hdf5.acquisition_dtype)
    heads = np.zeros(samples.shape[:2], ACQUISITION_HEAD)
    heads["active_channels"], heads["number_of_samples"] = samples.shape[2:]
    heads["trajectory_dimensions"] = 2
    heads["idx"]["repetition"] = np.arange(len(samples))[:, None]
    rows["head"] = heads
    with stem.with_suffix(".mrd").open("wb") as stream:
        stream.write(encode(Header(HEADER)))
        for frame, spoke in np.ndindex(rows.shape):
            data, k = samples[frame, spoke], trajectory[frame % TURNS, spoke]
            stream.write(encode(Acquisition(heads[frame, spoke], k, data)))
            rows["data"][frame, spoke], rows["traj"][frame, spoke] = (
                data.view("f4").ravel(),
                k.ravel(),
            )
        stream.write(encode(Close()))
    with h5py.File(stem.with_suffix(".h5"), "w") as file:
        file["dataset/xml"] = [HEADER]
        file.create_dataset("dataset/data", data=rows.ravel(), chunks=(1,))


def write_siemens(stem: Path, samples: np.ndarray, matrix: int) -> None:
    text = f"### ASCCONV BEGIN\nsKSpace.lBaseResolution = {matrix}\n### ASCCONV END ###"
    protocol = b"MeasYaps\0" + struct.pack("<I", 10240) + text.encode().ljust(10240)
    mdh = mdh_def.VB17_header(UsedChannels=samples.shape[2], SamplesInScan=samples.shape[3])
    with stem.with_suffix(".dat").open("wb") as file:
        file.write(struct.pack("<II", 8 + len(protocol), 1) + protocol)
        for frame, spoke in np.ndindex(samples.shape[:2]):
            mdh.Counter.Rep = frame
            file.writelines(bytes(mdh) + coil.tobytes() for coil in samples[frame, spoke])
        mdh_def.add_flag(mdh, "ACQEND")
        file.write(bytes(mdh))


def write_arrays(stem: Path, samples: np.ndarray, trajectory: np.ndarray) -> None:
    frames, spokes, coils, length = samples.shape
    np.save(stem.with_name("trajectory.npy"), trajectory)
    np.save(stem, samples)
    np.savez_compressed(stem, samples=samples, trajectory=trajectory)
    by_coil = np.ascontiguousarray(samples.swapaxes(1, 2))
    by_coil.tofile(stem.with_suffix(".cfl"))
    dimensions = f"1 {length} {spokes} {coils} 1 1 1 1 1 1 {frames}"
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{dimensions}\n")
    variables = {"samples": by_coil.T, "trajectory": trajectory.T}
    scipy.io.savemat(stem.with_suffix(".v7.mat"), variables, do_compression=True)
    with h5py.File(stem.with_suffix(".v73.mat"), "w") as file:
        pairs = by_coil.view([("real", "f4"), ("imag", "f4")])
        file.create_dataset("samples", data=pairs, compression="gzip")
        file["trajectory"] = trajectory


def prepare(folder: Path, matrix: int, lengths: list[int]) -> float:
    """Writes the files, and returns the seconds that a frame takes to reconstruct."""
    scan = simulate_scan("tongue", TURNS, matrix=matrix)
    for frames in lengths:
        samples = scan.samples[np.arange(frames) % TURNS]
        write_arrays(folder / str(frames), samples, scan.trajectory)
        write_mrd(folder / str(frames), samples, scan.trajectory)
        write_siemens(folder / str(frames), samples, matrix)
    reconstruct(scan.samples, scan.trajectory)  # loads the kernels
    seconds = []
    for frames in (TURNS, TURNS + lengths[0]):  # the difference leaves out the scan's start
        turn, started = np.arange(frames) % TURNS, time.perf_counter()
        reconstruct(scan.samples[turn], scan.trajectory[turn])
        seconds.append(time.perf_counter() - started)
    return (seconds[1] - seconds[0]) / lengths[0]


if __name__ == "__main__":
    print(prepare(Path(sys.argv[1]), int(sys.argv[2]), [int(n) for n in sys.argv[3:]]))
