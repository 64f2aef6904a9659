"""Subscribes to a server, its own or a running one, until a scan has been seen."""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import click

from stream_recon_services._profiling.run import Drawing, Run
from stream_recon_services._subscriber.client import ViewerClient
from stream_recon_services._system.interrupt import Interrupt
from stream_recon_services._system.launcher import LocalServer

_POLL_S = 0.1
_SILENCE_S = 10.0


def run_locally(
    server_arguments: Sequence[str], scanner_arguments: Sequence[str], drawn: str | None
) -> Run:
    """drawn: the method to time in a browser, if any."""
    run, started_s = Run(), time.monotonic()
    with Interrupt() as interrupted, LocalServer(server_arguments) as server:
        server.wait_until_listening()
        with ViewerClient(server.publish) as client:
            while not (interrupted or (run.status and run.status.state == "waiting")):
                _receive(client, run)
                server.check()
            run.start_up_s = time.monotonic() - started_s
            click.echo("Profiling...", err=True)
            with (
                _page(drawn, server.publish, None, interrupted) as run.drawing,
                server.start_scanner(scanner_arguments) as scanner,
            ):
                while not (interrupted or (scanner.has_ended() and run.finished)):
                    _receive(client, run)
                    server.check()
    return run


def attach(endpoint: str, keys: Path | None, frames: int | None, drawn: str | None) -> Run:
    run = Run()
    with (
        Interrupt() as interrupted,
        _page(drawn, endpoint, keys, interrupted) as run.drawing,
        ViewerClient(endpoint, keys=keys) as client,
    ):
        heard_s, attached = time.monotonic(), False
        while not (interrupted or run.finished or (frames and run.frames >= frames)):
            if _receive(client, run):
                heard_s = time.monotonic()
                if not attached:
                    click.echo(
                        f"Attached to {endpoint}. Ctrl-C reports the frames so far.", err=True
                    )
                attached = True
            elif time.monotonic() - heard_s > _SILENCE_S:
                silence = f"nothing from a server at {endpoint} in {_SILENCE_S:g} s"
                if not run.frames:
                    raise TimeoutError(f"{silence}: check the endpoint, and --keys if it has any")
                click.echo(f"Warning: {silence}, so the report ends there", err=True)
                break
    return run


def _page(
    method: str | None, endpoint: str, keys: Path | None, interrupted: Interrupt
) -> AbstractContextManager[Drawing | None]:
    if method is None:
        return nullcontext()
    from stream_recon_services._profiling.timed_page import timed_page

    return timed_page(method, endpoint, keys, interrupted)


def _receive(client: ViewerClient, run: Run) -> bool:
    if message := client.receive(_POLL_S):
        run.add(message, time.time_ns())
    return message is not None
