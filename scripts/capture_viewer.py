"""Takes the README's moving picture: the page in Chromium, replaying a simulated scan.

    python scripts/capture_viewer.py

The page's clock is stepped from frame to frame, so the picture has the scan's rate on any machine.
"""

import io
import sys
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.services.viewing import Console, View, chromium  # noqa: E402
from tests.support import Server, run  # noqa: E402

FRAME_MS, BEAT_FRAMES, SCAN_FRAMES = 33, 25, 300

with (
    Server("--when-behind", "queue") as server,
    View(server.publish) as view,
    chromium() as browser,
):
    server.wait_until_warm()
    run("simulate", "--connect", server.ingest, "--scene", "heart", "--frames", SCAN_FRAMES)
    console = Console(browser, view.address)
    console.page.set_viewport_size({"width": 1100, "height": 720})
    console.shows("#state", "Finished")
    console.press("o")
    console.drag((0.13, -0.1), (0.17, -0.1))
    console.press("l")
    console.drag((-0.05, -0.3), (0.25, 0.08))
    console.page.mouse.move(0, 0)
    console.saved_curves()  # waits until the page has every frame
    console.page.fill("#scrub", str(SCAN_FRAMES // 2))
    console.page.locator("#scrub").blur()
    console.page.clock.install()
    console.page.clock.pause_at(console.page.evaluate("Date.now()") / 1000 + 1)
    console.page.keyboard.press("k")
    console.page.clock.run_for(FRAME_MS // 2)
    pictures = []
    for _ in range(BEAT_FRAMES):
        console.page.clock.run_for(FRAME_MS)
        pictures.append(Image.open(io.BytesIO(console.page.screenshot())).convert("RGB"))
path, options = ROOT / "docs/images/viewer.webp", {"duration": FRAME_MS, "quality": 70, "loop": 0}
pictures[0].save(path, save_all=True, append_images=pictures[1:], **options)
