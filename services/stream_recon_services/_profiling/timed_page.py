"""Shows the viewer's page in a browser, which reports each image that it has drawn."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from stream_recon_services._profiling.run import Drawing
from stream_recon_services._system import browsers
from stream_recon_services._system.interrupt import Interrupt
from stream_recon_services._viewer.access import Access
from stream_recon_services._viewer.app import address_of, listen, viewer

_POLL_S = 0.05
_PATIENCE_S = 60
_SETTLING_S = 1.0  # a browser is busy just after its start


@contextlib.contextmanager
def timed_page(
    method: str, endpoint: str, keys: Path | None, interrupted: Interrupt
) -> Iterator[Drawing]:
    """The block starts once the page is connected."""
    drawing, has_joined, is_over = Drawing(method), threading.Event(), threading.Event()

    async def serve_page() -> None:
        async with viewer(listener, Access(), endpoint, keys) as relay:
            relay.on_drawn = lambda index, age_ms: drawing.ages_ms.append((index, age_ms))
            while not is_over.is_set():
                if relay.browsers:
                    has_joined.set()
                await asyncio.sleep(_POLL_S)

    with (
        listen("127.0.0.1", 0) as listener,
        browsers.opened(f"{address_of(listener)}?timed#{method}") as drawing.browser,
        ThreadPoolExecutor(1) as thread,
    ):
        serving = thread.submit(asyncio.run, serve_page())
        try:
            deadline_s = time.monotonic() + _PATIENCE_S
            while not (has_joined.wait(_POLL_S) or interrupted):
                if serving.done():
                    serving.result()
                if time.monotonic() > deadline_s:
                    raise TimeoutError(f"{drawing.browser} opened no page in {_PATIENCE_S} s")
            time.sleep(_SETTLING_S)
            yield drawing
        finally:
            is_over.set()
