"""One client's socket: reads with a timeout, and sends without ever holding up the caller."""

import contextlib
import socket
import threading
import time
from collections import deque

from stream_recon import InputError
from stream_recon._formats.mrd.stream import Close, Image, Text, encode

# Some clients read nothing until they have sent everything, so their images have to wait here.
MAX_BACKLOG_BYTES = 256 << 20
SEND_TIMEOUT_S = 30
MAX_DRAIN_S = 600
_QUIET_S = 0.5
_LINGER_S = 5
_POLL_S = 0.1
_CHUNK_BYTES = 256 << 10


class Connection:
    """`send` and `stop_reading` may be called from any thread, the rest from one."""

    def __init__(self, peer: socket.socket, read_timeout_s: float) -> None:
        self.read_timeout_s = read_timeout_s
        self._socket = peer
        peer.settimeout(_POLL_S)
        with contextlib.suppress(OSError):  # the client may be gone already
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._received = bytearray()
        self._stopped: str | None = None
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self._sent_at = time.monotonic()
        self._deaf = False  # nothing more can be sent
        self._changed = threading.Condition()
        self._sender = threading.Thread(target=self._send_backlog, name="mrd-send", daemon=True)
        self._sender.start()

    def read(self, size: int, /) -> bytes:
        """`size` bytes, or fewer if the client has gone. Raises `InputError` if it is silent."""
        while len(self._received) < size:
            chunk = self._receive(self.read_timeout_s)
            if chunk is None:
                silence = f"the client sent nothing for {self.read_timeout_s:g} s"
                raise InputError(self._stopped or silence)
            if not chunk:
                break
            self._received += chunk
        taken = bytes(self._received[:size])
        del self._received[:size]
        return taken

    def send(self, message: Text | Image | Close) -> None:
        encoded = encode(message)
        with self._changed:
            if not self._deaf:
                self._backlog.append(encoded)
                self._backlog_bytes += len(encoded)
                self._changed.notify_all()

    def wait_for_room(self) -> None:
        """Bounds the backlog. Raises `InputError` if the client does not take its images."""
        if not self._wait_for_backlog(MAX_BACKLOG_BYTES):
            raise InputError(
                f"the client has left {MAX_BACKLOG_BYTES >> 20} MiB of images unread "
                f"for {SEND_TIMEOUT_S} s: it has to read while it sends"
            )

    def stop_reading(self, reason: str) -> None:
        """Makes `read` raise an `InputError` with this reason, and cuts every wait short."""
        self._stopped = reason

    def close(self, client_has_finished: bool) -> None:
        """Sends the backlog and our own close message.

        A client that is still sending is heard out first. It would answer our close message by
        shutting its socket, and a socket closed with unread data resets the connection: either
        way its sender would fail with a broken pipe, and the reason could go unread.
        """
        with self._socket:
            if not client_has_finished:
                self._drain(_QUIET_S, MAX_DRAIN_S)
            self.send(Close())
            self._wait_for_backlog(0)
            with self._changed:
                self._deaf = True
                self._changed.notify_all()
            self._sender.join()
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_WR)
            self._drain(_LINGER_S, _LINGER_S if client_has_finished else MAX_DRAIN_S)

    def _drain(self, quiet_s: float, longest_s: float) -> None:
        deadline = time.monotonic() + longest_s
        while self._receive(quiet_s) and time.monotonic() < deadline:
            pass

    def _receive(self, timeout_s: float) -> bytes | None:
        """Empty if the client has gone, and None if the time is up."""
        deadline = time.monotonic() + timeout_s
        while not self._stopped:
            try:
                return self._socket.recv(_CHUNK_BYTES)
            except TimeoutError:
                if time.monotonic() > deadline:
                    break
            except OSError:
                return b""
        return None

    def _wait_for_backlog(self, limit_bytes: int) -> bool:
        began = time.monotonic()
        with self._changed:
            while self._backlog_bytes > limit_bytes and not self._deaf:
                patience_s = _QUIET_S if self._stopped else SEND_TIMEOUT_S
                if time.monotonic() > max(began, self._sent_at) + patience_s:
                    return False
                self._changed.wait(_POLL_S)
        return True

    def _send_backlog(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog or self._deaf)
                if self._deaf:
                    self._backlog.clear()
                    return
                message = self._backlog.popleft()
            try:
                self._send_whole(memoryview(message))
            except OSError:
                self._deaf = True
            with self._changed:
                self._backlog_bytes -= len(message)
                self._changed.notify_all()

    def _send_whole(self, rest: memoryview) -> None:
        while rest and not self._deaf:
            with contextlib.suppress(TimeoutError):
                rest = rest[self._socket.send(rest) :]
                self._sent_at = time.monotonic()
