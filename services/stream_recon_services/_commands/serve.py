"""`stream-recon serve`."""

import logging
import signal
from pathlib import Path

import click

from stream_recon import Settings
from stream_recon._wire import DEFAULT_INGEST, DEFAULT_PUBLISH
from stream_recon_services._access import ServerKeys, checked_endpoint
from stream_recon_services._commands.pool_options import cluster_option, workers_option
from stream_recon_services._commands.settings_options import LIVE, settings_options
from stream_recon_services._log import log_to_stderr
from stream_recon_services._server import Server

_log = logging.getLogger(__name__)


@click.command(context_settings={"show_default": True})
@click.option("--ingest", metavar="ENDPOINT", default=DEFAULT_INGEST, help="Where scanners send.")
@click.option(
    "--publish", metavar="ENDPOINT", default=DEFAULT_PUBLISH, help="Where viewers subscribe."
)
@settings_options(LIVE)
@workers_option
@click.option(
    "--when-behind",
    type=click.Choice(["skip", "queue"]),
    default="skip",
    help="Drop a backlog of more than a second, or make the scanner wait.",
)
@cluster_option
@click.option(
    "--keys",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Encrypt both sockets with the CURVE keys in DIR, which are made if it has none.",
)
@click.option("--insecure", is_flag=True, help="Allow listening beyond loopback without keys.")
def serve(
    ingest: str,
    publish: str,
    settings: Settings,
    workers: int | None,
    when_behind: str,
    cluster: str | None,
    keys: Path | None,
    insecure: bool,
) -> None:
    """Reconstruct scans as they are measured, and publish the frames."""
    log_to_stderr()
    with Server(
        checked_endpoint(ingest, "--ingest", keys is not None, insecure),
        checked_endpoint(publish, "--publish", keys is not None, insecure),
        settings,
        when_behind=when_behind,
        workers=workers,
        cluster=cluster,
        keys=ServerKeys.load(keys) if keys else None,
    ) as server:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: server.stop())
        _log.info(
            "Listening for scanners on %s and for viewers on %s",
            server.ingest_endpoint,
            server.publish_endpoint,
        )
        server.run()
