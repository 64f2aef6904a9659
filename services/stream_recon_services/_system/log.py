"""The services' messages on standard error."""

import logging

from stream_recon._errors import one_line

NOTHING_RECORDED = "Nothing is recorded: scans are kept only with --record DIR."


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return one_line(super().formatMessage(record))


def log_to_stderr() -> None:
    """Does nothing if the application has set up logging for this package already."""
    logger = logging.getLogger("stream_recon_services")
    if not logger.handlers:
        handler = logging.StreamHandler()
        handler.setFormatter(_OneLine())
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        logger.propagate = False
