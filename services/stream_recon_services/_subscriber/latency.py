"""Cuts the time from a frame's last spoke to its arrival at a subscriber into adjoining spans."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from stream_recon._wire import PublishedFrame, Timing, host_identity

Part = Literal["lookahead", "transfer", "waiting", "working"]
_MAX_FOREIGN_TRANSFER_NS = 60 * 10**9

_NO_TIMES = (
    "The scanner sends no acquisition times, so delay counts from a spoke's arrival, "
    "and a blocked sender does not show."
)
_CLOCKS_SUBTRACTED = (
    "The scanner is not known to share the server's clock. "
    "Ingest and the totals include any offset between the two."
)
_CLOCKS_DISAGREE = (
    "The scanner's clock disagrees with the server's, so delay counts from a spoke's arrival."
)
_REMOTE_SERVER = "The server has another host's clock, so delivery from it is left out."


class Span(NamedTuple):
    stage: str
    part: Part
    start_ns: int
    end_ns: int
    worker: int | None = None  # of a working span; None is the server's own process

    @property
    def ms(self) -> float:
        return (self.end_ns - self.start_ns) / 1e6


@dataclass(frozen=True)
class Latency:
    """One frame's spans. Each starts where the one before ends, and the first is the lookahead."""

    slice: int
    index: int
    trigger: int  # the later frame whose arrival released this one
    spans: tuple[Span, ...]
    clock_notes: tuple[str, ...]

    @property
    def lookahead_ms(self) -> float:
        return self.spans[0].ms

    @property
    def delay_ms(self) -> float:
        """The total past the lookahead."""
        return (self.spans[-1].end_ns - self.spans[0].end_ns) / 1e6

    @property
    def work(self) -> list[Span]:
        """Frames with the same slice and trigger share these."""
        return [span for span in self.spans if span.part == "working"]


def latency_of(frame: PublishedFrame, arrived_ns: int) -> Latency | None:
    """None for a frame that the scan's end or a stall released, and not its lookahead."""
    timing = frame.timing
    if timing.trigger is None:
        return None
    due_ns, trigger_due_ns, notes = _due_times(timing)
    spans = [
        Span("lookahead", "lookahead", due_ns, trigger_due_ns),
        Span("ingest", "transfer", trigger_due_ns, timing.trigger_received_ns),
    ]
    for stage in timing.stages:
        spans.append(Span(stage.name, "waiting", spans[-1].end_ns, stage.started_ns))
        spans.append(Span(stage.name, "working", stage.started_ns, stage.ended_ns, stage.worker))
    spans.append(Span("publish", "transfer", spans[-1].end_ns, timing.published_ns))
    if timing.host == host_identity():
        spans.append(Span("delivery", "transfer", timing.published_ns, arrived_ns))
    else:
        notes += (_REMOTE_SERVER,)
    return Latency(frame.slice, frame.index, timing.trigger, tuple(spans), notes)


def middle_ms_of(frame: PublishedFrame) -> float | None:
    """The Unix time of the middle of its acquisition, if that is known on this host's clock."""
    if frame.timing.host != host_identity():
        return None
    return _due_times(frame.timing)[0] / 1e6 - frame.frame_ms / 2


def _due_times(timing: Timing) -> tuple[int, int, tuple[str, ...]]:
    """When the last spokes of the frame and of its trigger were due, and what to say of it."""
    if timing.acquired_ns is None or timing.trigger_acquired_ns is None:
        return timing.received_ns, timing.trigger_received_ns, (_NO_TIMES,)
    if timing.scanner_host == timing.host:
        return timing.acquired_ns, timing.trigger_acquired_ns, ()
    if 0 <= timing.trigger_received_ns - timing.trigger_acquired_ns <= _MAX_FOREIGN_TRANSFER_NS:
        return timing.acquired_ns, timing.trigger_acquired_ns, (_CLOCKS_SUBTRACTED,)
    return timing.received_ns, timing.trigger_received_ns, (_CLOCKS_DISAGREE,)
