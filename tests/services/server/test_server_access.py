import contextlib
import shutil
import stat

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from stream_recon import InputError
from stream_recon._wire import MAX_MESSAGE_BYTES
from stream_recon._wire.keys import client_socket_options
from stream_recon_services import ViewerClient
from stream_recon_services._server.gate import MAX_CONNECTIONS
from stream_recon_services._system.access import checked_endpoint
from tests.services.wire_scanner import Watched, WireScanner, small_scan
from tests.support import ANY_PORT, PATIENCE_S, Server, free_endpoint, run


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return tmp_path_factory.mktemp("access") / "keys"


@pytest.fixture(scope="module")
def server(keys):
    with Server("--workers", 1, "--when-behind", "queue", "--keys", keys) as running:
        yield running


@contextlib.contextmanager
def connection(kind, endpoint, keys):
    """A socket, and a function that waits for its next handshake or disconnection."""
    context = zmq.Context()
    try:
        socket = context.socket(kind)
        for option, key in client_socket_options(keys).items():
            setattr(socket, option, key)
        monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        monitor.rcvtimeo = PATIENCE_S * 1000
        socket.connect(endpoint)
        yield socket, lambda: recv_monitor_message(monitor)["event"]
    finally:
        socket.disable_monitor()
        context.destroy(linger=0)


def test_keys_are_made_private_and_admit_their_holders(server, keys):
    assert {stat.S_IMODE(path.stat().st_mode) for path in keys.glob("*.secret")} == {0o600}
    with server.viewer(keys=keys) as viewer, WireScanner(server.ingest, keys=keys) as scanner:
        scanner.start().frames(small_scan(), range(3))
        scanner.end()
        assert Watched(viewer).until_state("finished").indices() == [0, 1, 2]


@pytest.mark.parametrize("knows_the_server", [False, True])
def test_neither_socket_admits_a_client_without_a_listed_key(
    server, keys, tmp_path, knows_the_server
):
    shutil.copy(keys / "server.public", tmp_path)
    for name, key in zip(("client.public", "client.secret"), zmq.curve_keypair(), strict=True):
        (tmp_path / name).write_bytes(key)
    for kind, endpoint in ((zmq.DEALER, server.ingest), (zmq.SUB, server.publish)):
        with connection(kind, endpoint, tmp_path if knows_the_server else None) as (_, event):
            assert event() == zmq.EVENT_DISCONNECTED


def test_connections_past_the_limit_are_refused(server, keys):
    with contextlib.ExitStack() as stack:
        for _ in range(MAX_CONNECTIONS):
            _, event = stack.enter_context(connection(zmq.SUB, server.publish, keys))
            assert event() == zmq.EVENT_HANDSHAKE_SUCCEEDED
        with connection(zmq.SUB, server.publish, keys) as (_, event):
            assert event() == zmq.EVENT_DISCONNECTED
    with connection(zmq.SUB, server.publish, keys) as (_, event):
        assert event() == zmq.EVENT_HANDSHAKE_SUCCEEDED


def test_a_message_far_past_the_limit_ends_the_connection(server, keys):
    with connection(zmq.DEALER, server.ingest, keys) as (socket, event):
        assert event() == zmq.EVENT_HANDSHAKE_SUCCEEDED
        socket.send(bytes(2 * MAX_MESSAGE_BYTES + 1))
        assert event() == zmq.EVENT_DISCONNECTED


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0"])
def test_listening_beyond_loopback_takes_keys_or_the_explicit_option(host):
    endpoint = f"tcp://{host}:5555"
    with pytest.raises(InputError, match="--insecure"):
        checked_endpoint(endpoint, "--ingest", keys=False, insecure=False)
    assert checked_endpoint(endpoint, "--ingest", keys=True, insecure=False) == endpoint
    assert checked_endpoint(endpoint, "--ingest", keys=False, insecure=True) == endpoint


@pytest.mark.parametrize("endpoint", ["5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000"])
def test_a_bad_endpoint_is_a_bad_argument(endpoint):
    result = run("serve", "--ingest", ANY_PORT, "--publish", endpoint)
    assert result.returncode == 2
    assert "--publish must look like" in result.stderr


def test_a_damaged_key_is_named_and_not_replaced(tmp_path):
    (tmp_path / "server.secret").write_text("short")
    result = run("serve", "--ingest", ANY_PORT, "--publish", ANY_PORT, "--keys", tmp_path)
    assert result.returncode == 2
    assert "server.secret is not a CURVE key" in result.stderr
    assert (tmp_path / "server.secret").read_text() == "short"


def test_the_viewer_client_names_its_problems():
    with pytest.raises(InputError, match="no method 'amee'"):
        ViewerClient(free_endpoint(), ["amee"])
    with pytest.raises(InputError, match="looks like"):
        ViewerClient("5556")
    with ViewerClient(free_endpoint()) as viewer, pytest.raises(TimeoutError):
        next(viewer.frames(timeout_s=0.05))
