"""Headless Chromium, kept off the network."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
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
_DRAWN = """
    const node = document.querySelector(arguments[0]);
    node?.scrollIntoView({ block: "nearest" });
    const { shown, xRange: x, yRange: y, stale } = node?.plot ?? {};
    const ticks = [...node?.querySelectorAll(".x") ?? []].map((tick) => tick.firstChild.data);
    return shown && x && !stale && JSON.parse(JSON.stringify({ ...shown, x, y, ticks }));
"""
_CENTRED = """
    const node = [...document.querySelectorAll(arguments[0])]
        .find((each) => each.checkVisibility() && each.textContent.includes(arguments[1]));
    node?.scrollIntoView({ block: "center" });
    return node;
"""
_FOCUSED = """
    const node = document.activeElement;
    return node.matches(arguments[0]) && node.textContent.includes(arguments[1]);
"""
_CLIPPED = """
    return [...document.querySelectorAll(arguments[0])].filter((node) => {
        const own = node.getBoundingClientRect();
        const { left, right } = node.closest(".card, body").getBoundingClientRect();
        return own.width && (own.left < left - 1 || own.right > Math.min(right, innerWidth) + 1);
    }).map((node) => node.textContent);
"""
_FAINT = """
    const light = (colour) => colour.match(/\\d+/g).slice(0, 3).reduce((sum, part, n) => (
        sum + [0.2126, 0.7152, 0.0722][n] * ((part / 255 + 0.055) / 1.055) ** 2.4), 0.05);
    const behind = (node) => {
        const colour = getComputedStyle(node).backgroundColor;
        return colour.startsWith("rgb(") ? colour : behind(node.parentElement);
    };
    return [...document.querySelectorAll("body *")].filter((node) => {
        const ratio = light(getComputedStyle(node).color) / light(behind(node));
        const worded = node.checkVisibility() && node.firstChild?.data?.trim();
        return worded && Math.max(ratio, 1 / ratio) < 4.5;
    }).map((node) => node.textContent);
"""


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

    def screen(self, width=1280, height=800, dark=False, scale=1, zone="UTC", media=""):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.execute_cdp_cmd(
            "Emulation.setEmulatedMedia", {"media": media, "features": [scheme]}
        )
        self.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": zone})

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

    def drawn(self, selector):
        """What a chart shows, once it is on the screen and drawn."""
        return self.until(lambda: self.js(_DRAWN, selector))

    def click(self, selector, text=""):
        """Click, as a pointer does, the first visible element that matches and holds the text."""
        node = self.until(lambda: self.js(_CENTRED, selector, text))
        ActionChains(self.driver, duration=0).click(node).perform()

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def drag(self, selector, start, end):
        """Drag across an element, between two shares of its width."""
        node = self.until(lambda: self.js(_CENTRED, selector, ""))
        left, right = (round((share - 0.5) * node.size["width"]) for share in (start, end))
        moves = ActionChains(self.driver, duration=0).move_to_element_with_offset(node, left, 0)
        moves.click_and_hold().move_by_offset(right - left, 0).release().perform()

    def swipe(self, selector, across, down):
        """Move a finger by so many pixels from the middle of an element."""
        node = self.until(lambda: self.js(_CENTRED, selector, ""))
        box = self.js("return arguments[0].getBoundingClientRect()", node)
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        path = [[{"x": x + across * n / 5, "y": y + down * n / 5}] for n in range(6)]
        kinds = ["touchStart", *["touchMove"] * 5, "touchEnd"]
        for kind, points in zip(kinds, [*path, []], strict=True):
            self.driver.execute_cdp_cmd(
                "Input.dispatchTouchEvent", {"type": kind, "touchPoints": points}
            )

    def tap(self, selector, text=""):
        """As `click`, with a finger."""
        node = self.until(lambda: self.js(_CENTRED, selector, text))
        box = self.js("return arguments[0].getBoundingClientRect()", node)
        point = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind, points in (("touchStart", [point]), ("touchEnd", [])):
            self.driver.execute_cdp_cmd(
                "Input.dispatchTouchEvent", {"type": kind, "touchPoints": points}
            )

    def tab_to(self, selector, text=""):
        """Press Tab until an element that matches and holds the text has the focus."""
        for _ in range(60):
            self.press(Keys.TAB)
            if self.js(_FOCUSED, selector, text):
                return
        raise AssertionError(f"Tab never reaches {selector} {text}")

    def clipped(self, selector):
        """The text of each visible element that matches and sticks out of its card or the page."""
        return self.js(_CLIPPED, selector)

    def faint(self):
        """The visible words whose contrast with what is behind them is under 4.5 to 1."""
        return self.js(_FAINT)

    def overflows(self):
        return self.js("return document.documentElement.scrollWidth > innerWidth")

    def errors(self):
        """What the console has complained of since the last call."""
        entries = self.driver.get_log("browser")
        return [entry["message"] for entry in entries if entry["level"] == "SEVERE"]
