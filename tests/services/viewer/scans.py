"""Scans that are sent while a page watches."""

import time
from functools import cache

import numpy as np

from stream_recon_services._viewer.outbox import SIDE_BY_SIDE
from stream_recon_sim import simulate_scan
from tests.services.wire_scanner import COILS, MATRIX, SPOKES, Watched, WireScanner

FRAMES = 10
TR_MS = 100.0  # so slow that a busy machine is no stall, and ten seconds just hold FRAMES
INNER = np.s_[4:-4, 4:-4]  # clear of the labels


@cache
def tongue(seed):
    sizes = {"matrix": MATRIX, "coils": COILS, "spokes_per_frame": SPOKES}
    return simulate_scan("tongue", 32, speed=3, seed=seed, **sizes)


class Scan:
    """Sends each frame only when the page shows the one before, so that it skips none."""

    def __init__(self, server, console, name=None, slices=1, tr_ms=TR_MS, start=None, **keys):
        self.name = name or f"scan {time.monotonic_ns()}"
        self.console, self.slices, self.sent = console, slices, 0
        self.watched = Watched(server.viewer([*SIDE_BY_SIDE, "ame-now"]))
        self.scanner = WireScanner(server.ingest, self.name).start(tr_ms=tr_ms, **start or {})
        self.keys = keys

    def send(self, count, wait=True):
        for index in range(self.sent, self.sent + count):
            for slice_ in range(self.slices):
                self.scanner.frames(tongue(seed=slice_), [index], slice=slice_, **self.keys)
            if wait and index >= 2:
                self.console.shows("#scan-name", self.name)
                self.console.wait_for_frame(index - 2)
        self.sent += count

    def published(self, index, method="ame", slice=0):
        self.watched.until(lambda: index in self.watched.indices(method, slice))
        return next(f.pixels for f in self.watched.of(method, slice) if f.index == index)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.scanner, self.watched.viewer:
            self.scanner.end()
            self.watched.until_state("finished", self.name)


def finished_scan(server, console, **options):
    with Scan(server, console, **options) as scan:
        scan.send(FRAMES)
    console.shows("#frame", str(FRAMES - 1))
    console.shows("#state", "Finished")
    console.settle()
    return scan


def window_of(grey, pixels):
    """The values shown as black and white. Fails unless `grey` is `pixels` under one window."""
    grey, pixels = grey[INNER], pixels[INNER]
    unclipped = (grey > 0) & (grey < 255)
    assert np.ptp(grey[unclipped]) > 60
    gain, offset = np.polyfit(pixels[unclipped], grey[unclipped], 1)
    np.testing.assert_allclose(grey, np.clip(gain * pixels + offset, 0, 255), atol=1)
    assert gain > 0
    return np.array([-offset, 255 - offset]) / gain
