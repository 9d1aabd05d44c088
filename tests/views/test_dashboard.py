import re
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

from streamcp import Detector, Event
from streamcp.demo import rig
from tests.service.harness import changes, fetch, free_port, get, machine, push, running
from tests.views.samples import EPOCH, MARKUP, TOLD, change_at, dates, noise

BUDGET = 10**9  # so that no change comes by chance
FAULT = slice(2500, 2800)
STEP = np.append(noise(1500), 12 + noise(300))


@contextmanager
def serving(browser, **options):
    """A service whose page is closed before it is, since its going would fill the console."""
    streams = {"*": {"false_alarm_every": BUDGET}} | options.pop("streams", {})
    with running(silent_after="1h", streams=streams, **options) as service:
        try:
            yield service
        finally:
            browser.driver.get("about:blank")


def send(service, streams, part=slice(0, None)):
    """Samples a second apart, a hundred of each stream at a time."""
    rows = range(len(next(iter(streams.values()))))[part]
    blocks = [
        [name, "<f8", values[at : min(at + 100, rows.stop)], {"time": EPOCH + at, "rate": 1}]
        for at in rows[::100]
        for name, values in streams.items()
    ]
    push(service, *blocks)


def drawn_until(browser, selector, test):
    return browser.until(lambda: test(chart := browser.drawn(selector)) and chart)


def values(chart):
    return [value for line in chart["lines"] for value in line["low"] if value is not None]


def only_refusals(browser):
    assert all("Failed to load resource" in error for error in browser.errors())


def test_the_page_and_all_that_it_needs_come_from_the_service():
    with running() as service:
        status, headers, page = fetch(service, "/")
        assert (status, headers["Content-Security-Policy"][:18]) == (200, "default-src 'self'")
        files = re.findall(r'(?:src|href)="([^"#]+)"', page)
        assert "static/signal.js" in files
        for file in files:
            status, headers, _ = fetch(service, f"/{file}")
            assert status == 200
            assert fetch(service, f"/{file}", {"If-None-Match": headers["ETag"]})[0] == 304
        assert fetch(service, "/static/report.html")[0] == 404


def test_a_fault_can_be_followed_from_its_opening_to_its_recovery(browser):
    pump = machine(1, fault=FAULT)
    with serving(browser) as service:
        browser.open(service.url, zone="Asia/Tokyo")
        browser.shows("h1", "Waiting for the first sample")
        browser.shows("#welcome", "streamcp replay recording.csv --to zmq+pull://127.0.0.1:")
        send(service, pump, slice(0, FAULT.start + 15))
        browser.shows("h1", "1 incident is open")
        browser.find(".open a").send_keys("")  # The focus must outlast the incident's update.
        send(service, pump, slice(FAULT.start + 15, 2700))
        browser.shows(".open .sentence", "pump/pressure")
        browser.press(Keys.ENTER)

        browser.shows("#standing", "Not over. It began at 2026-03-01 21:41:")
        browser.shows(".zone", "Times in Asia/Tokyo")
        browser.until(lambda: browser.texts(".member .name")[:2] == ["pump/flow", "pump/pressure"])
        origin = drawn_until(browser, ".member .signal", lambda c: c["usual"] and c["marks"])
        assert origin["usual"] == pytest.approx([47.6, 52.4], abs=1.5)
        assert min(values(origin)) < 22
        assert origin["shades"][0]["range"][0] == pytest.approx(EPOCH + FAULT.start, abs=5)
        link = browser.driver.current_url

        send(service, pump, slice(2700, None))
        browser.shows("#standing", "Over: it was back to normal at 2026-03-01 21:46:40.")
        assert browser.drawn(".member .signal")["shades"][0]["range"][1] == EPOCH + FAULT.stop
        life = get(service, f"/api/incidents/{link.rpartition('/')[2]}")
        assert browser.texts(TOLD) == [record["summary"] for record in life]
        assert browser.texts("h1") == [life[-1]["summary"]]
        assert life[-1]["end_time"] == "2026-03-01T12:46:40Z"
        own = next(change for change in life[-1]["changes"] if change["stream"] == "pump/flow")
        assert own["summary"].removeprefix("The level")[:-1] in life[-1]["summary"]

        browser.drag(".member .area", 0.3, 0.6)
        zoomed = browser.drawn(".member .signal")["x"]
        assert browser.drawn(".member:nth-child(2) .signal")["x"] == zoomed
        browser.click(".zone button", "UTC")
        browser.open(browser.driver.current_url, width=360, dark=True, zone="Asia/Tokyo")
        browser.shows(".life time", "2026-03-01 12:41:")
        assert drawn_until(browser, ".member .signal", values)["x"] == pytest.approx(
            zoomed, abs=0.1
        )
        assert not browser.overflows()

        browser.click("nav a", "Now")
        browser.shows("h1", "Nothing needs attention")
        browser.shows(".ended .sentence", life[-1]["summary"])
        assert not browser.overflows()
        browser.driver.back()
        browser.shows("#standing", "Over")


def test_an_earlier_fault_is_no_part_of_the_usual_range(browser):
    pump = machine(1, fault=FAULT)
    pump["pump/flow"][3600:] -= 60
    with serving(browser) as service:
        send(service, pump)
        browser.open(service.url)
        browser.shows(".ended .sentence", "Back to normal")
        browser.click(".open a", "pump/flow")
        usual = drawn_until(browser, ".member .signal", lambda chart: chart["usual"])["usual"]
        assert usual == pytest.approx([47.6, 52.4], abs=1)


def test_behind_a_past_fault_a_streams_usual_range_is_from_before_it(browser):
    pump = machine(1, rows=6000, fault=FAULT)
    pump["pump/flow"][4000:] += np.linspace(0, 8, 2000)
    with serving(browser) as service:
        send(service, pump)
        browser.open(f"{service.url}/#/stream/pump%2Fflow?from={EPOCH + 2000}&to={EPOCH + 3000}")
        drawn_until(browser, ".series", lambda c: c["usual"] == pytest.approx([47.6, 52.4], abs=1))
        assert browser.drawn(".series")["shades"]


def test_a_running_totals_rate_is_not_drawn_as_its_usual_range(browser):
    with serving(browser) as service:
        send(service, {"meter": 1e6 + np.cumsum(np.random.default_rng(0).poisson(5, 2000))})
        browser.open(f"{service.url}/#/stream/meter")
        browser.shows("#facts", "more each sample")
        assert drawn_until(browser, ".series", values)["y"][0] > 990_000


def test_a_thinned_signal_has_no_gap_before_its_last_sample(browser):
    values = np.tile([-9.0, 9, 1, 0, 0, 0, 0, 0], 600)
    with serving(browser) as service:
        push(service, ["hum", "<f8", values, {"time": EPOCH, "rate": 200}])
        browser.until(lambda: get(service, "/api/summary")["samples"] == len(values))
        browser.open(f"{service.url}/#/stream/hum")
        assert drawn_until(browser, ".series", lambda chart: chart["lines"])["gaps"] == []


def test_where_kept_samples_meet_the_envelope_there_is_no_gap(browser):
    signal = noise(40_000) + 12 * (np.arange(40_000) // 5000 % 2)
    with serving(browser, streams={"hum": {"routines": False}}) as service:
        for at in range(0, len(signal), 500):
            push(service, ["hum", "<f8", signal[at : at + 500], {"time": EPOCH + at, "rate": 1}])
        browser.until(lambda: get(service, "/api/summary")["samples"] == len(signal))
        browser.open(f"{service.url}/#/stream/hum?last=Infinity")
        assert drawn_until(browser, ".series", lambda c: len(c["lines"]) > 4)["gaps"] == []


def test_a_routines_time_of_day_is_said_to_be_in_the_streams_own_zone(browser):
    hours = np.arange(48 * 30) / 2
    load = 100 + 50 * np.sin(2 * np.pi * hours / 24) + noise(len(hours))
    load[-100:-80] -= 40
    with serving(browser) as service:
        push(service, ["load", "<f8", load, {"time": EPOCH, "rate": 1 / 1800}])
        browser.open(f"{service.url}/#/incidents", zone="Asia/Tokyo")
        browser.click(".rows a", "is usual")
        browser.shows("header p", "in the stream's own zone")
        browser.click("nav a", "Changes")
        browser.click(".changes a", "is usual")
        browser.shows(".change th", "Usual then")
        browser.shows("header p", "in the stream's own zone")


def test_a_stream_that_is_steady_in_a_fault_does_not_look_healthy(browser):
    with serving(browser) as service:
        send(service, machine(1, fault=FAULT), slice(0, 2790))
        browser.open(f"{service.url}/#/streams", width=360)
        marked = ["pump/flow", "pump/pressure"]
        browser.until(lambda: browser.texts(".streams a:has(.alarm) .name") == marked)
        assert not browser.overflows()
        browser.click(".streams a", "pump/flow")
        browser.shows("header .alarm", "in an open incident")
        send(service, machine(1, fault=FAULT), slice(2790, None))
        browser.shows(".involved .chip", "recovered")
        assert browser.texts(".alarm") == []


def test_an_incident_can_be_muted_and_settled_on_its_page(browser):
    with serving(browser) as service:
        send(service, machine(1, fault=FAULT), slice(0, 2700))
        browser.open(service.url)
        browser.click(".open a")
        browser.find(".mute input").send_keys(MARKUP, Keys.ENTER)
        browser.shows(".mutes", MARKUP)
        assert [(m["pattern"], m["reason"]) for m in get(service, "/api/mutes")] == [
            ("pump", MARKUP)
        ]
        browser.driver.back()
        browser.click(".open a", "muted")
        browser.click("button", "Unmute")
        browser.click("button", "Settle")
        browser.press(Keys.ENTER)
        browser.shows("#standing", "taken as normal")
        assert get(service, "/api/mutes") == []
        assert "settled" in [record["state"] for record in get(service, "/api/incidents")]


def test_the_first_page_names_a_dead_sink_and_a_dead_sensor(browser):
    hook = f"http://127.0.0.1:{free_port()}/hook"
    with serving(browser, sinks=[hook], streams={"lost": {"silent_after": "1ms"}}) as service:
        send(service, {"alive": STEP, "lost": noise(1800)})
        browser.open(service.url)
        browser.shows("#down", "The sink http://127.0.0.1")
        browser.shows("h1", "1 stream is silent. 1 connection is down.")
        browser.click(".open a", "fell silent")
        chart = drawn_until(browser, ".member .signal", values)
        assert chart["x"][0] < chart["gaps"][-1][0] == EPOCH + 1799 < chart["x"][1]
        browser.driver.back()
        browser.click(".silent a", "lost")
        browser.shows("#notes", "Nothing has arrived since")


def test_the_first_page_names_a_source_that_is_down(browser):
    broker = f"mqtt://127.0.0.1:{free_port()}"
    with serving(browser, sources=[f"{broker}/plant/#"]) as service:
        browser.open(service.url)
        browser.shows("#down", f"The source {broker}")
        assert browser.texts("h1, #alarms") == ["1", "1 connection is down."]
        browser.click("nav a", "Service")
        browser.shows(".connections .state", "down")


def test_open_incidents_go_by_severity_and_lists_by_the_times_that_they_show(browser):
    with serving(browser) as service:
        # Told in this order, which is neither that of their starts nor that of their severities.
        for name, start, size in (("late", 1600, 3), ("grave", 1500, 60), ("early", 1400, 3)):
            send(service, {name: noise(1800) + size * (np.arange(1800) >= start)})
            browser.until(lambda name=name: get(service, f"/api/incidents?group={name}"))
        browser.open(service.url)
        browser.until(lambda: len(browser.texts(".open a")) == 3)
        assert browser.texts(".open .chip:first-child") == ["critical", "warning", "warning"]
        origins = [re.match(r"\w+", words)[0] for words in browser.texts(".open .sentence")]
        assert origins == ["grave", "late", "early"]
        for page in ("Now", "Changes"):
            browser.click("nav a", page)
            browser.until(lambda: browser.texts(".changes .name") == ["late", "grave", "early"])


def test_it_works_by_keyboard_by_touch_and_in_dark_colours(browser):
    def legible(selector):
        browser.find(selector)
        assert (browser.faint(), browser.clipped(".sentence, time, .button, .area")) == ([], [])

    with serving(browser) as service:
        send(service, machine(1, fault=FAULT), slice(0, 2700))
        browser.open(service.url, dark=True)
        browser.shows(".open a", "pump/pressure")
        assert browser.js("return getComputedStyle(document.body).color") == "rgb(230, 234, 240)"
        legible(".changes a")
        browser.tab_to(".open a", "pump/pressure")
        browser.press(Keys.ENTER)
        whole = drawn_until(browser, ".member .signal", lambda chart: chart["marks"])["x"]
        legible(".life")
        browser.tab_to(".member .area")
        browser.press("+")
        drawn_until(browser, ".member .signal", lambda c: np.ptp(c["x"]) < np.ptp(whole) / 2)
        browser.press("0")
        drawn_until(browser, ".member .signal", lambda c: c["marks"] and c["x"] == whole)
        browser.tab_to(".member .mark")
        browser.press(Keys.ENTER)
        browser.shows(".change p", "rest on the first")
        legible(".close-up")

        browser.open(service.url, width=360, height=500, dark=True)
        browser.tap("nav a", "Streams")
        legible(".streams a")
        browser.tap(".streams a", "pump/flow")
        whole = drawn_until(browser, ".series", values)["x"]
        legible(".changes a")
        browser.swipe(".series .area", 100, 0)
        zoomed = drawn_until(browser, ".series", lambda chart: chart["x"] != whole)["x"]
        before = browser.js("return scrollY")
        browser.swipe(".series .area", 0, -100)
        browser.until(lambda: browser.js("return scrollY") > before + 30)
        assert browser.drawn(".series")["x"] == zoomed


def test_in_the_demo_a_newcomer_follows_the_chillers_fault_to_its_recovery(browser, monkeypatch):
    # The plant runs as fast as it can, and waits for the newcomer before it is put right.
    hurried = SimpleNamespace(sleep=lambda _: None, monotonic=time.monotonic, time=time.time)
    monkeypatch.setattr(rig, "time", hurried)
    with rig.demo_service("127.0.0.1:0") as service, closing(rig.play(service, 0, 60)) as demo:
        try:
            next(each for each in demo if getattr(each, "cause", "") == "It was put right.")
            browser.open(service.url)
            browser.click(".open a", "chiller/temperature")
            browser.shows("h1", "chiller/flow fell from 40")
            browser.shows("#standing", "Not over")
            next(each for each in demo if getattr(each, "state", "") == "recovered")
            browser.shows("#standing", "Over: it was back to normal")
            browser.shows("h1", "Back to normal after 10 s")
            steps = browser.texts(".life b")
            assert (steps.count("opened"), steps[-2:]) == (1, ["returned", "recovered"])
            names = [f"chiller/{name}" for name in ("flow", "pressure", "temperature")]
            assert browser.texts(".member .name")[:3] == names
        finally:
            browser.driver.get("about:blank")


def test_a_stream_has_gaps_a_range_in_the_address_and_marks_that_outlive_a_redraw(browser):
    signal = np.append(STEP, 12 + noise(200))
    signal[700:710] = np.nan
    with serving(browser) as service:
        send(service, {MARKUP: signal}, slice(0, 1000))
        send(service, {MARKUP: signal}, slice(1100, 1800))
        event = browser.until(lambda: get(service, f"/api/changes?from={EPOCH + 1490}"))[0]
        browser.open(f"{service.url}/#/streams")
        browser.click(".streams a", MARKUP)
        chart = drawn_until(browser, ".series", lambda c: c["marks"] and len(c["gaps"]) == 2)
        assert np.ravel(chart["gaps"]) - EPOCH == pytest.approx([699, 710, 999, 1100], abs=4)
        assert "12:10" in chart["ticks"]

        browser.click(".lengths button", "1 min")
        drawn_until(browser, ".series", lambda c: c["x"][1] - c["x"][0] == 60)
        browser.js(
            """const boxes = document.querySelectorAll("[type=datetime-local]");
            boxes[0].value = "2026-03-01T12:01:00", boxes[1].value = "2026-03-01T12:02:00";
            boxes[0].form.requestSubmit()"""
        )
        chart = drawn_until(browser, ".series", lambda c: c["x"][0] == EPOCH + 60 and values(c))
        assert set(np.round(signal[61:120], 3)) <= set(np.round(values(chart), 3))
        browser.driver.back()
        browser.driver.back()
        before = drawn_until(browser, ".series", lambda c: c["marks"] and c["x"][0] == EPOCH)

        ActionChains(browser.driver).click_and_hold(
            browser.find(f".series .mark[href$='{event['id']}']")
        ).perform()
        send(service, {MARKUP: signal}, slice(1800, 1950))
        drawn_until(browser, ".series", lambda chart: chart["x"] != before["x"])
        ActionChains(browser.driver).release().perform()
        browser.shows("h1", event["summary"])
        browser.shows("header .name", MARKUP)
        assert browser.js("return [window.ran, document.images.length]") == [None, 1]


def until_a_candidate_is_pending():
    """Samples that end with a candidate pending: a shift that grows until it is noticed."""
    values = noise(6000, seed=1) + np.append(np.zeros(3000), np.linspace(0.3, 1.5, 3000))
    detector = Detector(rate=100, false_alarm_every=BUDGET)
    for count, value in enumerate(values, 1):
        detector.update(value)
        if count > 3000 and detector.state == "candidate pending":
            return values[:count], detector.status.pending[0].index
    raise AssertionError("no candidate was ever pending")


def test_three_thousand_streams_can_be_paged_searched_and_filtered_by_state(browser):
    signal, candidate = until_a_candidate_is_pending()
    with serving(browser, streams={"lost": {"silent_after": "1ms"}}) as service:
        push(service, ["lost", "1"], *([f"unit {n:04}", "1"] for n in range(2998)))
        push(service, ["pump & #1", "<f8", signal, {"rate": 100}])
        browser.open(f"{service.url}/#/streams")
        browser.shows("footer", "50 of 3,000")
        browser.click("button", "Next")
        browser.shows("footer", "100 of 3,000")
        browser.driver.refresh()
        browser.shows("footer", "100 of 3,000")
        assert browser.js("return document.querySelectorAll('*').length") < 1000
        assert browser.texts(".streams .name") == [f"unit {n:04}" for n in range(48, 98)]

        browser.find("#search").send_keys("T 0876")
        browser.until(lambda: browser.texts(".streams .name") == ["unit 0876"])
        browser.click("[value=silent]")
        browser.shows(".empty", "No stream matches")
        browser.find("#search").send_keys(Keys.BACKSPACE * 6)
        browser.until(lambda: browser.texts(".streams .name") == ["lost"])
        browser.click("[value=silent]")
        Select(browser.find("#sort")).select_by_value("state")
        browser.until(lambda: browser.texts(".streams .state")[1:2] == ["candidate pending"])

        browser.open(f"{service.url}/#stream=pump+%26+%231")  # as the release's bookmarks have it
        browser.shows("header .state", "candidate pending")
        assert candidate in [mark["at"] for mark in browser.drawn(".recent")["marks"]]


def test_the_list_of_changes_reaches_past_a_thousand_to_the_oldest(browser):
    times = dates(3000, "s")
    stored = [Event.of("ab"[n % 2], change_at(n, times, summary=f"n{n}")) for n in range(1, 1211)]
    with serving(browser) as service:
        service.store.add_events(stored)
        browser.open(f"{service.url}/#/changes")
        for query, newest, stride in (("", 110, 1), ("&stream=a", 110, 2)):
            browser.js(f"location.hash = '/changes?before=111{query}'")
            wanted = [f"n{n}" for n in range(newest, 0, -stride)]
            for start in range(0, len(wanted), 50):
                if start:
                    browser.click("footer a", "Older")
                page = wanted[start : start + 50]
                browser.until(lambda page=page: browser.texts(".changes .sentence") == page)
            browser.shows("footer", "That is the oldest")
        assert browser.texts(".changes time")[-1] == "2026-03-01 12:00:02"


def test_a_change_opens_with_its_signal_and_rejects_are_there_after_a_restart(browser, tmp_path):
    with serving(browser, state=tmp_path) as service:
        push(service, [MARKUP, MARKUP])
        send(service, {"flow": np.append(STEP, 12 + noise(9000, seed=1))})
        event = changes(service, 1)[0]
        browser.until(lambda: get(service, "/api/streams")[0]["samples"] == 10_800)
    with serving(browser, state=tmp_path) as service:
        browser.open(f"{service.url}/#/changes")
        browser.click(".changes li:last-child a")
        browser.shows("h1", event["summary"])
        before, after = drawn_until(browser, ".close-up", values)["lines"]
        assert before["low"][-100:] == pytest.approx(
            STEP[event["index"] - 100 : event["index"]], abs=1e-3
        )
        assert after["low"][1:101] == pytest.approx(STEP[event["index"] :][:100], abs=1e-3)

        push(service, {"stream": MARKUP, "value": [1, 2, 3], "time": [10, 11, 5]})
        browser.click("nav a", "Now")
        browser.click("header a", "1 rejected message")
        browser.shows(".rejects code", MARKUP)
        browser.shows(".losses", "1 sample(s) came late")
        for page in ("change/99", "change/1?id=another", "incident/unknown"):
            browser.open(f"{service.url}/#/{page}")
            browser.shows("main", "no longer stored")
    only_refusals(browser)


def test_a_long_past_is_drawn_from_its_envelope_and_only_a_real_outage_is_a_gap(browser):
    signal = {"flow": noise(24_000)}
    with serving(browser) as service:
        send(service, signal, slice(0, 3000))
        send(service, signal, slice(3600, None))
        browser.until(lambda: get(service, "/api/summary")["samples"] == 23_400)
        browser.open(f"{service.url}/#/stream/flow?last=Infinity")
        chart = drawn_until(browser, ".series", lambda c: c["x"] == [EPOCH, EPOCH + 23_999])
        assert np.ravel(chart["gaps"]) - EPOCH == pytest.approx([3000, 3600], abs=1)
        coarse = [line for line in chart["lines"] if line.get("tone") == "coarse"]
        assert coarse[0]["high"][0] == signal["flow"][:60].max()
        browser.shows(".remark", "the range of every 60 s")


def test_five_million_samples_are_drawn_from_a_few_thousand_points(browser):
    block = noise(100_000)
    with serving(browser) as service:
        push(
            service,
            *(["flow", "<f8", block, {"time": EPOCH + 1000 * n, "rate": 100}] for n in range(50)),
        )
        browser.until(lambda: get(service, "/api/summary")["samples"] == 5_000_000)
        browser.open(f"{service.url}/#/stream/flow?last=Infinity")
        chart = drawn_until(browser, ".series", lambda c: np.ptp(c["x"]) > 49_990 and values(c))
        assert (len(values(chart)) < 7000, chart["gaps"]) == (True, [])
        assert min(values(chart)) == pytest.approx(block.min(), abs=1e-3)


def test_a_change_in_a_block_without_times_opens_by_sample(browser):
    with serving(browser) as service:
        push(service, ["flow", "<f8", STEP])
        event = changes(service, 1)[-1]
        browser.open(f"{service.url}/#/change/{event['seq']}")
        after = browser.drawn(".close-up")["lines"][1]
        assert after["x"][1] == event["index"]
        assert after["low"][1:101] == STEP[event["index"] :][:100].tolist()


def test_it_reconnects_to_a_restarted_service_and_says_so_if_the_token_has_changed(browser):
    http, old, new = f"127.0.0.1:{free_port()}", "s3cret-s3cret-s3cret", "another+s3cret-s3cret"
    with running(http=http, token=old) as service:
        send(service, {"old": STEP})
        browser.open(f"{service.url}/?token={old}#/changes")
        browser.shows(".changes .name", "old")
    browser.shows("#connection", "Reconnecting")
    browser.shows("#lost", "out of date")
    with serving(browser, http=http, token=new) as service:
        send(service, {"new": STEP})
        browser.shows("#lost", "its token has changed")
        browser.find("#token").send_keys(old, Keys.ENTER)
        browser.shows("#lost", "not the service's token")
        browser.find("#token").send_keys(Keys.BACKSPACE * len(old), new, Keys.ENTER)
        browser.until(lambda: set(browser.texts(".changes .name")) == {"new"})
        assert browser.texts("#connection, #lost") == ["Live"]
    only_refusals(browser)
