"""Who may reach the server: loopback only, unless it has CURVE keys or is told otherwise."""

import ipaddress
import logging
import os
from dataclasses import dataclass
from pathlib import Path

import zmq

from stream_recon import InputError
from stream_recon._wire.keys import read_key

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ServerKeys:
    secret: bytes
    clients: frozenset[bytes]  # the public keys that may connect

    @classmethod
    def load(cls, folder: Path) -> "ServerKeys":
        """Every NAME.public but the server's own is a client. An empty folder gets new keys."""
        if not any(folder.glob("*.public")) and not any(folder.glob("*.secret")):
            _make_keys(folder)
        secret = read_key(folder / "server.secret")
        clients = [path for path in folder.glob("*.public") if path.stem != "server"]
        if not clients:
            raise InputError(f"{folder} holds no client's key, such as client.public")
        return cls(secret, frozenset(map(read_key, clients)))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def require_loopback(host: str, insecure: bool, what: str) -> None:
    """For a listener, named by `what`, that does not check who connects."""
    if is_loopback(host):
        return
    if not insecure:
        raise InputError(
            f"{what} would be open to anyone who can reach {host}: "
            "listen on 127.0.0.1, or pass --insecure on a network that you trust"
        )
    _log.warning("Warning: %s is open to anyone who can reach %s.", what, host)


def checked_endpoint(endpoint: str, option: str, keys: bool, insecure: bool) -> str:
    """The endpoint as ZeroMQ binds it."""
    transport, _, address = endpoint.partition("://")
    if transport == "ipc" and address:
        return endpoint
    host, _, port = address.rpartition(":")
    is_port = port == "*" or (port.isascii() and port.isdecimal() and int(port) < 1 << 16)
    if transport != "tcp" or not host or not is_port:
        raise InputError(f"{option} must look like tcp://127.0.0.1:5555, not {endpoint!r}")
    if not keys:
        require_loopback(host, insecure, f"without --keys, {option}")
    return f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}"


def _make_keys(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for owner in ("server", "client"):
        public, secret = zmq.curve_keypair()
        for kind, key, mode in (("public", public, 0o644), ("secret", secret, 0o600)):
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with os.fdopen(os.open(folder / f"{owner}.{kind}", flags, mode), "wb") as file:
                file.write(key + b"\n")
    _log.info(
        "Made new keys in %s. Clients need server.public, client.public and client.secret.", folder
    )
