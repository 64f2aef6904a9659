"""`stream-recon view`: the web page for a running server."""

import asyncio
import os
import re
import socket
from pathlib import Path

import click

from stream_recon import InputError
from stream_recon._wire import DEFAULT_PUBLISH
from stream_recon_services._commands.address_option import host_and_port
from stream_recon_services._commands.keys_option import keys_option
from stream_recon_services._system.access import is_loopback, require_loopback
from stream_recon_services._system.interrupt import Interrupt
from stream_recon_services._system.log import log_to_stderr
from stream_recon_services._viewer.access import Access
from stream_recon_services._viewer.app import DEFAULT_PORT, address_of, listen, viewer

TOKEN_VARIABLE = "STREAM_RECON_TOKEN"
_TOKEN = re.compile(r"[!-~]{16,512}")


def _names(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> set[str]:
    for name in names:
        if not re.fullmatch(r"[\w.-]+", name):
            raise click.BadParameter(f"{name!r} is not a host name without scheme and port")
    return {name.lower() for name in names}


@click.command()
@click.option(
    "--connect",
    metavar="ENDPOINT",
    default=DEFAULT_PUBLISH,
    show_default=True,
    help="The server's publish socket.",
)
@click.option(
    "--http",
    metavar="HOST:PORT",
    default=f"127.0.0.1:{DEFAULT_PORT}",
    show_default=True,
    callback=host_and_port,
    help="Where to serve the page. Port 0 takes any free one.",
)
@keys_option
@click.option(
    "--token-file",
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help=f"Holds the token that browsers must give.  [default: ${TOKEN_VARIABLE}]",
)
@click.option("--insecure", is_flag=True, help="Serve beyond loopback without a token.")
@click.option(
    "--allow-host",
    metavar="NAME",
    multiple=True,
    callback=_names,
    help="A further host name by which browsers may reach the page. Can be repeated.",
)
def view(
    connect: str,
    http: tuple[str, int],
    keys: Path | None,
    token_file: Path | None,
    insecure: bool,
    allow_host: set[str],
) -> None:
    """Show a server's images in the browser, and serve /metrics."""
    host, port = http
    token, names = _read_token(token_file), {host, *allow_host}
    log_to_stderr()
    if not is_loopback(host):
        names.add(socket.gethostname().lower())
    if token is None:
        require_loopback(host, insecure, f"without --token-file or ${TOKEN_VARIABLE}, the page")

    async def serve_page() -> None:
        async with viewer(listener, Access(frozenset(names), token), connect, keys):
            asks = ", and asks for the token" if token else ""
            click.echo(f"The page is at {address_of(listener)} for {connect}{asks}", err=True)
            while not interrupted:
                await asyncio.sleep(0.1)

    with Interrupt() as interrupted, listen(host, port) as listener:
        asyncio.run(serve_page())


def _read_token(path: Path | None) -> str | None:
    token = path.read_text("latin-1") if path else os.environ.get(TOKEN_VARIABLE) or None
    if token is not None and not _TOKEN.fullmatch(token := token.strip()):
        raise InputError(
            f"the token in {path or TOKEN_VARIABLE} must be 16 to 512 ASCII characters without "
            "spaces: `openssl rand -hex 16` makes one"
        )
    return token
