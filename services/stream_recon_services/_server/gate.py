"""Binds the server's sockets, and decides on each connection: by its key, and by their number."""

import contextlib
import logging
import threading
import time
from dataclasses import dataclass

import zmq
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from stream_recon_services._system.access import ServerKeys
from stream_recon_services._system.waker import Waker

MAX_CONNECTIONS = 64  # to each socket
HANDSHAKE_TIMEOUT_MS = 10_000
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_REFUSAL_LOG_INTERVAL_S = 10

_log = logging.getLogger(__name__)


@dataclass
class Connection:
    is_open: bool


class Gate:
    """ZeroMQ's authentication handler for a context. Bind every socket, then `start` it.

    It has its own thread, so that the server's loop need not poll three more sockets.
    """

    def __init__(self, context: zmq.Context, keys: ServerKeys | None) -> None:
        self._keys = keys
        self._requests = context.socket(zmq.REP)
        self._requests.bind(_ZAP_ENDPOINT)
        self._guarded: list[zmq.Socket] = []
        self._monitors: dict[str, zmq.Socket] = {}
        self._connections: dict[str, dict[int, Connection]] = {}
        self._quiet_until_s = 0.0
        self._stop = Waker()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def bind(self, socket: zmq.Socket, endpoint: str, role: str) -> str:
        """The endpoint with its real port. `role` names those who connect to it."""
        socket.zap_domain = role.encode()
        socket.handshake_ivl = HANDSHAKE_TIMEOUT_MS
        socket.ipv6 = "[" in endpoint
        # Not ZeroMQ's heartbeats: those would time out a scanner that a full queue is blocking.
        socket.tcp_keepalive, socket.tcp_keepalive_cnt = 1, 3
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 10
        if self._keys:
            socket.curve_server, socket.curve_secretkey = True, self._keys.secret
        self._guarded.append(socket)
        self._connections[role] = {}
        events = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED
        self._monitors[role] = socket.get_monitor_socket(events)
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise OSError(f"cannot listen for {role} on {endpoint}: {reason}") from None
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def start(self) -> None:
        self._thread.start()

    def connection(self, role: str, message: zmq.Frame) -> Connection:
        """The connection over which a message came."""
        with contextlib.suppress(zmq.ZMQError, KeyError):
            return self._connections[role][int(message.get(zmq.SRCFD))]
        return Connection(is_open=False)

    def close(self) -> None:
        for socket in self._guarded:
            socket.disable_monitor()
        if self._thread.is_alive():
            self._stop.wake()
            self._thread.join()
        for socket in (self._requests, *self._monitors.values()):
            socket.close(linger=0)
        self._stop.close()

    def _run(self) -> None:
        poller = zmq.Poller()
        for source in (self._requests, self._stop.fileno(), *self._monitors.values()):
            poller.register(source, zmq.POLLIN)
        while self._stop.fileno() not in (readable := dict(poller.poll())):
            self._track_connections()
            if self._requests in readable:
                version, request, role, _, _, _, *credentials = self._requests.recv_multipart()
                refusal = self._refusal(role.decode(), credentials)
                verdict = (b"400", refusal.encode()) if refusal else (b"200", b"OK")
                self._requests.send_multipart([version, request, *verdict, b"", b""])
                if refusal and time.monotonic() > self._quiet_until_s:
                    self._quiet_until_s = time.monotonic() + _REFUSAL_LOG_INTERVAL_S
                    _log.warning("Refused a connection for %s: %s.", role.decode(), refusal)

    def _track_connections(self) -> None:
        for role, monitor in self._monitors.items():
            while monitor.poll(0):
                event = parse_monitor_message(monitor.recv_multipart())
                if old := self._connections[role].pop(event["value"], None):
                    old.is_open = False
                if event["event"] == zmq.EVENT_ACCEPTED:
                    self._connections[role][event["value"]] = Connection(is_open=True)

    def _refusal(self, role: str, credentials: list[bytes]) -> str | None:
        if self._keys and not (credentials and z85.encode(credentials[0]) in self._keys.clients):
            return "its key is not among the clients' keys"
        if len(self._connections[role]) > MAX_CONNECTIONS:
            return f"the limit is {MAX_CONNECTIONS} connections"
        return None
