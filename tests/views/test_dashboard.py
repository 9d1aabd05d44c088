import re
from urllib.parse import urlencode

import numpy as np
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select

from streamcp import Detector
from tests.service.harness import changes, fetch, free_port, push, running
from tests.views.samples import MARKUP, noise


def send(service, stream, values):
    push(service, [stream, "<f8", np.asarray(values, "<f8"), {"rate": 100}])


def traces(browser, name):
    return [trace for trace in browser.chart("#chart")[0] if trace.get("name") == name]


def leave(browser):
    """Close the page before its service, whose going would fill the console."""
    assert browser.errors() == []
    browser.driver.get("about:blank")


def until_a_candidate_is_pending():
    """Samples that end with a candidate pending: a shift that grows until it is noticed."""
    values = noise(6000, seed=1) + np.append(np.zeros(3000), np.linspace(0.3, 1.5, 3000))
    detector = Detector(rate=100)
    for count, value in enumerate(values, 1):
        detector.update(value)
        if count > 3000 and detector.state == "candidate pending":
            return values[:count], detector.status.pending[0].index
    raise AssertionError("no candidate was ever pending")


def test_the_page_and_all_that_it_needs_come_from_the_service():
    with running() as service:
        status, headers, page = fetch(service, "/")
        assert (status, headers["Content-Security-Policy"][:18]) == (200, "default-src 'self'")
        files = re.findall(r'(?:src|href)="([^"]+)"', page)
        assert "static/plotly.min.js" in files
        for file in files:
            status, headers, _ = fetch(service, f"/{file}")
            assert status == 200
            assert fetch(service, f"/{file}", {"If-None-Match": headers["ETag"]})[0] == 304
        assert fetch(service, "/static/report.html")[0] == 404


def test_a_change_arrives_live_and_opens_with_its_streams_name_as_text(browser):
    source = f"zmq+pull://127.0.0.1:{free_port()}"
    with running(sources=[source], silent_after="1h") as service:
        browser.open(service.url)
        browser.shows("#welcome", "Waiting for the first sample")
        browser.shows("#replay", f"--to {source}")

        push(service, [MARKUP, MARKUP])
        browser.shows("#rejected", "1 message rejected")
        browser.find("#rejected").click()
        browser.shows(".reject code", MARKUP)
        browser.find("#close").click()

        send(service, MARKUP, noise(10))
        browser.shows("#state", "warming up")
        browser.shows("#no-changes", "No changes so far")
        send(service, MARKUP, noise(1490))
        browser.shows("#facts", "1,500 samples")

        send(service, MARKUP, 12 + 3 * noise(400, seed=1))
        event = changes(service, 1)[0]
        browser.shows("#feed .sentence", event["summary"])
        browser.until(lambda: event["index"] in traces(browser, "confirmed")[-1]["x"])
        assert max(traces(browser, "signal")[0]["y"]) > 12
        assert max(traces(browser, "scan")[0]["y"]) >= 1

        browser.find("#feed li:last-child button").click()
        browser.shows("#dialog-title", event["summary"])
        assert [trace["name"] for trace in browser.chart(".spectra")[0]] == ["before", "after"]
        assert browser.chart(".close-up")[0][1]["x"][0] == event["index"]
        for place in ("#streams .name", "#name", "#feed .name", "#dialog-about"):
            browser.shows(place, MARKUP)
        assert browser.js("return [window.ran, document.images.length]") == [None, 1]

        browser.screen(width=360, dark=True)
        browser.until(lambda: browser.chart("#chart")[1]["width"] < 360)
        assert not browser.overflows()
        leave(browser)


def test_ten_thousand_streams_can_be_paged_searched_and_filtered_by_state(browser):
    values, candidate = until_a_candidate_is_pending()
    with running(silent_after="1h", streams={"lost": {"silent_after": "1ms"}}) as service:
        push(service, ["lost", "1"], *([f"unit {n:04}", "1"] for n in range(9998)))
        send(service, "pump & #1", values)
        browser.open(service.url)
        browser.shows("#page", "50 of 10,000")
        browser.find("#next").click()
        browser.shows("#page", "100 of 10,000")
        assert browser.texts("#streams .name") == [f"unit {n:04}" for n in range(48, 98)]

        browser.find("#search").send_keys("T 9876")
        browser.until(lambda: browser.texts("#streams .name") == ["unit 9876"])
        browser.find("#states [value=silent]").click()
        browser.shows("#no-streams", "No stream has")
        browser.find("#search").send_keys(Keys.BACKSPACE * 6)
        browser.until(lambda: browser.texts("#streams .name") == ["lost"])
        browser.shows("#notes", "Nothing has arrived since")

        browser.find("#states [value=silent]").click()
        Select(browser.find("#sort")).select_by_value("state")
        browser.until(lambda: browser.texts("#streams .state")[1:2] == ["candidate pending"])
        browser.find("#streams li:nth-child(2) button").click()
        browser.shows("#state", "candidate pending")
        browser.until(lambda: candidate in traces(browser, "pending")[-1]["x"])
        assert browser.driver.current_url.endswith(urlencode({"stream": "pump & #1"}))
        leave(browser)


def test_it_reconnects_to_a_restarted_service_and_forgets_the_old_one(browser):
    options = {"http": f"127.0.0.1:{free_port()}", "token": "s3cret-s3cret-s3cret"}
    signal = np.append(noise(1500), 12 + noise(300))
    with running(**options) as service:
        send(service, "old", signal)
        browser.open(f"{service.url}/?token={options['token']}")
        browser.shows("#feed .name", "old")
    browser.shows("#connection", "Reconnecting")
    browser.shows("#problems", "out of date")
    with running(**options) as service:
        send(service, "new", signal)
        browser.until(lambda: set(browser.texts("#feed .name")) == {"new"})
        browser.shows("#no-chart", "no stream of this name")
        assert browser.texts("#connection, #problems li") == ["Live"]
        browser.shows("#streams .name", "new")
        browser.find("#streams button").click()
        browser.shows("#facts", "1,800 samples")
        browser.driver.get("about:blank")
    assert all("Failed to load resource" in error for error in browser.errors())
