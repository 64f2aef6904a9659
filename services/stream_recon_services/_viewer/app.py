"""The viewer's HTTP server, and its subscription."""

import asyncio
import contextlib
import os
import socket
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from stream_recon_services._viewer.access import PAGE_FOLDER, Access
from stream_recon_services._viewer.browser import Browser
from stream_recon_services._viewer.metrics import CONTENT_TYPE
from stream_recon_services._viewer.outbox import SIDE_BY_SIDE
from stream_recon_services._viewer.relay import Relay
from stream_recon_services._viewer.subscription import Subscription

DEFAULT_PORT = 8080
MAX_BROWSERS = 32
_ANNOUNCE_S = 0.5
_PING_S = 20.0  # a browser that leaves a ping unanswered for half of this is dropped
# Some systems' own tables call JavaScript plain text, which browsers refuse to run.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise OSError(f"cannot serve the page on {host}:{port}: {reason}") from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextlib.asynccontextmanager
async def viewer(
    listener: socket.socket, access: Access, endpoint: str, keys: Path | None = None
) -> AsyncIterator[Relay]:
    """Serves the page on `listener` for as long as the block runs."""
    with Subscription(endpoint, SIDE_BY_SIDE, keys=keys) as subscription:
        relay = Relay(endpoint, subscription.take_now)
        runner = web.AppRunner(_application(relay, access), access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            async with asyncio.TaskGroup() as group:
                jobs = (subscription.follow(relay.handle), _announce(relay))
                tasks = [group.create_task(job) for job in jobs]
                yield relay
                for task in tasks:
                    task.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            await runner.cleanup()


async def _announce(relay: Relay) -> None:
    while True:
        relay.announce()
        await asyncio.sleep(_ANNOUNCE_S)


def _application(relay: Relay, access: Access) -> web.Application:
    files = {path.name: path for path in PAGE_FOLDER.iterdir() if path.suffix in _TYPES}
    relay.metrics.browsers.set_function(lambda: len(relay.browsers))

    async def page(request: web.Request) -> web.Response:
        if (path := files.get(request.match_info.get("name", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix])

    async def frames(request: web.Request) -> web.WebSocketResponse:
        if len(relay.browsers) >= MAX_BROWSERS:
            raise web.HTTPServiceUnavailable(text=f"The limit is {MAX_BROWSERS} browsers.\n")
        # Deflating noisy pixels would cost more than all else that the viewer does.
        websocket = web.WebSocketResponse(compress=False, heartbeat=_PING_S, max_msg_size=1024)
        await websocket.prepare(request)
        browser = Browser(websocket)
        relay.join(browser)
        try:
            await browser.serve(relay.hear)
        finally:
            relay.leave(browser)
        return websocket

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=relay.metrics.render(), headers={"Content-Type": CONTENT_TYPE})

    async def health(_: web.Request) -> web.Response:
        return web.json_response({"server": relay.state})

    app = web.Application()
    access.guard(app)
    app.router.add_get("/", page)
    app.router.add_get("/page/{name}", page)
    app.router.add_get("/frames", frames)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/healthz", health)
    return app
