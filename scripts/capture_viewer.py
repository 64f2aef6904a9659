"""Takes the README's picture: the page in Chromium, during a simulated scan.

python scripts/capture_viewer.py --scene tongue --tr 4.4

The options are those of `stream-recon simulate`.
"""

import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.services.viewing import Console, View, chromium  # noqa: E402
from tests.support import Program, Server  # noqa: E402

with Server() as server, View(server.publish) as view, chromium() as browser:
    server.wait_until_warm()
    console = Console(browser, view.address)
    with Program("simulate", "--connect", server.ingest, "--quiet", *sys.argv[1:]):
        console.wait_for_frame(5)
        time.sleep(12)  # fills the profile and the chart
        console.page.screenshot(path=ROOT / "docs/images/viewer.png")
