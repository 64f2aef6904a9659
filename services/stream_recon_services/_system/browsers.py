"""Opens a page in a web browser."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator

from stream_recon import InputError
from stream_recon_services._system.launcher import end_with_parent

CHROMIUM_NAMES = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "chrome",
)
_CHROMIUM_FLAGS = (
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,800",
)


def has_screen() -> bool:
    """Without one, Python would start a text browser in the terminal."""
    hints = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(map(os.environ.get, hints))


def open_in_usual_browser(address: str) -> None:
    # For some browsers, `open` returns only when they are closed.
    threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()


def find_chromium() -> str | None:
    """None if the user's usual browser can stand in for it."""
    path = next(filter(None, map(shutil.which, CHROMIUM_NAMES)), None)
    if path is None and not has_screen():
        raise InputError("there is no screen here, so a page needs Chromium or Chrome on the PATH")
    return path


@contextlib.contextmanager
def opened(address: str) -> Iterator[str]:
    """Shows a page on loopback while the block runs, and says in which browser."""
    if (path := find_chromium()) is None:
        open_in_usual_browser(address)
        yield "the usual browser"
        return
    flags = [*_CHROMIUM_FLAGS, *([] if has_screen() else ["--headless", "--disable-gpu"])]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # or it refuses to start. It shows only our own page.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        subprocess.Popen(
            [path, *flags, f"--user-data-dir={folder}", address],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=end_with_parent(),
        ) as process,
    ):
        try:
            yield "Chromium" if has_screen() else "headless Chromium"
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
