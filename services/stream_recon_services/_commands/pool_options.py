"""The options that say where the stages run."""

import click

MAX_WORKERS = 256

workers_option = click.option(
    "--workers",
    metavar="N",
    type=click.IntRange(1, MAX_WORKERS),
    help="Worker processes: more for many slices or files, 1 to save memory.  "
    "[default: 3 on two cores, 4 on more, 1 for a short file; on a cluster, its free cores]",
)
cluster_option = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Run the stages as actors on the Ray cluster at HOST:PORT.",
)
