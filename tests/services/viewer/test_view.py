"""`stream-recon view` over HTTP: who may read, slow readers, keys and metrics."""

import asyncio
import contextlib
import http.client
import json
import os
import signal
import struct

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream_recon_services._viewer.outbox import SIDE_BY_SIDE
from tests.services.viewing import View
from tests.services.wire_scanner import MATRIX, WireScanner, small_scan
from tests.support import PATIENCE_S, Server, free_endpoint, run, wait_until

TOKEN = "a-token-for-this-test"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "c2l4dGVlbiBsZXR0ZXJzLg==",
}


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """The viewer's subscription is encrypted."""
    keys = tmp_path_factory.mktemp("keys")
    with (
        Server("--workers", 1, "--when-behind", "queue", "--keys", keys) as server,
        View(server.publish, "--keys", keys, "--allow-host", "Console.Example") as view,
    ):
        wait_until(lambda: json.loads(get(view, "/healthz").text) == {"server": "waiting"})
        yield view, lambda: WireScanner(server.ingest, keys=keys)


def get(view, path, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", int(view.port))) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            response.text = response.read().decode()
            return response


def metrics_of(view):
    families = text_string_to_metric_families(get(view, "/metrics").text)
    return {
        (sample.name.removeprefix("stream_recon_"), *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }


def test_other_sites_get_nothing(services):
    view, _ = services
    for host in ("localhost:9", "127.0.0.1", "[::1]:8080", "console.example:443"):
        assert get(view, "/", Host=host).status == 200
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "[", ""):
        assert get(view, "/metrics", Host=host).status == 403
        assert get(view, "/frames", Host=host, Origin=f"http://{host}", **UPGRADE).status == 403
    assert get(view, "/frames", Origin=view.address.rstrip("/"), **UPGRADE).status == 101
    for origin in ("http://other.example", "http://127.0.0.1:9", "null"):
        assert get(view, "/frames", Origin=origin, **UPGRADE).status == 403
    assert "frame-ancestors 'none'" in get(view, "/").headers["Content-Security-Policy"]
    assert get(view, "/page/..%2Fapp.py").status == 404


def test_a_token_guards_all_but_the_health_check(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    with View(free_endpoint(), "--token-file", tmp_path / "token") as view:
        assert json.loads(get(view, "/healthz").text) == {"server": "connecting"}
        for path in ("/", "/metrics", "/?token=wrong", "/?token=%C3%A9", "/page/main.js"):
            assert get(view, path).status == 401
        assert get(view, "/frames", **UPGRADE).status == 401
        assert get(view, "/metrics", Authorization=f"Bearer {TOKEN}x").status == 401
        assert get(view, "/metrics", Authorization=f"Bearer {TOKEN}").status == 200
        cookie = get(view, f"/?token={TOKEN}").headers["Set-Cookie"]
        assert "HttpOnly" in cookie
        assert get(view, "/frames", Cookie=cookie.partition(";")[0], **UPGRADE).status == 101
        view.process.send_signal(signal.SIGINT)
        assert view.wait() == 0
    assert TOKEN not in view.output + cookie


@pytest.mark.parametrize(
    ("arguments", "token", "cause"),
    [
        (["--http", "0.0.0.0:0"], "", "--insecure"),
        ([], "short", "16 to 512"),
        (["--http", "8080"], "", "HOST:PORT"),
        (["--http", "127.0.0.1:0", "--connect", "5556"], "", "an endpoint looks like"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, token, cause):
    result = run("view", *arguments, env=os.environ | {"STREAM_RECON_TOKEN": token})
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_a_taken_port_is_named(services):
    view, _ = services
    result = run("view", "--http", f"127.0.0.1:{view.port}", "--connect", free_endpoint())
    assert result.returncode == 1
    assert f"127.0.0.1:{view.port}: Address already in use" in result.stderr


def images_in(message):
    """The (method, frame number) of each."""
    while message:
        (length,) = struct.unpack_from("<I", message)
        header = json.loads(message[4 : 4 + length])
        rows, columns = header.get("motionShape", (0, 0))
        message = message[4 + length + 2 * MATRIX**2 + 8 * rows * columns :]
        yield header["method"], header["index"]


def test_a_stalled_browser_skips_to_the_newest_frame_and_delays_nobody(services):
    view, open_scanner = services
    frames = 40

    async def read_until(socket, index):
        seen = []
        while not {(method, index) for method in SIDE_BY_SIDE} <= set(seen):
            message = await socket.receive(PATIENCE_S)
            await socket.send_str("next")
            if message.type == aiohttp.WSMsgType.BINARY:
                seen += images_in(message.data)
        return seen

    def scan():
        with open_scanner() as scanner:
            scanner.start().frames(small_scan(), range(frames))
            return scanner.end()

    async def watch():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{view.address}frames") as stalled,
            session.ws_connect(f"{view.address}frames") as prompt,
        ):
            for _ in range(3):  # left unanswered
                await stalled.receive(PATIENCE_S)
            published, _ = await asyncio.gather(
                asyncio.to_thread(scan), read_until(prompt, frames - 1)
            )
            assert published == frames
            await asyncio.sleep(0.3)  # longer than a hiccup
            await stalled.send_str("next")
            return await read_until(stalled, frames - 1)

    before = metrics_of(view)
    assert sorted(asyncio.run(watch())) == [(method, frames - 1) for method in sorted(SIDE_BY_SIDE)]

    wait_until(lambda: metrics_of(view).get(("state", "finished")))
    after = metrics_of(view)
    assert after["frames_published_total",] - before["frames_published_total",] == frames
    assert (
        after["delay_seconds_count",]
        == after["stage_seconds_count", "ame", "working"]
        == frames - 2
    )
    rows_s = sum(value for key, value in after.items() if key[0] == "stage_seconds_sum")
    assert rows_s == pytest.approx(after["total_seconds_sum",])
    assert after["worker_busy_seconds_total", "0"] > 0
    wait_until(lambda: metrics_of(view)["browsers",] == 0)
