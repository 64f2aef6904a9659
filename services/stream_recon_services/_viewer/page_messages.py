"""An image as the page receives it. Only the page reads this format: see page/connection.js."""

import json
import math
import struct
from typing import Any

import numpy as np

from stream_recon._wire import PublishedFrame
from stream_recon_services._subscriber.latency import Latency, middle_ms_of

_FULL_SCALE = np.iinfo(np.uint16).max


def encode_image(frame: PublishedFrame, scan: dict[str, Any], latency: Latency | None) -> bytes:
    """The header's length, a JSON header, uint16 pixels (x, y) and any float32 motion (2, m, n)."""
    pixels, brightest = frame.pixels, float(frame.pixels.max())
    if not (pixels.min() >= 0 and math.isfinite(brightest)):
        pixels = np.nan_to_num(pixels, posinf=0).clip(0)
        brightest = float(pixels.max())
    scale = max(brightest, 1e-30) / _FULL_SCALE
    arrays = [(pixels * (1 / scale)).astype("<u2").tobytes()]
    header = {
        "scan": scan,
        "method": frame.method,
        "slice": frame.slice,
        "index": frame.index,
        "shape": pixels.shape,
        "scale": scale,
        "missingSpokes": frame.missing_spokes,
        "hurried": frame.hurried,
        "middleMs": middle_ms_of(frame),
    }
    if frame.motion is not None:
        header |= {"motionShape": frame.motion.shape[1:], "motionStep": frame.motion_step}
        arrays.append(frame.motion.tobytes())
    if latency is not None:
        header["delays"] = _chart_bands_ms(latency)
    text = json.dumps(header).encode()
    return b"".join([struct.pack("<I", len(text)), text, *arrays])


def _chart_bands_ms(latency: Latency) -> dict[str, float]:
    """Each stage's work, then all waiting, then all transfers."""
    bands = dict.fromkeys([*(span.stage for span in latency.work), "waiting", "transfer"], 0.0)
    for span in latency.spans[1:]:
        bands[span.stage if span.part == "working" else span.part] += span.ms
    return bands
