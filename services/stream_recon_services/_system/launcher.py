"""Runs `serve` and `simulate` as child processes, for `demo` and `profile`."""

import ctypes
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Self

import click

from stream_recon_services._system.log import NOTHING_RECORDED

_ANY_PORT = "tcp://127.0.0.1:*"
_LISTENING = re.compile(r"Listening for scanners on (\S+) and for viewers on (\S+)")
_READY = "Ready for a scan"
_STOP_TIMEOUT_S = 15
_PR_SET_PDEATHSIG = 1


class Child:
    """A command of this program. What it prints goes to our stderr, and it ends with us."""

    def __init__(self, command: str, arguments: Sequence[str]) -> None:
        self._command = command
        self.process = subprocess.Popen(
            [sys.executable, "-m", "stream_recon_services", command, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C reaches only us, and we stop the children in order
            preexec_fn=end_with_parent(),
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def has_ended(self) -> bool:
        """If it failed, so does the calling command, after the child's own message."""
        code = self.process.poll()
        if code is None:
            return False
        self._reader.join(1)
        if code in (1, 2):
            raise click.exceptions.Exit(code)
        if code:
            raise OSError(f"`stream-recon {self._command}` was killed (exit code {code})")
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._reader.join(1)

    def _read(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self._on_line(line.rstrip())

    def _on_line(self, line: str) -> None:
        click.echo(line, err=True)


class LocalServer(Child):
    """`serve`, on free ports unless the arguments name others: no real scanner will find it."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.ingest = self.publish = ""
        self._listening = threading.Event()
        super().__init__("serve", ["--ingest", _ANY_PORT, "--publish", _ANY_PORT, *arguments])

    def wait_until_listening(self) -> None:
        while not self._listening.wait(0.1):
            self.check()

    def check(self) -> None:
        if self.has_ended():
            raise OSError("the server has stopped")

    def start_scanner(self, arguments: Sequence[str]) -> Child:
        return Child("simulate", ["--connect", self.ingest, "--quiet", *arguments])

    def _on_line(self, line: str) -> None:
        if match := _LISTENING.search(line):
            self.ingest, self.publish = match.groups()
            self._listening.set()
        elif _READY not in line and line != NOTHING_RECORDED:  # the scans are simulated
            super()._on_line(line)


def end_with_parent() -> Callable[[], object] | None:
    """Only Linux can tell a child that its parent was killed."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
