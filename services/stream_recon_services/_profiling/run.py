"""The times and gaps of one scan, as a subscriber saw them."""

from dataclasses import dataclass, field

from stream_recon._wire import Gap, PublishedFrame, Status
from stream_recon_services._subscriber.latency import Latency, latency_of


@dataclass
class Drawing:
    """For each image that a browser drew: its frame's number, and the time since mid-frame."""

    method: str
    browser: str = ""
    ages_ms: list[tuple[int, float]] = field(default_factory=list)


@dataclass
class Run:
    """Follows the scan that is running, or else the next one."""

    first: PublishedFrame | None = None
    status: Status | None = None
    latencies: list[Latency] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    flushed: int = 0  # frames that the scan's end or a stall released, which have no lookahead
    hurried: list[int] = field(default_factory=list)  # the frames' numbers
    drawing: Drawing | None = None
    finished: bool = False
    start_up_s: float | None = None  # known only for a server that the profiler started
    compiled: bool = False
    _scan_number: int | None = None

    @property
    def frames(self) -> int:
        return len(self.latencies) + self.flushed

    def add(self, message: PublishedFrame | Status, arrived_ns: int) -> None:
        if isinstance(message, Status):
            self.compiled |= message.state == "compiling"
        if self._scan_number is None:
            if isinstance(message, Status) and message.state not in ("live", "stalled"):
                self.status = message
                return
            self._scan_number = message.scan_number
        if message.scan_number != self._scan_number:
            self.finished = True
        elif isinstance(message, Status):
            self.status = message
            self.gaps += message.gaps
            self.finished = message.state in ("finished", "stopped")
        else:
            self.first = self.first or message
            if message.hurried:
                self.hurried.append(message.index)
            if latency := latency_of(message, arrived_ns):
                self.latencies.append(latency)
            else:
                self.flushed += 1
