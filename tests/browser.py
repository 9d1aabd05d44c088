"""Headless Chromium, kept off the network."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser:
    """A small vocabulary over selenium. Raises FileNotFoundError if Chromium isn't installed."""

    def __init__(self):
        names = ("chromium", "chromium-browser", "google-chrome")
        program = next(filter(None, map(shutil.which, names)), None)
        driver = shutil.which("chromedriver")
        if not program or not driver:
            raise FileNotFoundError("chromium and chromedriver must be on the PATH")
        options = webdriver.ChromeOptions()
        options.binary_location = program
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in FLAGS + (("--no-sandbox",) if as_root else ()):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))
        self.js = self.driver.execute_script
        self.quit = self.driver.quit

    def open(self, url, **screen):
        self.driver.get("about:blank")
        self.errors()
        self.screen(**screen)
        self.driver.get(url)

    def screen(self, width=1280, height=800, dark=False, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [scheme]})

    def until(self, condition, seconds=90):
        return WebDriverWait(self.driver, seconds, 0.1).until(lambda _: condition())

    def find(self, selector):
        """The first element that matches, once one does."""
        return self.until(lambda: self.driver.find_elements("css selector", selector))[0]

    def texts(self, selector):
        """The text of each visible element that matches."""
        return self.js(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter((node) => node.checkVisibility()).map((node) => node.textContent)",
            selector,
        )

    def shows(self, selector, text):
        """Wait until a visible element that matches holds the text."""
        try:
            self.until(lambda: any(text in each for each in self.texts(selector)))
        except Exception as error:
            error.add_note(f"no {text!r} in {self.texts(selector)}; console: {self.errors()}")
            raise

    def chart(self, selector):
        """A chart's traces and layout, once it is drawn."""
        node = self.find(f"{selector}.js-plotly-plot")
        return self.js("return [arguments[0].data, arguments[0].layout]", node)

    def overflows(self):
        return self.js("return document.documentElement.scrollWidth > innerWidth")

    def errors(self):
        """What the console has complained of since the last call."""
        entries = self.driver.get_log("browser")
        return [entry["message"] for entry in entries if entry["level"] == "SEVERE"]
