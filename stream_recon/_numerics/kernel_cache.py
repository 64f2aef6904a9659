"""Where compiled kernels are kept. Does not import Numba."""

import functools
import hashlib
import os
import platform
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

_COMPLETE = "complete"


@functools.cache
def folder() -> Path | None:
    """A writable folder for exactly these kernels on this CPU, or None if there is none."""
    wanted = _wanted_root()
    name = _fingerprint()
    if wanted and _writable(wanted / name):
        return wanted / name
    spare = _spare_root()
    if spare and _writable(spare / name):
        warnings.warn(f"cannot write to the cache folder {wanted}: using {spare}", stacklevel=1)
        return spare / name
    warnings.warn(f"cannot write to the cache folder {wanted}: compiling anew", stacklevel=1)
    return None


def is_complete() -> bool:
    place = folder()
    return place is not None and (place / _COMPLETE).exists()


def mark_complete() -> None:
    if (place := folder()) and not is_complete() and _writable(place):
        (place / _COMPLETE).touch()


def _wanted_root() -> Path | None:
    if chosen := os.environ.get("STREAM_RECON_CACHE"):
        return Path(chosen)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-recon"
    except RuntimeError:  # a user without a home
        return None


def _spare_root() -> Path | None:
    """A folder among the temporary files that nobody else can write: the cache holds code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        root = Path(tempfile.gettempdir()) / f"stream-recon-{os.getuid()}"
        root.mkdir(mode=0o700, exist_ok=True)
        status = root.lstat()
    except OSError:
        return None
    return root if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _writable(place: Path) -> bool:
    try:
        place.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=place, buffering=0) as probe:
            probe.write(b"room")
    except OSError:
        return False
    return True


def _fingerprint() -> str:
    """Covers every kernel's file, since Numba misses a change in the file of a callee."""
    chosen_cpu = [os.environ.get(f"NUMBA_CPU_{name}") for name in ("NAME", "FEATURES")]
    digest = hashlib.sha256(repr((sys.version, version("numba"), _cpu(), chosen_cpu)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(os.fsencode(f"{source}{source.stat().st_mtime}") + source.read_bytes())
    return digest.hexdigest()[:16]


def _cpu() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return platform.machine()
