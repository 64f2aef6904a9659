"""`stream-recon info`: shows how a stored scan is understood."""

import dataclasses
import itertools
import warnings
from pathlib import Path

import click
import numpy as np

from stream_recon import InputWarning
from stream_recon._acquisition.scan_options import OptionNeededError, ScanOptions
from stream_recon._acquisition.spoke_orders import recognise
from stream_recon._errors import one_line
from stream_recon._formats.readers import open_scan
from stream_recon._formats.readers.stored_scan import StoredScan
from stream_recon._preparation.gradient_delay import crossing_mismatch, described, estimate_delay
from stream_recon_services._commands.scan_options import scan_options

_FRAMES_LOOKED_AT = 5
_NEED_A_TRAJECTORY = ("Trajectory", "Oversampling", "Spoke order", "Gradient delay", "Disagreement")
_MADE_UP_WITH = {
    "spoke_order": _NEED_A_TRAJECTORY,
    "matrix": ("Images", "Oversampling"),
    "spokes_per_frame": ("Frames", "Frames from", "Frame time", "Pauses", "Missing spokes"),
}


@click.command()
@click.argument("source", metavar="INPUT", type=Path)
@scan_options
def info(source: Path, scan_options: ScanOptions) -> None:
    """Show how a stored scan is understood, and which options it still needs."""
    needs: list[OptionNeededError] = []
    scan = _open(source, scan_options, needs)
    facts = {"Format": "", **_sizes(scan), **scan.facts, **_from_first_spokes(scan)}
    made_up = {topic for need in needs for topic in _MADE_UP_WITH[need.option]}
    rows = [(topic, text) for topic, text in facts.items() if topic not in made_up]
    for topic, text in rows + [("Still needed", str(need)) for need in needs]:
        click.echo(f"{topic + ':':18}{one_line(text)}")


def _open(source: Path, options: ScanOptions, needs: list[OptionNeededError]) -> StoredScan:
    """Opens the scan with stand-ins for the options that it needs, and notes these in `needs`."""
    while True:
        try:
            with warnings.catch_warnings():
                if needs:
                    warnings.simplefilter("ignore", InputWarning)
                return open_scan(source, options)
        except OptionNeededError as need:
            if getattr(options, need.option) is not None:
                raise
            needs.append(need)
            options = dataclasses.replace(options, **{need.option: need.stand_in})


def _sizes(scan: StoredScan) -> dict[str, str]:
    shape, metadata = scan.shape, scan.metadata
    images = "{} x {}".format(*scan.grid.size)
    if metadata.fov_mm:
        images += ", over {:g} x {:g} mm".format(*metadata.fov_mm)
    return {
        "Frames": f"{scan.frame_count}, of {shape.spokes_per_frame} spokes",
        "Slices": str(len(scan.slices)),
        "Coils": str(shape.coils),
        "Samples": f"{shape.samples} in a spoke",
        "Images": images,
        "Frame time": f"{metadata.frame_ms:.4g} ms" if metadata.frame_ms else "unknown",
        "Noise scan": "none" if scan.noise is None else f"{scan.noise.shape[1]} samples a coil",
    }


def _from_first_spokes(scan: StoredScan) -> dict[str, str]:
    of_one_slice = (frame for frame in scan.frames() if frame.slice == scan.slices[0])
    frames = list(itertools.islice(of_one_slice, _FRAMES_LOOKED_AT))
    spokes = scan.shape.spokes_per_frame
    numbers = np.concatenate([f.index * spokes + np.flatnonzero(f.present) for f in frames])
    samples = np.concatenate([frame.samples[frame.present] for frame in frames])
    trajectory = np.concatenate([frame.trajectory[frame.present] for frame in frames])
    delay = estimate_delay(samples, trajectory)
    mismatch = crossing_mismatch(samples, trajectory)
    return {
        "Spoke order": recognise(trajectory / scan.grid.stretch, numbers, spokes),
        "Gradient delay": (described(delay) if any(delay) else "none found"),
        "Disagreement": f"{mismatch:.2f} where spokes cross (near 1 with a wrong trajectory)",
    }
