"""`stream-recon recon`: reconstructs stored scans."""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from tqdm import tqdm

from stream_recon import Settings
from stream_recon._formats.readers import open_scan
from stream_recon._formats.readers.stored_scan import StoredScan
from stream_recon._formats.scan_options import ScanOptions
from stream_recon._formats.writers import Output
from stream_recon._inline import InlineRunner
from stream_recon._pipeline import Pipeline
from stream_recon_services._commands.scan_options import scan_options
from stream_recon_services._commands.settings_options import STORED, settings_options


@click.command()
@click.argument("source", metavar="INPUT", type=click.Path(path_type=Path))
@click.option("-o", "--output", required=True, help="The images' file.")
@scan_options
@settings_options(STORED)
def recon(source: Path, output: str, scan_options: ScanOptions, settings: Settings) -> None:
    """Reconstruct a stored scan."""
    scan = open_scan(source, scan_options)
    out = Output(output, scan.files)
    images = tqdm(_images(scan, settings), total=scan.image_count, unit="frame", disable=None)
    out.write(images, scan.metadata)


def _images(scan: StoredScan, settings: Settings) -> Iterator[tuple[int, int, np.ndarray]]:
    runners = {n: InlineRunner(Pipeline(scan.shape, settings), scan.noise) for n in scan.slices}
    for frame in scan.frames():
        for index, image in runners[frame.slice].step(frame):
            yield frame.slice, index, scan.grid.crop(image)
    for number, runner in runners.items():
        for index, image in runner.finish():
            yield number, index, scan.grid.crop(image)
