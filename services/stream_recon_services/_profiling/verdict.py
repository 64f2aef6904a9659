"""Whether the machine keeps up with the protocol, and which stage limits it."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from stream_recon_services._subscriber.latency import Latency

_GROWTH_FRAMES = 3  # a delay that rises by this many frame times is a backlog, not jitter


def name_of(worker: int | None) -> str:
    return "the server process" if worker is None else f"worker {worker}"


def judge_run(report: Mapping[str, Any], latencies: Sequence[Latency]) -> dict[str, Any]:
    frame_ms, skipped = report["frame_ms"], report["frames"]["skipped"]
    busiest = max(report["workers"], key=lambda worker: worker["load"])
    stage = max(busiest["work_ms"], key=busiest["work_ms"].get)
    need = (
        f"{name_of(busiest['worker'])} needs {busiest['load'] * frame_ms:.1f} ms "
        f"for each {frame_ms:.1f} ms frame"
    )
    growth_ms = _growth_ms([latency.delay_ms for latency in latencies])
    late_ms = _growth_ms([latency.spans[1].ms for latency in latencies])
    keeps_up = False
    if busiest["load"] >= 1:
        text = f"Does not keep up: {need}"
    elif skipped:
        text = f"Does not keep up: it skipped {_frames(skipped)}, though on average {need}"
    elif growth_ms > _GROWTH_FRAMES * frame_ms:
        text = f"Does not keep up: the delay grew by {growth_ms:.0f} ms"
        if late_ms > growth_ms / 2:
            stage, text = "ingest", f"{text}, as spokes came later and later"
    elif hurried := report["frames"]["hurried"]:
        text = f"Keeps up only by hurrying {_frames(hurried)}: {need}"
    else:
        keeps_up, text = True, f"Keeps up: {need}"
    text += f". The limiting stage is {stage}."
    return {"keeps_up": keeps_up, "limiting_stage": stage, "text": text}


def _growth_ms(times_ms: Sequence[float]) -> float:
    """From the first quarter to the last."""
    quarter = max(1, len(times_ms) // 4)
    return statistics.median(times_ms[-quarter:]) - statistics.median(times_ms[:quarter])


def _frames(count: int) -> str:
    return f"{count} frame{'s' * (count != 1)}"
