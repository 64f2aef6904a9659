"""Opens a stored scan in the format that its extension names."""

import os
from pathlib import Path

from stream_recon._errors import InputError
from stream_recon._formats.readers import array_files
from stream_recon._formats.readers.array_scan import open_array_scan
from stream_recon._formats.readers.stored_scan import StoredScan
from stream_recon._formats.scan_options import ScanOptions


def open_scan(path: str | os.PathLike[str], options: ScanOptions | None = None) -> StoredScan:
    """Raises `InputError` for a file that cannot be reconstructed, and warns of doubts."""
    try:
        return _open(Path(path), options or ScanOptions())
    except OSError as error:
        if error.filename is None:
            raise
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def _open(path: Path, options: ScanOptions) -> StoredScan:
    if arrays := array_files.open_arrays(path):
        return open_array_scan(arrays, options)
    raise InputError(f"cannot read {path}: unknown extension")
