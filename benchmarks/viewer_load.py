"""The share of one core that `stream-recon view` uses at 30 frames a second.

Publishes made-up frames of all three methods, so that the rate holds on any machine, and reads them
as browsers do. Exits with 1 above 10%, or if a browser missed frames.
"""

import argparse
import asyncio
import re
import subprocess
import sys
import time
from dataclasses import dataclass

import aiohttp
import numpy as np
import psutil
import zmq

from stream_recon import _wire
from stream_recon_services._viewer.outbox import SIDE_BY_SIDE

FRAMES_PER_SECOND = 30
LIMIT = 0.10
LOOKAHEAD = 2
MOTION_STEP = 4
SETTLING_S = 2


@dataclass
class Reader:
    received_bytes: int = 0
    unseen: int = 0

    async def read(self, address: str) -> None:
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{address}frames", max_msg_size=0) as socket,
        ):
            async for message in socket:
                await socket.send_str("next")
                if message.type == aiohttp.WSMsgType.TEXT:
                    self.unseen = message.json()["unseen"]
                else:
                    self.received_bytes += len(message.data)


def frame(method: str, trigger: int, pixels: np.ndarray) -> _wire.PublishedFrame:
    now, host = time.time_ns(), _wire.host_identity()
    stages = tuple(_wire.StageTime(name, 0, now, now, now) for name in ("nlinv", "flow", "ame"))
    lookahead = 0 if method == "nlinv" else LOOKAHEAD
    coarse = pixels[::MOTION_STEP, ::MOTION_STEP]
    return _wire.PublishedFrame(
        method=method,
        scan="load",
        scan_number=1,
        slice=0,
        index=trigger - lookahead,
        pixels=pixels,
        fov_mm=256.0,
        frame_ms=1e3 / FRAMES_PER_SECOND,
        lookahead=lookahead,
        missing_spokes=0,
        timing=_wire.Timing(now, now, trigger, now, now, stages, now, host, host),
        motion=np.stack([coarse, coarse]) if method == "ame" else None,
        motion_step=MOTION_STEP,
    )


def status() -> _wire.Status:
    counters = dict.fromkeys(_wire.COUNTERS, 0)
    return _wire.Status(
        state="live",
        scan="load",
        scan_number=1,
        message="",
        counters=counters,
        totals=counters,
        gaps=(),
        workers=1,
        preset="realtime",
        when_behind="skip",
        host=_wire.host_identity(),
        time_ns=time.time_ns(),
    )


async def publish(socket: zmq.Socket, matrix: int) -> None:
    """The methods come one by one, as from a server, so that each wakes the viewer."""
    pixels = np.random.default_rng(0).random((matrix, matrix), np.float32)
    start_s, sent = time.monotonic(), 0
    while True:
        number, turn = divmod(sent, len(SIDE_BY_SIDE))
        if turn == 0 and number % (FRAMES_PER_SECOND // 2) == 0:
            socket.send_multipart(_wire.encode_published(status()))
        message = frame(SIDE_BY_SIDE[turn], number + LOOKAHEAD, pixels)
        socket.send_multipart(_wire.encode_published(message))
        sent += 1
        await asyncio.sleep(
            start_s + sent / (len(SIDE_BY_SIDE) * FRAMES_PER_SECOND) - time.monotonic()
        )


async def measure(socket: zmq.Socket, viewer: subprocess.Popen, args: argparse.Namespace) -> bool:
    address = re.search(r"http://\S+", viewer.stderr.readline())[0]
    process, readers = psutil.Process(viewer.pid), [Reader() for _ in range(args.browsers)]
    jobs = [publish(socket, args.matrix), *(reader.read(address) for reader in readers)]
    running = asyncio.gather(*jobs)

    def sample() -> np.ndarray:
        received, unseen = np.sum([(r.received_bytes, r.unseen) for r in readers], axis=0)
        return np.array([time.monotonic(), sum(process.cpu_times()[:2]), received, unseen])

    await asyncio.sleep(SETTLING_S)
    before = sample()
    await asyncio.sleep(args.seconds)
    elapsed_s, cpu_s, received, unseen = sample() - before
    if running.done():
        running.result()
    running.cancel()
    await asyncio.gather(running, return_exceptions=True)
    print(
        f"{args.matrix} x {args.matrix}, {FRAMES_PER_SECOND} frames/s, {args.browsers} browser(s): "
        f"{cpu_s / elapsed_s:.1%} of a core, {process.memory_info().rss / 1e6:.0f} MB of memory, "
        f"{received / elapsed_s / 1e6:.1f} MB/s sent, {unseen:.0f} frames not shown"
    )
    return cpu_s / elapsed_s < LIMIT and received > 0 and unseen == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrix", type=int, default=128)
    parser.add_argument("--browsers", type=int, choices=range(1, 33), default=1, metavar="N")
    parser.add_argument("--seconds", type=float, default=20)
    args = parser.parse_args()
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        command = [sys.executable, "-m", "stream_recon_services", "view", "--connect", endpoint]
        command += ["--http", "127.0.0.1:0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as viewer:
            try:
                return 0 if asyncio.run(measure(socket, viewer, args)) else 1
            finally:
                viewer.terminate()


if __name__ == "__main__":
    sys.exit(main())
