"""Remake the pictures in docs/ from a real run of the demo, in headless Chromium.

Run it after `tools/setup dev`, as `.venv/bin/python tools/screenshot.py`. It takes about a minute.
"""

import argparse
import io
import itertools
import sys
import time
from pathlib import Path

from PIL import Image

from streamcp.demo.rig import demo_service, play
from streamcp.demo.sensors import PAST, TICKS_A_SECOND, ticks
from streamcp.engine.compiling import ensure_compiled

ROOT = Path(__file__).resolve().parents[1]
STREAM = "pump/vibration"


def moment():
    """Two seconds after the bearing wears for the second time, by when the feed has filled."""
    wearings = (
        tick for tick, (_, truth) in enumerate(ticks(0)) if truth and truth.stream == STREAM
    )
    return (next(itertools.islice(wearings, 2, None)) - PAST) / TICKS_A_SECOND + 2


def save(png, path):
    # With a palette the file is much smaller.
    Image.open(io.BytesIO(png)).convert("RGB").quantize(dither=Image.Dither.NONE).save(
        path, optimize=True
    )
    print(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "docs")
    folder = parser.parse_args().folder
    sys.path.insert(0, str(ROOT))
    from tests.browser import Browser

    ensure_compiled(print)
    browser = Browser()
    try:
        with demo_service("127.0.0.1:0") as service:
            browser.open(f"{service.url}/#stream={STREAM}", width=1200, height=720, scale=1.5)
            for _ in play(service, seed=0, seconds=moment()):
                pass
            browser.chart("#chart")
            time.sleep(1)
            save(browser.driver.get_screenshot_as_png(), folder / "dashboard.png")
            browser.find("#feed button").click()
            browser.chart(".spectra")
            save(browser.find("dialog").screenshot_as_png, folder / "change.png")
    finally:
        browser.quit()


if __name__ == "__main__":
    main()
