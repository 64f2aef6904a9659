"""What every `--plot` shares. Matplotlib is optional."""

from pathlib import Path
from types import ModuleType

from stream_recon import InputError
from stream_recon._formats.optional import require

_SUFFIXES = (".png", ".svg", ".pdf")


def require_plot(path: Path) -> ModuleType:
    """`matplotlib.figure`, if a plot can be saved under this name."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot needs a name that ends in {', '.join(_SUFFIXES)}")
    return require("matplotlib.figure", "--plot")
