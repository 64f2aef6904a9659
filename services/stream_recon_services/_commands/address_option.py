"""Reads the option that says where to serve the page."""

from urllib.parse import urlsplit

import click

from stream_recon_services._viewer.app import DEFAULT_PORT


def host_and_port(
    _: click.Context, __: click.Parameter, text: str | None
) -> tuple[str, int] | None:
    if text is None:
        return None
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.port is not None and parts.netloc == text:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise click.BadParameter(f"{text!r} is not HOST:PORT, such as 127.0.0.1:{DEFAULT_PORT}")
