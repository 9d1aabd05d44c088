"""Remake the pictures in docs/ from a real run of the demo, in headless Chromium.

Run it after `tools/setup dev`, as `.venv/bin/python tools/screenshot.py`. It takes about a minute.
"""

import argparse
import io
import itertools
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
from PIL import Image

from streamcp.cli.main import main as streamcp
from streamcp.demo import machine
from streamcp.demo.rig import demo_service, play
from streamcp.engine.compiling import ensure_compiled

ROOT = Path(__file__).resolve().parents[1]
SCREEN = {"width": 1200, "height": 760, "scale": 1.5}
SECONDS = 30  # of the demo, in which the machine's first fault comes and goes


def save(png, path):
    # With a palette the file is much smaller.
    Image.open(io.BytesIO(png)).convert("RGB").quantize(dither=Image.Dither.NONE).save(
        path, optimize=True
    )
    print(path)


def save_page(browser, path, height):
    browser.screen(**SCREEN | {"height": height})
    browser.js("scrollTo(0, 0); document.activeElement.blur()")
    browser.driver.execute_cdp_cmd(
        "Input.dispatchMouseEvent", {"type": "mouseMoved", "x": 0, "y": 0}
    )
    time.sleep(1.5)  # for the charts to catch up
    save(browser.driver.get_screenshot_as_png(), path)


def dashboard(browser, folder):
    """Follow the machine's fault as a newcomer would, and then open a bearing's change."""
    with demo_service("127.0.0.1:0") as service, ThreadPoolExecutor(1) as pool:
        browser.open(service.url, **SCREEN)
        playing = pool.submit(list, play(service, seed=0, seconds=SECONDS))
        browser.shows(".open a", f"{machine.GROUP}/pressure")
        save_page(browser, folder / "dashboard.png", 790)
        browser.click(".open a", machine.GROUP)
        browser.shows("#standing", "back to normal")
        playing.result()
        save_page(browser, folder / "incident.png", 990)
        browser.open(f"{service.url}/#/changes?stream=pump/vibration", **SCREEN)
        browser.click(".changes li:last-child a")
        browser.drawn(".close-up")
        save_page(browser, folder / "change.png", 640)
        browser.driver.get("about:blank")


def report(browser, folder):
    """Three faults of the same machine, as if it had been read every ten seconds."""
    rows = [blocks for blocks, _ in itertools.islice(machine.rows(0), 4400)]
    times = np.datetime64("2026-03-01", "ms") + np.arange(len(rows)) * np.timedelta64(10, "s")
    columns = {
        name.partition("/")[2]: [row[column].values[0] for row in rows]
        for column, name in enumerate(machine.SENSORS)
    }
    with tempfile.TemporaryDirectory() as place:
        recording, page = Path(place, "chiller.csv"), Path(place, "chiller.html")
        pl.DataFrame({"time": times, **columns}).write_csv(recording)
        streamcp(["incidents", str(recording), "--report", str(page)])
        browser.open(page.as_uri(), **SCREEN)
        browser.click(".incident summary")
        save_page(browser, folder / "report.png", 1080)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "docs")
    folder = parser.parse_args().folder
    sys.path.insert(0, str(ROOT))
    from tests.browser import Browser

    ensure_compiled(print)
    browser = Browser()
    try:
        report(browser, folder)
        dashboard(browser, folder)
    finally:
        browser.quit()


if __name__ == "__main__":
    main()
