"""The services' messages on standard error."""

import logging


def log_to_stderr() -> None:
    """Does nothing if the application has set up logging for this package already."""
    logger = logging.getLogger("stream_recon_services")
    if not logger.handlers:
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)
        logger.propagate = False
