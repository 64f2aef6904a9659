"""The server: one loop that waits on scanners, workers and viewers, and never blocks on any."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import zmq

from stream_recon import Settings
from stream_recon_services._pool.scheduler import Pool
from stream_recon_services._server.gate import Gate
from stream_recon_services._server.ingest import Ingest, bind_ingest
from stream_recon_services._server.plugin import Plugin
from stream_recon_services._server.publisher import Publisher
from stream_recon_services._server.scans import OpenRecorder, Scans
from stream_recon_services._system.access import ServerKeys
from stream_recon_services._system.waker import Waker

_TICK_MS = 100  # for timeouts only: all work is woken by a file descriptor
_STOPPED = "the server was stopped"
_READABLE = int(zmq.POLLIN)

T = TypeVar("T")

_log = logging.getLogger(__name__)


class ScanEnded(Exception):
    """The scan was refused, or cannot go on. The message names the cause."""


class Server:
    """Listens, and warms its workers, from the moment it is made.

    Other threads may use `call` and `stop`, and nothing else.
    """

    def __init__(
        self,
        ingest: str,
        publish: str,
        settings: Settings,
        *,
        when_behind: str = "skip",
        max_delay_ms: float | None = None,
        workers: int | None = None,
        cluster: str | None = None,
        keys: ServerKeys | None = None,
        open_recorder: OpenRecorder | None = None,
        plugin: Plugin | None = None,
        has_phase: bool = False,
    ) -> None:
        self._plugin = plugin
        self._stopping = self._closed = False
        self._calls: list[tuple[Callable[[], Any], Callable[[], bool], Future]] = []
        self._calls_lock = threading.Lock()
        with ExitStack() as stack:
            self._waker = Waker()
            stack.callback(self._waker.close)
            context = zmq.Context()
            stack.callback(context.destroy)
            gate = Gate(context, keys)
            stack.callback(gate.close)
            self._socket, self.ingest_endpoint = bind_ingest(context, gate, ingest)
            self._publisher = Publisher(context, gate, publish)
            self.publish_endpoint = self._publisher.endpoint
            gate.start()
            self._pool = Pool(workers, cluster)
            stack.callback(self._pool.close)
            self.scans = Scans(
                settings,
                when_behind,
                max_delay_ms,
                self._pool,
                self._publisher,
                open_recorder,
                plugin,
                has_phase,
            )
            stack.callback(self.scans.close, _STOPPED)
            stack.callback(self._cancel_calls)
            self._ingest = Ingest(self._socket, gate, self.scans)
            self._cleanup = stack.pop_all()

    def run(self) -> None:
        """Until `stop`. Raises `OSError` if no worker can be started."""
        was_warm = made_calls = False
        while not self._stopping:
            readable = self._wait(0 if made_calls else _TICK_MS)
            self._pool.receive(readable)
            if self._waker.fileno() in readable:
                self._waker.clear()
            if self._publisher.socket in readable and self._publisher.read_subscription():
                self.scans.publish_status()
            if self._socket in readable:
                self._pool.dispatch()
                self._ingest.read()
            if self._plugin and self._plugin.fileno() in readable:
                self._plugin.deliver()
            self.scans.advance()
            made_calls = bool(self._calls) and self._run_calls()
            if not was_warm and self._pool.phase == "warm":
                was_warm, count = True, self._pool.size
                _log.info("Ready for a scan, with %d worker%s.", count, "s" * (count > 1))

    def stop(self) -> None:
        """Safe in a signal handler too."""
        self._stopping = True
        self._waker.wake()

    def call(self, action: Callable[[], T], when: Callable[[], bool] = lambda: True) -> T:
        """Runs `action` in the loop as soon as `when()` holds there, and waits for its result."""
        result: Future[T] = Future()
        with self._calls_lock:
            if self._closed:
                raise ScanEnded(_STOPPED)
            self._calls.append((action, when, result))
            self._waker.wake()
        return result.result()

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait(self, timeout_ms: int) -> dict[Any, int]:
        """What is readable. Most spokes only add to an open frame, and do not end the wait."""
        sources = [self._waker.fileno(), self._publisher.socket, *self._pool.filenos]
        if self._plugin:
            sources.append(self._plugin.fileno())
        if self._ingest.may_read():
            sources.append(self._socket)
        watched = [(source, _READABLE) for source in sources]
        deadline_s = time.monotonic() + timeout_ms / 1e3
        while True:
            readable = dict(zmq.zmq_poll(watched, timeout_ms))
            if len(readable) != 1 or self._socket not in readable:
                return readable
            if self._ingest.read() or time.monotonic() > deadline_s:
                return {}

    def _run_calls(self) -> bool:
        with self._calls_lock:
            due = [call for call in self._calls if call[1]()]
            self._calls = [call for call in self._calls if call not in due]
        for action, _, result in due:
            try:
                result.set_result(action())
            except Exception as error:
                result.set_exception(error)
        return bool(due)

    def _cancel_calls(self) -> None:
        with self._calls_lock:
            self._closed = True
            while self._calls:
                self._calls.pop()[2].set_exception(ScanEnded(_STOPPED))
