"""A run's figures, as the JSON document from which the table and the plot are made too."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_recon import InputError
from stream_recon._wire import Gap
from stream_recon_services._profiling.run import Drawing, Run
from stream_recon_services._profiling.verdict import judge_run
from stream_recon_services._subscriber.latency import Latency, Span

VERSION = 1
WARM_UP_FRAMES = 30
_SHORT_SCAN_PARTS = 3  # at most a third of a scan counts as warm-up

Report = dict[str, Any]


def make_report(run: Run, warm_up_frames: int | None) -> Report:
    """warm_up_frames: frames with a lower number are reported apart."""
    if not (run.latencies and run.first and run.status):
        raise InputError(
            f"nothing to profile: {run.frames} frames came, and none of them had its full lookahead"
        )
    if warm_up_frames is None:
        last = max(latency.index for latency in run.latencies)
        warm_up_frames = min(WARM_UP_FRAMES, (last + 1) // _SHORT_SCAN_PARTS)
    warm_up = [latency for latency in run.latencies if latency.index < warm_up_frames]
    steady = [latency for latency in run.latencies if latency.index >= warm_up_frames]
    if not steady:
        raise InputError(f"no frame came after the {warm_up_frames} of --warm-up")

    skipped, lost = (
        _count(run.gaps, reasons, warm_up_frames) for reasons in (["skipped"], ["lost", "failed"])
    )
    report = {
        "version": VERSION,
        "scan": run.first.scan,
        "matrix": run.first.pixels.shape[0],
        "slices": len({latency.slice for latency in run.latencies}),
        "frame_ms": run.first.frame_ms,
        "preset": run.status.preset,
        "when_behind": run.status.when_behind,
        "frames": {
            "measured": len(steady),
            "skipped": skipped,
            "hurried": sum(index >= warm_up_frames for index in run.hurried),
            "lost": lost,
            "flushed": run.flushed,
        },
        "rows": _rows(steady),
        "delay": _figures([latency.delay_ms for latency in steady]),
        "total": _figures([latency.delay_ms + latency.lookahead_ms for latency in steady]),
        "drawn": _drawn(run.drawing, warm_up_frames) if run.drawing else None,
        "workers": _workers(steady, run.status.workers, run.first.frame_ms),
        "warm_up": {
            "start_up_s": run.start_up_s,
            "compiled": run.compiled,
            "frames": len(warm_up),
            "skipped": _count(run.gaps, ["skipped"], 0) - skipped,
            "delay": _figures([latency.delay_ms for latency in warm_up]) if warm_up else None,
        },
        "clock_notes": list(dict.fromkeys(note for each in steady for note in each.clock_notes)),
    }
    report["verdict"] = judge_run(report, steady)
    report["per_frame"] = [_frame(each, each.index < warm_up_frames) for each in run.latencies]
    return report


def _count(gaps: Sequence[Gap], reasons: Sequence[str], first: int) -> int:
    chosen = (gap for gap in gaps if gap.reason in reasons)
    return sum(max(0, gap.last + 1 - max(first, gap.first)) for gap in chosen)


def _figures(times_ms: Sequence[float]) -> dict[str, float]:
    values = np.percentile(times_ms, [50, 95, 99, 100]).tolist()
    return dict(zip(("p50_ms", "p95_ms", "p99_ms", "max_ms"), values, strict=True))


def _drawn(drawing: Drawing, first: int) -> dict[str, Any]:
    ages_ms = [age_ms for index, age_ms in drawing.ages_ms if index >= first]
    return {
        "method": drawing.method,
        "browser": drawing.browser,
        "frames": len(ages_ms),
        "age": _figures(ages_ms) if ages_ms else None,
    }


def _rows(latencies: Sequence[Latency]) -> list[dict[str, Any]]:
    times_ms = defaultdict(list)
    for latency in latencies:
        for span in latency.spans:
            times_ms[span.stage, span.part].append(span.ms)
    return [{"stage": key[0], "part": key[1], **_figures(times)} for key, times in times_ms.items()]


def work_by_frame(latencies: Sequence[Latency]) -> dict[tuple[int, int], list[Span]]:
    """Each (slice, frame)'s working spans, once, though it may have released several frames."""
    return {(latency.slice, latency.trigger): latency.work for latency in latencies}


def _workers(latencies: Sequence[Latency], count: int, frame_ms: float) -> list[dict[str, Any]]:
    """Load is the work due in a frame time over that time: above 1, a worker cannot keep up."""
    frames = work_by_frame(latencies).values()
    frame_times = len(frames) / len({latency.slice for latency in latencies})  # slices share them
    work_ms: defaultdict[int | None, Counter] = defaultdict(Counter)
    work_ms.update({worker: Counter() for worker in range(count)})
    for spans in frames:
        for span in spans:
            work_ms[span.worker].update({span.stage: span.ms / frame_times})
    return [
        {"worker": worker, "load": stages.total() / frame_ms, "work_ms": dict(stages)}
        for worker, stages in work_ms.items()
    ]


def _frame(latency: Latency, is_warm_up: bool) -> dict[str, Any]:
    return {
        "slice": latency.slice,
        "index": latency.index,
        "warm_up": is_warm_up,
        "rows_ms": {f"{span.stage} {span.part}": span.ms for span in latency.spans},
        "delay_ms": latency.delay_ms,
        "total_ms": (latency.spans[-1].end_ns - latency.spans[0].start_ns) / 1e6,
    }
