"""A run as a timeline in Chrome's trace event format, which Perfetto opens."""

from collections.abc import Iterator, Sequence
from typing import Any

from stream_recon_services._profiling.report import VERSION, work_by_frame
from stream_recon_services._profiling.verdict import name_of
from stream_recon_services._subscriber.latency import Latency, Span

_WORKERS, _FRAMES = 1, 2  # the format groups tracks by process id

Event = dict[str, Any]


def make_trace(latencies: Sequence[Latency]) -> dict[str, Any]:
    origin_ns = min(span.start_ns for latency in latencies for span in latency.spans)
    events = [
        _name("process", _WORKERS, 0, "Workers"),
        _name("process", _FRAMES, 0, "Frames"),
        *_worker_events(latencies, origin_ns),
        *_frame_events(latencies, origin_ns),
    ]
    about = {"version": VERSION, "origin_unix_ns": str(origin_ns)}
    return {"traceEvents": events, "displayTimeUnit": "ms", "otherData": about}


def _worker_events(latencies: Sequence[Latency], origin_ns: int) -> Iterator[Event]:
    tracks: dict[int | None, int] = {}
    for (slice_, index), spans in work_by_frame(latencies).items():
        for span in spans:
            if span.worker not in tracks:
                tracks[span.worker] = 100 + len(tracks)
                yield _name("thread", _WORKERS, tracks[span.worker], name_of(span.worker))
            event = _bar(span.stage, span, origin_ns, _WORKERS, tracks[span.worker])
            yield event | {"args": {"slice": slice_, "frame": index}}


def _frame_events(latencies: Sequence[Latency], origin_ns: int) -> Iterator[Event]:
    """Frames overlap in time and bars on one track may not, so each takes the first free lane."""
    lane_ends_ns: list[int] = []
    for latency in latencies:
        whole = latency.spans[0]._replace(end_ns=latency.spans[-1].end_ns)
        free = (lane for lane, end_ns in enumerate(lane_ends_ns) if end_ns < whole.start_ns)
        lane = next(free, len(lane_ends_ns))
        track = 1000 + lane
        if lane == len(lane_ends_ns):
            lane_ends_ns.append(0)
            yield _name("thread", _FRAMES, track, "lane")
        lane_ends_ns[lane] = whole.end_ns
        event = _bar(f"frame {latency.index}", whole, origin_ns, _FRAMES, track)
        yield event | {"args": {"slice": latency.slice, "delay_ms": latency.delay_ms}}
        for span in latency.spans:
            if span.end_ns > span.start_ns:
                name = f"{span.stage} waiting" if span.part == "waiting" else span.stage
                yield _bar(name, span, origin_ns, _FRAMES, track)


def _bar(name: str, span: Span, origin_ns: int, group: int, track: int) -> Event:
    # Whole microseconds, so that rounding cannot make neighbours overlap.
    start_us, end_us = ((ns - origin_ns) // 1000 for ns in (span.start_ns, span.end_ns))
    place = {"pid": group, "tid": track, "ts": start_us, "dur": max(0, end_us - start_us)}
    return {"ph": "X", "name": name, **place}


def _name(kind: str, group: int, track: int, name: str) -> Event:
    return {"ph": "M", "name": f"{kind}_name", "pid": group, "tid": track, "args": {"name": name}}
