"""Receives what a server publishes."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Self

import zmq

from stream_recon import InputError
from stream_recon._wire import (
    DEFAULT_PUBLISH,
    MAX_MESSAGE_BYTES,
    STATUS_TOPIC,
    TOPICS,
    PublishedFrame,
    Status,
    decode_published,
    topic_of,
)
from stream_recon._wire.keys import client_socket_options


class ViewerClient:
    """Subscribes to a server's frames and status. Use it from one thread.

    methods: whose frames to receive, of `ame`, `ame-now`, `nlinv`, `nlinv-med` and `plugin`.
    keys: a folder of CURVE keys, for a server that has them.

    It connects, and reconnects, in the background. A client that falls more than about a thousand
    messages behind misses frames, and delays nobody.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_PUBLISH,
        methods: Iterable[str] = ("ame",),
        *,
        keys: str | os.PathLike[str] | None = None,
    ) -> None:
        methods = [methods] if isinstance(methods, str) else list(methods)
        if unknown := set(methods) - set(TOPICS):
            raise InputError(f"there is no method {min(unknown)!r}: use {', '.join(TOPICS)}")
        options = client_socket_options(keys)
        self._endpoint = endpoint
        self._early: deque[PublishedFrame | Status] = deque()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.ipv6 = "[" in endpoint
        for option, key in options.items():
            setattr(self._socket, option, key)
        for topic in (*map(topic_of, methods), STATUS_TOPIC):
            self._socket.subscribe(topic)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot connect to {endpoint!r} ({zmq.strerror(error.errno or 0)}): "
                f"an endpoint looks like {DEFAULT_PUBLISH}"
            ) from None

    def receive(self, timeout_s: float | None = None) -> PublishedFrame | Status | None:
        """The next message, or None if there is none in time."""
        if self._early:
            return self._early.popleft()
        if not self._socket.poll(None if timeout_s is None else max(0, math.ceil(1e3 * timeout_s))):
            return None
        return decode_published(self._socket.recv_multipart())

    def wait_until_connected(self, timeout_s: float = 10.0) -> None:
        """Once this returns, no later frame is missed. Raises `TimeoutError` without a server."""
        self._early.appendleft(self._next(timeout_s))

    def frames(self, timeout_s: float = 10.0) -> Iterator[PublishedFrame]:
        """The frames of the running scan, or else the next, until it finishes or another begins.

        Raises `TimeoutError` if the server is silent for `timeout_s`, which an idle one never is,
        and `ConnectionError` if it is stopped.
        """
        scan = None
        while True:
            message = self._next(timeout_s)
            if isinstance(message, PublishedFrame):
                scan = scan or message.scan_number
                if message.scan_number == scan:
                    yield message
            elif message.state == "stopped" or (scan and not message.scan_number):
                raise ConnectionError(f"the server at {self._endpoint} was stopped")
            elif message.state == "live" and scan is None:
                scan = message.scan_number
            elif scan and (message.state == "finished" or message.scan_number != scan):
                return

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _next(self, timeout_s: float) -> PublishedFrame | Status:
        if (message := self.receive(timeout_s)) is None:
            raise TimeoutError(f"nothing from a server at {self._endpoint} in {timeout_s:g} s")
        return message
