"""`stream-recon recon`: reconstructs stored scans."""

import signal
import sys
import textwrap
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import click
import numpy as np
from tqdm import tqdm

from stream_recon import InputError, Settings, open_scan
from stream_recon._acquisition.scan_options import ScanOptions
from stream_recon._errors import one_line, reason_of
from stream_recon._formats.image_kinds import KINDS, pixels_of, require_kind
from stream_recon._formats.readers import bart
from stream_recon._formats.readers.stored_scan import StoredScan
from stream_recon._formats.writers import EXTENSIONS, Output
from stream_recon._preparation.gradient_delay import described
from stream_recon_services._commands.pool_options import cluster_option, workers_option
from stream_recon_services._commands.scan_options import scan_options
from stream_recon_services._commands.settings_options import STORED, settings_options
from stream_recon_services._pool.stored import Image, StoredPool

_PLACEHOLDER = "{name}"


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=Path)
@click.option(
    "-o",
    "--output",
    metavar="OUTPUT",
    required=True,
    help=f"The images' file: {', '.join(EXTENSIONS)}. {_PLACEHOLDER} stands for an input's name.",
)
@click.option(
    "--image",
    type=click.Choice(KINDS),
    default=KINDS[0],
    show_default=True,
    help="What the output holds. Phase is in radians. DICOM and movies cannot hold complex images.",
)
@scan_options
@settings_options(STORED)
@workers_option
@cluster_option
def recon(
    inputs: tuple[Path, ...],
    output: str,
    image: str,
    scan_options: ScanOptions,
    settings: Settings,
    workers: int | None,
    cluster: str | None,
) -> None:
    """Reconstruct stored scans: MRD, Siemens .dat, BART, MATLAB or NumPy.

    \b
    stream-recon recon scan.h5 -o images.nii
    stream-recon recon ksp --trajectory traj -o images
    stream-recon recon scans/*.mrd -o 'images/{name}.dcm'
    """
    require_kind(image, settings.method)
    outputs = _outputs(inputs, output, image)
    if len(inputs) == 1:
        scan = _open(inputs[0], outputs[0], scan_options)
        with _start_pool(workers, cluster) as pool:
            _reconstruct(scan, outputs[0], settings, pool)
        return
    pool, stopping = _start_pool(workers, cluster), threading.Event()

    def attempt(source: Path, target: Output) -> Exception | None:
        try:
            _reconstruct(_open(source, target, scan_options), target, settings, pool)
        except (InputError, OSError, MemoryError) as error:
            if stopping.is_set():
                raise
            where = "" if str(source) in str(error) else f"{one_line(source)}: "
            _say(f"Error: {where}{reason_of(error)}")
            return error
        return None

    threads = ThreadPoolExecutor(pool.scans_at_once)
    # One at a time they run in this thread, where Ctrl-C can stop them.
    run = threads.map if pool.scans_at_once > 1 else map
    try:
        failures = [error for error in run(attempt, inputs, outputs) if error]
    finally:
        stopping.set()
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()
    if failures:
        all_bad_input = all(isinstance(error, InputError) for error in failures)
        raise (InputError if all_bad_input else OSError)(
            f"{len(failures)} of {len(inputs)} scans were not reconstructed"
        )


def _start_pool(workers: int | None, cluster: str | None) -> StoredPool:
    # As an exception, SIGTERM leaves no worker or unfinished output behind.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    return StoredPool(workers, cluster)


def _outputs(inputs: tuple[Path, ...], pattern: str, kind: str) -> list[Output]:
    if len(inputs) > 1 and _PLACEHOLDER not in pattern:
        raise InputError(
            f"{len(inputs)} inputs need an output each, such as -o 'images/{_PLACEHOLDER}.nii'. "
            "A trajectory goes after --trajectory"
        )
    files = [bart.pair_of(source) or (source,) for source in inputs]
    protected = [file for group in files for file in group]
    outputs = [
        Output(pattern.replace(_PLACEHOLDER, group[0].stem), protected, kind) for group in files
    ]
    path, count = Counter(output.path for output in outputs).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} inputs have the same name, and would all be written to {path}")
    return outputs


def _open(source: Path, output: Output, options: ScanOptions) -> StoredScan:
    scan = open_scan(source, **vars(options))
    Output(output.path, scan._stored.files)  # the trajectory and the noise scan are inputs too
    _say(f"{one_line(source)}\n{textwrap.indent(str(scan), '  ')}")
    return scan._stored


def _reconstruct(scan: StoredScan, output: Output, settings: Settings, pool: StoredPool) -> None:
    delays: dict[int, np.ndarray] = {}

    def images_of(finished: Iterable[Image]) -> Iterator[tuple[int, int, np.ndarray]]:
        for number, frame in finished:
            delays[number] = frame.fields["eddy"][:3]
            yield number, frame.index, scan.grid.crop(pixels_of(output.kind, frame.fields))

    is_full = output.kind != "magnitude"
    frames = pool.reconstruct(scan.frames, scan.shape, settings, scan.noise, is_full)
    bar = tqdm(frames, output.path.name, scan.image_count, leave=False, unit="frame", disable=None)
    with closing(frames), bar:
        count = output.write(images_of(bar), scan.metadata)
    for number, delay in sorted(delays.items()):
        where = f" to slice {number}" if len(delays) > 1 else ""
        _say(f"Gradient delays applied{where}: {described(delay) if delay.any() else 'none'}")
    _say(f"Wrote {count} image{'s' * (count != 1)} to {output.path}")


def _say(text: str) -> None:
    tqdm.write(text, sys.stderr)
