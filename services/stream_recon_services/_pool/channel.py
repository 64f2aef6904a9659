"""The private connection between the scheduler and one local worker: msgpack, not pickle."""

import socket
from collections import deque
from collections.abc import Sequence
from typing import Any

import msgpack

_READ_BYTES = 1 << 16
_MAX_DESCRIPTORS = 8


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.descriptors: deque[int] = deque()  # received, for the reader to take in order
        self._unpacker = msgpack.Unpacker(max_buffer_size=0)

    def send(self, *message: Any, descriptors: Sequence[int] = ()) -> None:
        payload = msgpack.packb(message)
        sent = socket.send_fds(self.socket, [payload], descriptors) if descriptors else 0
        if sent < len(payload):
            self.socket.sendall(payload[sent:])

    def receive(self) -> list[list[Any]]:
        """The messages that one read completes. Raises `ConnectionError` if the peer is gone."""
        data, descriptors, _, _ = socket.recv_fds(self.socket, _READ_BYTES, _MAX_DESCRIPTORS)
        if not data:
            raise ConnectionResetError
        self.descriptors.extend(descriptors)
        self._unpacker.feed(data)
        return list(self._unpacker)
