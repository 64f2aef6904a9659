"""A folder of CURVE keys: NAME.public and NAME.secret each hold 40 characters of Z85 text."""

import os
import re
from pathlib import Path

from stream_recon._errors import InputError

_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def read_key(path: Path) -> bytes:
    try:
        key = path.read_bytes().strip()
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    if not _Z85_KEY.fullmatch(key):
        raise InputError(f"{path} is not a CURVE key, which is 40 characters of Z85 text")
    return key


def client_socket_options(folder: str | os.PathLike[str] | None) -> dict[str, bytes]:
    """The attributes to set on a ZeroMQ socket before it connects. None without a folder."""
    if folder is None:
        return {}
    files = {
        "curve_serverkey": "server.public",
        "curve_publickey": "client.public",
        "curve_secretkey": "client.secret",
    }
    return {option: read_key(Path(folder, name)) for option, name in files.items()}
