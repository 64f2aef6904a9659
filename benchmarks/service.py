"""Measures `stream-recon serve` from outside: start-up, time per frame by workers, and memory.

    python benchmarks/service.py [--only compile|ready|workers|memory] [--memory-frames 10000]

The scan is the beating heart: 128 x 128, 32 channels, 15 spokes. It needs Linux, and psutil, which
the `bench` extra installs.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import psutil

from stream_recon_services import PublishedFrame, ViewerClient
from stream_recon_sim import ScannerClient, SimulatedScan, simulate_scan

ANY_PORT = "tcp://127.0.0.1:*"
WARM_UP_FRAMES = 50
PATIENCE_S = 600


@dataclass
class Server:
    process: psutil.Process
    ingest: str
    publish: str
    warm_after_s: float

    def pss_mb(self) -> float:
        family = [self.process, *self.process.children(recursive=True)]
        return sum(member.memory_full_info().pss for member in family) / 1e6

    def own_cpu_s(self) -> float:
        """Of the main process, with ZeroMQ's thread."""
        return sum(self.process.cpu_times()[:2])


@contextmanager
def serve(*options: str, **environment: str) -> Iterator[Server]:
    command = [sys.executable, "-m", "stream_recon_services", "serve", "--when-behind", "queue"]
    command += ["--ingest", ANY_PORT, "--publish", ANY_PORT, *options]
    launched = time.perf_counter()
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | environment
    ) as process:
        try:
            said = ""
            while "Ready for a scan" not in said:
                if not (line := process.stderr.readline()):
                    sys.exit(f"the server did not start:\n{said}")
                said += line
            endpoints = re.findall(r"tcp://\S+", said)
            yield Server(psutil.Process(process.pid), *endpoints, time.perf_counter() - launched)
        finally:
            process.terminate()
            process.communicate()


def start(scanner: ScannerClient, scan: SimulatedScan, tr_ms: float | None = None) -> None:
    _, spokes, coils, samples = scan.samples.shape
    sizes = {"matrix": scan.matrix, "coils": coils, "samples": samples, "spokes_per_frame": spokes}
    scanner.start("benchmark", fov_mm=scan.fov_mm, tr_ms=tr_ms or scan.tr_ms, **sizes)


def play(server: Server, scan: SimulatedScan, frames: int) -> Iterator[PublishedFrame]:
    """Sends the scan to and fro, as fast as the server takes it, and yields the AME frames."""
    stored = len(scan.samples)
    order = [*range(stored), *reversed(range(stored))]
    with ScannerClient(server.ingest) as scanner, ViewerClient(server.publish) as viewer:
        viewer.wait_until_connected()
        start(scanner, scan)
        for number in range(frames):
            frame = order[number % len(order)]
            for data, trajectory in zip(scan.samples[frame], scan.trajectory[frame], strict=True):
                scanner.send_spoke(data, trajectory)
            while message := viewer.receive(0):
                if isinstance(message, PublishedFrame):
                    yield message
        scanner.finish()
        yield from viewer.frames(PATIENCE_S)


def measure_compile() -> None:
    with tempfile.TemporaryDirectory() as empty, serve(STREAM_RECON_CACHE=empty) as server:
        print(f"First run, from launch until ready for a scan: {server.warm_after_s:.1f} s")


def measure_ready(scan: SimulatedScan) -> None:
    with serve():
        pass  # fills the cache
    with serve() as server, ScannerClient(server.ingest) as scanner:
        print(f"With cached kernels, from launch until ready: {server.warm_after_s:.1f} s")
        times_ms = []
        for _ in range(10):
            began = time.perf_counter()
            start(scanner, scan)
            times_ms.append(1e3 * (time.perf_counter() - began))
            scanner.finish()
    print(
        f"`start` to `ready`, with connecting: median {np.median(times_ms):.0f} ms, "
        f"longest {max(times_ms):.0f} ms"
    )


def measure_workers(scan: SimulatedScan, counts: list[int], frames: int) -> None:
    print("\nWorkers  ms a frame  Server's own CPU ms  PSS MB  Median ms of each stage")
    for count in counts:
        with serve("--workers", str(count)) as server:
            cpu_s, published_ns, stages_ms = server.own_cpu_s(), [], defaultdict(list)
            for frame in play(server, scan, frames):
                published_ns.append(frame.timing.published_ns)
                for stage in frame.timing.stages:
                    stages_ms[stage.name].append((stage.ended_ns - stage.started_ns) / 1e6)
                if frame.index == WARM_UP_FRAMES:
                    pss_mb = server.pss_mb()
            cpu_ms = 1e3 * (server.own_cpu_s() - cpu_s) / frames
        frame_ms = np.diff(published_ns[WARM_UP_FRAMES:]).mean() / 1e6
        stages = ", ".join(f"{name} {np.median(times):.1f}" for name, times in stages_ms.items())
        print(f"{count:7}  {frame_ms:10.1f}  {cpu_ms:19.2f}  {pss_mb:6.0f}  {stages}")


def measure_memory(scan: SimulatedScan, frames: int) -> None:
    print("\n  Frame  PSS of all server processes, MB")
    with serve() as server:
        for frame in play(server, scan, frames):
            if frame.index % (frames // 10) == frames // 20:
                print(f"{frame.index:7}  {server.pss_mb():.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["compile", "ready", "workers", "memory"])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument("--frames", type=int, default=400, help="for each number of workers")
    parser.add_argument("--memory-frames", type=int, default=10_000)
    options = parser.parse_args()
    if min(options.frames, options.memory_frames) < 2 * WARM_UP_FRAMES:
        parser.error(f"a run needs at least {2 * WARM_UP_FRAMES} frames")
    print(f"{len(os.sched_getaffinity(0))} cores, {platform.machine()}")
    scan = simulate_scan("heart", 25)
    if options.only in (None, "compile"):
        measure_compile()
    if options.only in (None, "ready"):
        measure_ready(scan)
    if options.only in (None, "workers"):
        measure_workers(scan, options.workers, options.frames)
    if options.only in (None, "memory"):
        measure_memory(scan, options.memory_frames)


if __name__ == "__main__":
    main()
