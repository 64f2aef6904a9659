"""The delay of `ame-now` at the scanner's pace: of a scan's first image, once it has settled, and
after the slice has jumped and turned. Each counts from the frame's last spoke.

    python benchmarks/delay.py [--frame-ms 33]

The scan is the beating heart: 128 x 128, 32 channels, 15 spokes. It needs the `bench` extra.
"""

import argparse
import time

import numpy as np
from service import Server, serve, start

from stream_recon_services import PublishedFrame, ViewerClient
from stream_recon_sim import ScannerClient, SimulatedScan, simulate_scan

STORED_FRAMES, FRAMES, JUMP_FRAME, SETTLING_FRAMES, SCANS = 25, 150, 100, 30, 5


def play(server: Server, slices: list[SimulatedScan], frame_ms: float) -> np.ndarray:
    """Each frame's delay in ms, and NaN where it was skipped."""
    spokes = slices[0].samples.shape[1]
    sent_s, seen_s = np.full((2, FRAMES), np.nan)
    with (
        ScannerClient(server.ingest) as scanner,
        ViewerClient(server.publish, ["ame-now"]) as viewer,
    ):

        def watch(until_s: float) -> None:
            while (left_s := until_s - time.perf_counter()) > 0:
                if isinstance(frame := viewer.receive(left_s), PublishedFrame):
                    seen_s[frame.index] = time.perf_counter()

        viewer.wait_until_connected()
        start(scanner, slices[0], frame_ms / spokes)
        start_s = time.perf_counter()
        for frame, spoke in np.ndindex(FRAMES, spokes):
            moved = int(frame >= JUMP_FRAME)
            place = {"position_mm": (0, 0, 40 * moved), "orientation": np.eye(3)[moved:][:2]}
            scan, at = slices[moved], (frame % STORED_FRAMES, spoke)
            watch(start_s + (frame + spoke / spokes) * frame_ms / 1e3)
            scanner.send_spoke(scan.samples[at], scan.trajectory[at], **({} if spoke else place))
            sent_s[frame] = time.perf_counter()
        watch(time.perf_counter() + 1)
        scanner.finish()
    return 1e3 * (seen_s - sent_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("--frame-ms", type=float, default=33)
    frame_ms = parser.parse_args().frame_ms
    slices = [simulate_scan("heart", STORED_FRAMES, seed=seed) for seed in (0, 1)]
    print("Scan  First image  Settled p50   p99  Longest after the jump  Skipped")
    with serve("--when-behind", "skip") as server:
        for number in range(1, SCANS + 1):
            delays_ms = play(server, slices, frame_ms)
            p50, p99 = np.nanpercentile(delays_ms[SETTLING_FRAMES:JUMP_FRAME], [50, 99])
            after, skipped = np.nanmax(delays_ms[JUMP_FRAME:]), np.isnan(delays_ms).sum()
            print(f"{number:4}{delays_ms[0]:13.0f}{p50:13.0f}{p99:6.0f}{after:24.0f}{skipped:9}")


if __name__ == "__main__":
    main()
