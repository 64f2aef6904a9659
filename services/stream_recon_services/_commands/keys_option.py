"""The option by which a client command finds its CURVE keys."""

from pathlib import Path

import click

keys_option = click.option(
    "--keys",
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="CURVE keys, for a server that has them: server.public, client.public, client.secret.",
)
