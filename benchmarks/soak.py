"""Scans back to back on loopback, with 1% packet loss, a viewer that comes and goes, and a worker
killed every five minutes. Checks that every frame is published or reported as missing, and that
memory, open files and delay do not grow. Exits with 1 if not.

    python benchmarks/soak.py [--minutes 30]

It needs psutil, which the `bench` extra installs.
"""

import argparse
import contextlib
import itertools
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import psutil

from stream_recon_services import PublishedFrame, Status, ViewerClient
from stream_recon_sim import simulate_scan

PACKET_LOSS = 0.01
KILL_EVERY_S = 300
SCAN_S = 30
VIEWER_STAYS_S = 20  # and is then away for as long
RESUME_WITHIN_S = 5
PATIENCE_S = 300  # for compiling, or for a scan that overruns
# Growth is the last third's median above the first third's: (allowed factor, allowed offset).
ALLOWED_GROWTH = {"memory, MB": (1.03, 5), "open files": (1, 2), "delay, ms": (1.2, 5)}


class Soak:
    def __init__(
        self, seconds: float, scene: str, matrix: int, tr_ms: float | None, log: Path
    ) -> None:
        self.seconds, self.scene, self.matrix, self.log = seconds, scene, matrix, log
        # A shortened run still has several of everything.
        self.kill_every_s = min(KILL_EVERY_S, seconds / 2)
        self.viewer_stays_s = min(VIEWER_STAYS_S, seconds / 6)
        probe = simulate_scan(scene, 1, matrix=matrix, tr_ms=tr_ms)
        self.tr_ms = probe.tr_ms
        frame_s = probe.tr_ms * probe.samples.shape[1] / 1000
        self.scan_s = min(SCAN_S, seconds / 6)
        self.frames = round(self.scan_s / frame_s)

        self.scans = self.viewers = 0
        self.status: Status | None = None
        self.mentions: dict[int, Counter[int]] = defaultdict(Counter)  # of each scan's frames
        self.outcomes: Counter[str] = Counter()
        self.series: dict[str, list[float]] = {name: [] for name in ALLOWED_GROWTH}
        self.resumed_s: list[float] = []
        self.problems: list[str] = []
        self._started: list[subprocess.Popen] = []
        self._viewer: subprocess.Popen | None = None
        self._killed_ns: int | None = None
        self._last_index = 0

    def run(self) -> None:
        try:
            any_port = "tcp://127.0.0.1:*"
            self.server = self._start("serve", "--ingest", any_port, "--publish", any_port)
            deadline = time.monotonic() + PATIENCE_S
            while "Ready for a scan" not in (text := self.log.read_text()):
                self._require_server(deadline)
                time.sleep(0.2)
            self.ingest, self.publish = re.search(
                r"on (\S+) and for viewers on (\S+)", text
            ).groups()
            with ViewerClient(self.publish) as self.observer:
                self.observer.wait_until_connected()
                began = time.monotonic()
                self._next_kill, self._next_visit = began + self.kill_every_s / 4, began
                while time.monotonic() < began + self.seconds:
                    self._scan()
                    print(f"{time.monotonic() - began:6.0f} s: {self._progress()}", flush=True)
        except (TimeoutError, ChildProcessError) as error:
            self.problems.append(str(error))
        finally:
            self._stop_all()

    def _scan(self) -> None:
        self.scans += 1
        scanner = self._start(
            *("simulate", "--connect", self.ingest, "--scene", self.scene, "--quiet"),
            *("--matrix", self.matrix, "--tr", self.tr_ms),
            *("--frames", self.frames, "--lose", PACKET_LOSS, "--seed", self.scans),
        )
        deadline, next_sample = time.monotonic() + SCAN_S + PATIENCE_S, 0.0
        self._last_index = 0
        while scanner.poll() is None or not self._is("finished"):
            self._require_server(deadline)
            if scanner.poll():
                raise ChildProcessError(f"the scanner exited with {scanner.returncode}")
            self._take(self.observer.receive(0.1))
            now = time.monotonic()
            if now >= self._next_visit:
                self._next_visit = now + self.viewer_stays_s
                self._toggle_viewer()
            if not self._is("live") or self._killed_ns or not self._last_index:
                continue
            if now >= self._next_kill and self._last_index < self.frames / 3:
                self._next_kill = max(self._next_kill + self.kill_every_s, now + self.scan_s)
                workers = psutil.Process(self.server.pid).children()
                workers[len(self.resumed_s) % len(workers)].kill()
                self._killed_ns = time.time_ns()
            elif now >= next_sample and self.scans > 1:  # the first scan warms everything up
                next_sample = now + 1
                self._sample()

    def _is(self, state: str) -> bool:
        return bool(self.status) and (self.status.scan_number, self.status.state) == (
            self.scans,
            state,
        )

    def _take(self, message: PublishedFrame | Status | None) -> None:
        if isinstance(message, Status):
            self.status = message
            for gap in message.gaps:
                self.mentions[message.scan_number].update(range(gap.first, gap.last + 1))
                self.outcomes[gap.reason] += gap.last + 1 - gap.first
        elif message:
            self.mentions[message.scan_number][message.index] += 1
            self.outcomes["published"] += 1
            self._last_index, timing = message.index, message.timing
            if not (np.isfinite(message.pixels).all() and message.pixels.any()):
                self.problems.append(f"scan {self.scans}, frame {message.index} is empty or NaN")
            if timing.trigger_acquired_ns and self.scans > 1:
                delay_ms = (timing.published_ns - timing.trigger_acquired_ns) / 1e6
                self.series["delay, ms"].append(delay_ms)
            # Frames that were nearly through when the worker died show nothing.
            if self._killed_ns and timing.stages and timing.stages[0].started_ns > self._killed_ns:
                self.resumed_s.append((timing.published_ns - self._killed_ns) / 1e9)
                self._killed_ns = None

    def _toggle_viewer(self) -> None:
        if self._viewer is None:
            self._viewer = self._start("view", "--connect", self.publish, "--http", "127.0.0.1:0")
            self.viewers += 1
            return
        if self._viewer.poll() is not None:
            self.problems.append(f"a viewer exited by itself, with {self._viewer.returncode}")
        self._viewer.send_signal(signal.SIGKILL if self.viewers % 2 else signal.SIGTERM)
        self._viewer = None

    def _sample(self) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            server = psutil.Process(self.server.pid)
            family = [server, *server.children(recursive=True)]
            sizes = [process.memory_full_info() for process in family]
            self.series["memory, MB"].append(sum(getattr(s, "pss", s.rss) for s in sizes) / 1e6)
            self.series["open files"].append(sum(process.num_fds() for process in family))

    def _start(self, *arguments: object) -> subprocess.Popen:
        command = [sys.executable, "-m", "stream_recon_services", *map(str, arguments)]
        with self.log.open("a") as log:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self._started = [*(other for other in self._started if other.poll() is None), process]
        return process

    def _require_server(self, deadline: float) -> None:
        if self.server.poll() is not None:
            raise ChildProcessError(f"the server exited with {self.server.returncode}")
        if time.monotonic() > deadline:
            raise TimeoutError(f"no progress within {PATIENCE_S} s, in scan {self.scans}")

    def _stop_all(self) -> None:
        for process in reversed(self._started):
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                self.problems.append(f"`{process.args[3]}` ignored SIGTERM")
                process.kill()
                process.wait()

    def _progress(self) -> str:
        latest = [f"{values[-1]:.0f} {name}" for name, values in self.series.items() if values]
        return "; ".join(
            [f"scan {self.scans}", f"{self.outcomes['published']} frames", *latest[:2]]
        )


def report(soak: Soak) -> list[str]:
    """Prints the figures, and returns what is wrong with them."""
    problems = list(soak.problems)
    frames = list(itertools.product(range(1, soak.scans + 1), range(soak.frames)))
    silent = sum(soak.mentions[scan][index] == 0 for scan, index in frames)
    surplus = soak.outcomes.total() - (len(frames) - silent)
    totals = soak.status.totals if soak.status else Counter()
    outcomes = ", ".join(f"{count} {name}" for name, count in soak.outcomes.most_common())
    resumed = ", ".join(f"{seconds:.1f}" for seconds in soak.resumed_s)
    print(f"\nScans    {soak.scans} of {soak.scene} at {soak.matrix}, {soak.frames} frames each")
    print(f"Frames   {len(frames)} sent: {outcomes}; {silent} unaccounted for")
    print(f"Spokes   {totals['spokes_received']} received, {totals['spokes_missing']} missing")
    print(f"Viewers  {soak.viewers} came and went")
    print(f"Workers  {totals['workers_replaced']} replaced; frames resumed after {resumed} s")
    if silent or surplus:
        problems.append(f"{silent} frames are unaccounted for, and {surplus} were told twice")
    if not soak.resumed_s or totals["workers_replaced"] != len(soak.resumed_s):
        problems.append("the workers that were replaced are not just those that were killed")
    if max(soak.resumed_s, default=0) > RESUME_WITHIN_S:
        problems.append(f"frames took more than {RESUME_WITHIN_S} s to resume")

    print(f"\n{'Medians':12}{'first third':>13}{'last third':>13}{'allowed':>10}{'p99 of all':>13}")
    for name, (factor, offset) in ALLOWED_GROWTH.items():
        if len(values := soak.series[name]) < 6:
            problems.append(f"too few readings of {name}")
            continue
        first, _, last = map(np.median, np.array_split(values, 3))
        allowed = factor * first + offset
        print(f"{name:12}{first:13.0f}{last:13.0f}{allowed:10.0f}{np.percentile(values, 99):13.0f}")
        if last > allowed:
            problems.append(f"{name} grew from {first:.0f} to {last:.0f}")
    return problems


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=30, help="how long (default: 30)")
    parser.add_argument("--scene", choices=["tubes", "tongue", "heart"], default="tongue")
    parser.add_argument("--matrix", type=int, choices=[32, 64, 128, 192, 256], default=128)
    parser.add_argument("--tr", type=float, metavar="MS", help="a longer TR, for a slow machine")
    arguments = parser.parse_args()
    if not 0.5 <= arguments.minutes <= 24 * 60:
        parser.error("--minutes must be from 0.5 to 1440")
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    print(f"{arguments.minutes:g} minutes on {os.cpu_count()} cores", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(
            60 * arguments.minutes,
            arguments.scene,
            arguments.matrix,
            arguments.tr,
            Path(folder, "log"),
        )
        try:
            soak.run()
        except KeyboardInterrupt:
            soak.problems.append("interrupted")
        if problems := report(soak):
            print("\nThe end of the log:", *soak.log.read_text().splitlines()[-15:], sep="\n  ")
    print("\nFAILED: " + "; ".join(problems[:10]) if problems else "\nPASSED")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
