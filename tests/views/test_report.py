from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from streamcp.describe.spectrum import density
from streamcp.views.panels import frequency_unit
from streamcp.views.report import write_report
from tests.views.samples import (
    MARKUP,
    SENTENCE,
    awkward_sketches,
    change_at,
    dates,
    noise,
    sketch_of,
)


@pytest.fixture
def show(browser, tmp_path):
    def show(sketches, title="pump.csv", notes=(), **screen):
        write_report(tmp_path / "report.html", sketches, title, notes)
        browser.open((tmp_path / "report.html").as_uri(), **screen)
        return (tmp_path / "report.html").stat().st_size

    return show


def pump(**options):
    times = dates(3000, "s")
    changes = [change_at(1000, times), change_at(2000, times, summary="It fell back.")]
    return sketch_of(noise(3000), changes, times, **options)


def zoom(browser, span):
    browser.js(
        "Plotly.relayout(document.querySelector('.series'), 'xaxis.range', arguments[0])", span
    )
    browser.shows(".reset", "Reset zoom")
    return browser.chart(".series")


def test_a_report_explains_each_change_without_the_network(browser, show):
    browser.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
    show([sketch_of(noise(500), name="calm"), pump()], notes=["3 rows were skipped."])
    assert browser.texts("#verdict, #notes") == [
        "2 changes in 1 of 2 streams.",
        "3 rows were skipped.",
    ]
    assert browser.texts(".stream h2") == ["flow", "calm"]
    assert browser.texts(".sentence") == [SENTENCE, "It fell back."]

    (signal, bands, _, badges), _ = browser.chart(".series")
    assert signal["y"] == pytest.approx(noise(3000), abs=1e-3)
    assert badges["x"] == ["2026-03-01 12:16:40.0000", "2026-03-01 12:33:20.0000"]
    assert bands["x"][1:3] == ["2026-03-01 12:16:28.0000", "2026-03-01 12:16:55.0000"]

    spectra, layout = browser.chart(".spectra")
    assert layout["xaxis"]["title"]["text"] == "frequency (Hz)"
    for trace, regime in zip(spectra, (change_at(0).before, change_at(0).after), strict=True):
        assert trace["y"] == pytest.approx(10 * np.log10(density(regime) / 1000))
    assert browser.texts(".change tbody td") == [
        "0",
        "0",
        "1",
        "2",
        "1\xd7",
        "2\xd7",
        "47.3 Hz",
        "60.5 Hz",
    ]
    assert browser.texts(".change dd")[0] == "at sample 1,000 (95% interval: 988 to 1,015)"
    assert browser.js("return performance.getEntriesByType('resource')") == []

    for rate in (None, 1000, 0.5, 0.1, 1 / 900, 1 / 3600, 1 / 86_400):
        assert browser.js("return frequencyUnit(arguments[0])", rate) == [*frequency_unit(rate)]


def test_badges_that_would_overlap_take_separate_rows(browser, show):
    show([sketch_of(noise(3000), [change_at(at) for at in (1000, 1020, 2000)])])
    first, near, far = browser.chart(".series")[0][-1]["y"]
    assert near < first == far


def test_dragging_zooms_and_a_badge_opens_its_change(browser, show):
    show([pump()])
    whole = browser.chart(".series")[1]["xaxis"]["range"]
    chart = browser.find(".series")
    drag = ActionChains(browser.driver).move_to_element_with_offset(chart, 100, 0)
    drag.click_and_hold().move_by_offset(100, 0).move_by_offset(100, 0).release().perform()
    browser.shows(".reset", "Reset zoom")
    (signal, _, _, badges), _ = browser.chart(".series")
    assert 400 < len(signal["y"]) < 800
    assert badges["text"] == ["2"]

    badge = browser.find(".series .points path")
    ActionChains(browser.driver).move_to_element(badge).pause(0.2).click().perform()
    browser.shows(".row[open] .sentence", "It fell back.")
    browser.js("document.querySelector('.reset').click()")
    assert browser.chart(".series")[1]["xaxis"]["range"] == whole


def test_ten_million_samples_stay_light_and_keep_their_extremes_and_close_ups(browser, show):
    values = np.tile(noise(100_000), 100)
    values[7_654_321] = 12
    without_data = show([])
    assert browser.texts("#verdict") == ["There were no streams to look at."]
    assert show([sketch_of(values, [change_at(5_000_000)])]) - without_data < 200_000

    (band, *_), _ = browser.chart(".series")
    assert max(filter(None, band["y"])) == 12
    traces, _ = zoom(browser, [4_999_950, 5_000_050])
    assert traces[0]["y"] == pytest.approx(values[4_999_950:5_000_051], abs=1e-3)


def test_names_are_text_and_fit_a_phone_in_light_and_dark(browser, show):
    changed = sketch_of(noise(900), [change_at(400, summary=MARKUP)], name=MARKUP, source=MARKUP)
    changed.notes.append(MARKUP)
    show([changed, pump(name="long_name_" * 20, source="$title")], MARKUP, [MARKUP], width=360)
    light = browser.chart(".series")[1]["font"]["color"]
    for place in ("h1", "#notes li", "#contents span", ".stream h2", ".stream .note", ".sentence"):
        assert browser.texts(place)[0] == MARKUP
    browser.js(
        "Plotly.Fx.hover(arguments[0], [{curveNumber: 3, pointNumber: 0}], 'xy2')",
        browser.find(".series"),
    )
    browser.shows(".hovertext", "<script>window.ran")
    assert browser.js("return [window.ran, document.images.length]") == [None, 0]
    assert not browser.overflows()
    browser.screen(width=360, dark=True)
    browser.until(lambda: browser.chart(".series")[1]["font"]["color"] != light)


def test_awkward_streams_all_draw_for_printing(browser, show):
    show(awkward_sketches())
    browser.js("dispatchEvent(new Event('beforeprint'))")
    browser.js("for (const row of document.querySelectorAll('.row:first-of-type')) row.open = true")
    browser.until(lambda: len(browser.texts(".series.js-plotly-plot")) == 8)
    browser.until(lambda: len(browser.texts(".close-up.js-plotly-plot")) == 5)
    page = browser.js("return document.body.innerText")
    assert page.count("No usable samples.") == 2
    assert not any(word in page for word in ("NaN", "undefined", "null", "Infinity"))


def test_a_wild_value_does_not_flatten_the_signal_and_an_offset_keeps_its_detail(browser, show):
    values = 1e9 + noise(1000)
    values[100] = 1e300
    change = change_at(500)
    show([sketch_of(values, [replace(change, after=replace(change.after, mean=1e9))])])
    (signal, *_), layout = browser.chart(".series")
    assert layout["yaxis"]["range"] == pytest.approx([1e9, 1e9], abs=6)
    assert signal["y"][101:] == pytest.approx(values[101:], abs=1e-3)
    assert (
        browser.js("return document.querySelector('.series .js-line').getAttribute('d')").count("L")
        > 500
    )


def test_a_wide_file_is_paged_and_searchable(browser, show):
    sketches = [sketch_of(noise(50), name=f"sensor {n}") for n in range(1000)]
    show([*sketches, pump(name="Last")])
    assert browser.texts(".stream h2")[:2] == ["Last", "sensor 0"]
    assert browser.texts("main > .more") == ["Show more (961 streams left)"]
    browser.find("#search").send_keys("SOR 987")
    assert browser.texts(".stream h2") == ["sensor 987"]
