import re

import pytest

from tests.services.viewing import Console, View, chromium
from tests.support import Server


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def server():
    with Server("--workers", 1, "--when-behind", "queue") as server:
        yield server.wait_until_warm()


@pytest.fixture(scope="module")
def view(server):
    with View(server.publish) as view:
        yield view


@pytest.fixture
def console(browser, view):
    console = Console(browser, view.address)
    console.shows("#state", re.compile("Waiting|Finished"))
    console.press("i")  # without interpolation, the canvas holds the pixels themselves
    yield console
    console.page.close()
    assert console.errors == []
    assert all(url.removeprefix("blob:").startswith(view.address) for url in console.requests)
