import fcntl
import signal

import pytest

# A shell's background job ignores SIGINT, and so would every child that a test interrupts.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def usual_ports(tmp_path_factory):
    """The default ports, which no test in another process uses meanwhile."""
    with (tmp_path_factory.getbasetemp().parent / "usual-ports.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield 5555, 5556, 8080
