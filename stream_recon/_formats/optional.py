"""Packages that only some file formats need."""

import importlib
import importlib.util
import shlex
import shutil
import sys
from types import ModuleType

from stream_recon._errors import InputError

_PACKAGE_OF_MODULE = {"PIL": "pillow"}


def require(module: str, purpose: str) -> ModuleType:
    """The module, or an `InputError` with the command that installs it.

    purpose: what needs it, such as "reading Siemens files".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        top = module.partition(".")[0]
        package = _PACKAGE_OF_MODULE.get(top, top)
        if isinstance(error, ModuleNotFoundError) and error.name == top:
            fault, arguments = f"{purpose} needs the package {package}", [package]
        else:
            fault = f"{purpose} needs the package {package}, which fails to load ({error})"
            arguments = ["--force-reinstall", package]
        raise InputError(f"{fault}. Install it with: {_install_command(arguments)}") from None


def _install_command(arguments: list[str]) -> str:
    # Environments that uv makes have no pip.
    if importlib.util.find_spec("pip") is None and shutil.which("uv"):
        return shlex.join(["uv", "pip", "install", "--python", sys.executable, *arguments])
    return shlex.join([sys.executable, "-m", "pip", "install", *arguments])
