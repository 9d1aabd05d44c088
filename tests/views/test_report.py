import io
from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import Keys

from streamcp.describe.spectrum import density, describe
from streamcp.views.panels import frequency_unit
from streamcp.views.report import write_report
from streamcp.views.run import Run
from tests.views.samples import (
    EPOCH,
    MARKUP,
    SENTENCE,
    awkward_sketches,
    change_at,
    dates,
    noise,
    record,
    sketch_of,
    step,
)

FIRST, SECOND = (f".stream:nth-child({n}) .series" for n in (1, 2))


@pytest.fixture
def show(browser, tmp_path):
    def show(sketches, screen=None, **about):
        write_report(tmp_path / "report.html", Run(sketches, **about))
        browser.open((tmp_path / "report.html").as_uri(), **screen or {})
        return (tmp_path / "report.html").stat().st_size

    return show


def pump(**options):
    times = dates(3000, "s")
    changes = [change_at(1000, times), change_at(2000, times, summary="It fell back.")]
    return sketch_of(noise(3000), changes, times, **options)


def calm():
    return sketch_of(noise(3000), times=dates(3000, "s"), name="calm")


def pixels(browser, chart):
    """The red, green and blue of each of a chart's pixels, by row and column."""
    browser.drawn(chart)
    png = browser.find(f"{chart} .area").screenshot_as_png
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)


def test_a_report_explains_each_change_without_the_network(browser, show):
    show([calm(), pump()], {"zone": "Asia/Tokyo"}, notes=["3 rows were skipped."])
    browser.click("#about summary")
    assert browser.texts("#verdict, #notes") == [
        "2 changes in 1 of 2 streams, in 2 incidents.",
        "3 rows were skipped.",
    ]
    assert browser.texts(".stream h2") == ["flow", "calm"]
    assert browser.texts(".stream .sentence") == [SENTENCE, "It fell back."]
    assert browser.texts(".stream time") == ["2026-03-01 12:16:40", "2026-03-01 12:33:20"]

    chart = browser.drawn(FIRST)
    assert chart["lines"][0]["low"] == pytest.approx(noise(3000), abs=1e-3)
    assert chart["marks"][0]["interval"] == [EPOCH + 988, EPOCH + 1015]
    assert chart["usual"] == pytest.approx(np.quantile(noise(1000), [0.01, 0.99]), abs=0.1)
    assert chart["ticks"][:2] == ["12:00", "12:05"]

    browser.click(".mark", "1")
    sides = (change_at(0).before, change_at(0).after)
    for line, regime in zip(browser.drawn(".spectra")["lines"], sides, strict=True):
        assert line["low"] == pytest.approx(10 * np.log10(density(regime) / 1000))
    assert " ".join(browser.texts(".change tbody td")) == "0 0 1 2 1\xd7 2\xd7 47.3 Hz 60.5 Hz"
    browser.shows(".change dd", "at sample 1,000 (95% interval: 988 to 1,015)")
    browser.click(".mark", "2")
    browser.until(lambda: len(browser.texts(".close-up")) == 2)
    assert browser.js("return performance.getEntriesByType('resource')") == []

    for rate in (None, 1000, 0.5, 0.1, 1 / 900, 1 / 3600, 1 / 86_400):
        assert browser.js("return frequencyUnit(arguments[0])", rate) == [*frequency_unit(rate)]


def test_one_fault_among_200_sensors_is_at_the_top(browser, show):
    sketches = [
        sketch_of(noise(3000), [change_at(100 + 70 * n, log10_p=-5.0)] * (n < 15), name=f"s{n}")
        for n in range(200)
    ]
    for name, at in (("pressure", 2010), ("flow", 2000)):
        values = noise(3000) + np.repeat([0, 9, 0], [at, 2400 - at, 600])
        sketches.append(sketch_of(values, [step(at, 0, 9), step(2400, 9, 0)], name=name))
    show(sketches)
    assert browser.texts(".incident .sentence")[0] == (
        "flow: the level went from 0 to 9; pressure changed too."
    )
    assert "recoveredsample 2,000for 400 samples" in browser.texts(".incident .facts")[0]
    assert browser.texts(".stream h2")[:2] == ["flow", "pressure"]
    bar = browser.js("return document.querySelector('.bar').style.left")
    assert float(bar.removesuffix("%")) == pytest.approx(100 * 2000 / 2999, abs=0.01)

    browser.click(".incident summary")
    browser.shows(".life", "returned")
    assert browser.texts(".incident .name") == ["flow", "pressure"]
    assert browser.drawn(".incident .signal")["x"] == [1600, 2600]
    browser.find("#search").send_keys("S187")
    assert browser.texts(".stream h2") == ["s187"]
    browser.click(".incident .mark", "2")
    browser.shows(".stream .row[open] .sentence", "from 9 to 0")


def test_a_groups_incident_is_told_in_its_own_words(browser, show):
    life = [record(1, "opened", 1000), record(1, "recovered", 1000, 1500)]
    show([sketch_of(noise(3000)), sketch_of(noise(3000), name="calm")], records=life)
    browser.click(".incident summary")
    browser.shows(".life", "opened")
    assert browser.texts("#verdict") == ["1 incident in 1 of 2 streams."]
    assert browser.texts(".lane > .muted")[0].startswith("The changes that belong to incidents.")
    assert browser.texts(".life .sentence")[1:] == [each.summary for each in life]
    assert browser.drawn(FIRST)["shades"][0]["range"] == [1000, 1500]


def test_a_groups_open_incident_is_shaded_as_plainly_as_one_that_ended(browser, show):
    show([sketch_of(noise(3000))], records=[record(1, "opened", 1000)])
    assert browser.drawn(FIRST)["shades"] == [{"range": [1000, 2999], "tone": "warning"}]


def test_a_fault_goes_as_far_and_ends_where_its_samples_do_though_no_change_says_so(browser, show):
    values = 32 + noise(3000) / 10 - np.repeat([0, 1, 3, 0], [1000, 100, 400, 1500])
    before, after = (describe(mean, 0.1, [], None) for mean in (32, 31))
    show([sketch_of(values, [step(1000, 32, 31, before=before, after=after)])])
    assert browser.texts(".incident .chip")[1] == "recovered"
    browser.shows(".incident .sentence", "from 32 to 31; it later reached 28.9.")
    browser.click(".incident summary")
    browser.shows(".life", "sample 1,500flow: the samples are back at their earlier level")
    assert browser.drawn(".incident .signal")["shades"][0]["range"] == [1000, 1500]


@pytest.mark.parametrize(("between", "usual"), [([step(800, 20, 0)], 0), ([], 20)])
def test_an_incidents_usual_range_is_of_the_state_that_it_left(browser, show, between, usual):
    values = noise(3000) + np.repeat([0, 20, usual, 90], [500, 300, 1200, 1000])
    show([sketch_of(values, [step(500, 0, 20), *between, step(2000, usual, 90)])])
    browser.click(".incident summary", "to 90")
    chart = browser.drawn(".incident[open] .signal")
    assert chart["usual"] == pytest.approx([usual - 2.3, usual + 2.3], abs=0.4)


def test_a_changes_table_gives_the_averages_as_its_sentence_does(browser, show):
    summary = "The level fell from 1,032.09 to 1,031.48."
    show([sketch_of(noise(3000), [step(1000, 1032.094, 1031.476, summary=summary)])])
    browser.click(".stream summary")
    browser.shows(".change tbody tr", "Average1,032.091,031.48")


def test_on_paper_a_name_stays_with_its_chart(browser, show):
    show([pump()], {"media": "print"})
    browser.click(".incident summary")
    browser.click(".stream summary")
    assert browser.find(".incident .heading").value_of_css_property("break-after") == "avoid"
    assert browser.find(".row:has(.change)").value_of_css_property("break-inside") == "avoid"


def test_a_long_life_does_not_push_an_incidents_charts_out_of_sight(browser, show):
    values = noise(3000) + 9 * (np.arange(3000) >= 1000)
    show([sketch_of(values, [step(1000, 0, 9)], name=f"s{n}") for n in range(30)])
    browser.click(".incident summary")
    assert browser.find(".incident .signal").location["y"] < browser.find(".life").location["y"]


def test_zoom_is_linked_and_works_by_pointer_and_by_keyboard(browser, show):
    show([pump(), calm()])
    whole = browser.drawn(FIRST)["x"]
    browser.drag(f"{FIRST} .area", 0.6, 0.8)
    chart = browser.drawn(FIRST)
    assert chart["x"] == pytest.approx([EPOCH + 1800, EPOCH + 2400], abs=8)
    assert browser.drawn(SECOND)["x"] == chart["x"]
    assert browser.texts(".mark") == ["2"]
    browser.click(".stream .reset")
    assert browser.drawn(SECOND)["x"] == whole

    browser.find(f"{FIRST} .area").send_keys("+", Keys.LEFT)
    assert browser.drawn(FIRST)["x"] == pytest.approx([EPOCH + 500, EPOCH + 1500], abs=1)
    browser.press(Keys.TAB, Keys.ENTER)
    browser.shows(".stream .row[open] .sentence", SENTENCE)


def test_on_a_phone_a_chart_lets_the_page_scroll_and_a_sideways_swipe_zooms(browser, show):
    show([pump(), *(calm() for _ in range(5))], {"width": 360, "height": 640})
    whole = browser.drawn(FIRST)["x"]
    browser.swipe(f"{FIRST} .area", 100, 0)
    zoomed = browser.until(lambda: (x := browser.drawn(FIRST)["x"]) != whole and x)
    before = browser.js("return scrollY")
    browser.swipe(f"{FIRST} .area", 0, -150)
    browser.until(lambda: browser.js("return scrollY") > before + 50)
    assert browser.drawn(FIRST)["x"] == zoomed


def test_dates_follow_the_zone_through_summer_time_and_switch_to_utc(browser, show):
    times = np.datetime64("2026-03-28T11:00", "ns") + np.arange(1441) * np.timedelta64(1, "m")
    show([sketch_of(noise(1441), [change_at(900, times)], times)], zone="Europe/Berlin")
    assert browser.texts(".zone span, .stream time") == [
        "Times in Europe/Berlin",
        "2026-03-29 04:00:00",
    ]
    ticks = browser.js("return dateTicks(spans[0].range, 4)")
    assert [tick["label"] for tick in ticks] == ["12:00", "18:00", "00:00", "06:00", "12:00"]
    assert (np.diff([tick["at"] for tick in ticks]) / 3600).tolist() == [6, 6, 5, 6]
    browser.click(".zone button", "UTC")
    assert browser.texts(".zone span, .stream time") == ["Times in UTC", "2026-03-29 02:00:00"]


def test_times_tell_samples_apart_at_50_khz(browser, show):
    times = dates(1)[0] + np.arange(5000) * np.timedelta64(20, "us")
    seconds = np.arange(5000) / 50_000
    show(
        [
            sketch_of(noise(5000), [change_at(2501, each)], each, rate=50_000, source=str(n))
            for n, each in enumerate((times, seconds))
        ]
    )
    assert sorted(browser.texts(".stream time")) == ["0.05002 s", "2026-03-01 12:00:00.05002"]
    browser.js("for (const span of spans) span.move(0.5, 0.501)")
    for chart in (FIRST, SECOND):
        ticks = browser.drawn(chart)["ticks"]
        assert len(set(ticks)) == len(ticks) > 2


def test_three_thousand_streams_are_drawn_a_few_at_a_time_and_all_can_be_found(browser, show):
    values = noise(1700)
    sketches = [copy(each) for each in [sketch_of(values)] * 2999]
    for number, sketch in enumerate(sketches):
        sketch.name = f"s{number}"
    fault = sketch_of(values + np.repeat([0, 9], 850), [step(850, 0, 9)], name="fault")
    assert show([*sketches, fault]) < 12_000_000
    assert browser.texts("#verdict") == ["1 change in 1 of 3,000 streams, in 1 incident."]
    assert browser.drawn(FIRST)["shades"][0]["range"] == [850, 1699]
    assert browser.js("return document.querySelectorAll('*').length") < 2000
    browser.find("#search").send_keys("s2998")
    assert browser.texts(".stream h2") == ["s2998"]
    assert max(browser.drawn(FIRST)["lines"][0]["high"]) == pytest.approx(values.max(), abs=1e-3)


def test_ten_million_samples_stay_light_and_keep_their_extremes_and_close_ups(browser, show):
    values = np.tile(noise(100_000), 100)
    values[7_654_321] = 12
    values[3_000_000:3_000_003] = np.nan
    without_data = show([])
    assert show([sketch_of(values, [change_at(5_000_000)])]) - without_data < 200_000

    chart = browser.drawn(FIRST)
    assert max(chart["lines"][0]["high"]) == 12
    assert chart["gaps"] == [[2_999_999, 3_000_003]]
    assert browser.js("return document.querySelector('.series .gap').getBBox().height") > 0
    browser.js("spans[0].choose([4999950, 5000050])")
    [line] = browser.drawn(FIRST)["lines"]
    assert line["low"] == pytest.approx(values[4_999_950:5_000_052], abs=1e-3)


def test_names_are_text_and_fit_a_phone_in_light_and_dark(browser, show):
    changed = sketch_of(noise(900), [change_at(400, summary=MARKUP)], name=MARKUP, source=MARKUP)
    changed.notes.append(MARKUP)
    sketches = [changed, pump(name="long_name_" * 20, source="$title")]
    show(sketches, {"width": 360}, title=MARKUP, notes=[MARKUP], failures=[MARKUP])
    for row in ("#about summary", ".incident summary", ".stream summary"):
        browser.click(row)
    browser.drawn(".close-up")
    for place in ("h1", "#notes", "#failures", ".stream h2", ".stream .note", ".life"):
        browser.shows(place, MARKUP)
    assert browser.js("return [window.ran, document.images.length]") == [None, 0]
    assert not browser.overflows()
    stroke = "return getComputedStyle(document.querySelector('.line')).stroke"
    light = browser.js(stroke)
    browser.screen(width=360, dark=True)
    browser.until(lambda: browser.js(stroke) != light)


def test_a_printed_report_is_whole_whatever_was_searched_or_zoomed(browser, show):
    show([*awkward_sketches(), *(calm() for _ in range(25))])
    for row in range(5):
        browser.js(
            "document.querySelectorAll('.stream .row:first-of-type')[arguments[0]].open = true", row
        )
    browser.until(lambda: len(browser.texts(".close-up")) == 5)
    browser.js("dispatchEvent(new Event('beforeprint')); dispatchEvent(new Event('afterprint'))")
    page = browser.js("return document.body.innerText")
    assert page.count("No usable samples") == 2
    assert not any(word in page for word in ("NaN", "undefined", "null", "Infinity"))

    browser.find("#search").send_keys("busy")
    browser.find(".series .area").send_keys("+")
    zoomed = browser.drawn(FIRST)["x"]
    browser.js("""addEventListener("beforeprint", () => {
        const all = (selector) => [...document.querySelectorAll(selector)];
        window.printed = {
            charts: all(".series").filter((chart) => chart.querySelector(".line")).length,
            changes: all(".stream .sentence").length,
            hidden: all(".more:not([hidden])").length + spans.filter((span) => span.chosen).length,
        };
    })""")
    assert browser.driver.print_page()
    assert browser.js("return printed") == {"charts": 8 + 25, "changes": 4 + 296, "hidden": 0}
    browser.until(lambda: browser.drawn(FIRST)["x"] == zoomed)


def test_a_wild_value_flattens_no_chart_and_each_says_so(browser, show):
    values = 1e9 + noise(1000)
    values[100] = 1e300
    change = change_at(500)
    offset = sketch_of(values, [replace(change, after=replace(change.after, mean=1e9))])
    spike = change_at(40, kinds=("spike",), after=describe(-9999, 0, [], None), log10_p=-5.0)
    marked = sketch_of(np.r_[noise(40), -9999, noise(19)], [spike], name="short", source="other")
    show([offset, marked])
    assert browser.drawn(FIRST)["y"] == pytest.approx([1e9, 1e9], abs=6)
    assert browser.drawn(SECOND)["y"] == pytest.approx([0, 0], abs=4)
    assert [text.partition("scale: ")[2] for text in browser.texts(".remark")] == [
        "1.00e+300",
        "-9,999",
    ]


def test_what_was_not_tested_is_not_called_calm(browser, show):
    short = sketch_of(noise(10), name="short", source="short.csv")
    short.tested = False
    dead = sketch_of(noise(1000), times=dates(1000, "s"), name="dead")
    show([calm(), short, dead], failures=["bad.csv: it has no numbers"])
    assert browser.texts("#verdict, #failures") == [
        "No changes in 2 streams. 1 stream fell silent. 1 stream had too few samples to test. "
        "1 file could not be read.",
        "bad.csv: it has no numbers",
    ]
    assert browser.texts(".tally") == ["Fell silent", "No changes", "Too short to test"]
    assert browser.drawn(FIRST)["gaps"] == [[EPOCH + 999, EPOCH + 2999]]


def test_the_new_kinds_of_change_are_shown_as_what_they_are(browser, show):
    flat, odd = describe(0, 1, [], None), describe(40, 0, [], None)
    rising = {"after": replace(flat, slope=0.05), "summary": "It began to rise by 30 a minute."}
    told = {"severity": "info", "regime": 1, "returned": True, "value": 0.25}
    changes = [
        step(500, 0, 3, kinds=("trend",), severity="critical", **rising),
        step(1000, 0, 9, kinds=("rhythm", "level")),
        step(1500, 0, 9, kinds=("spike",), after=odd),
        step(2000, 9, 0, delay=3, **told),
    ]
    show([sketch_of(noise(3000), changes, rate=10)])
    assert browser.texts(".stream .chip") == ["critical", "warning", "warning", "info"]
    browser.js("for (const row of document.querySelectorAll('.stream .row')) row.open = true")
    for words in ("Trendlevel+30 a minute", "Usual thenThis time", "UsualThe spike"):
        browser.shows(".change tr", words)
    for words in ("when it read 0.25", "back to number 1"):
        browser.shows(".change dd", words)
    browser.shows(".change p", "rest on the first 4 samples")
    assert len(browser.texts(".spectra")) == 1
    slope = browser.drawn(".close-up")["levels"][1]
    assert np.diff(slope["values"]) / np.diff(slope["range"]) == pytest.approx(0.5)


def test_a_close_up_marks_the_samples_that_its_figures_rest_on(browser, show):
    changes = [step(1000, 0, 9, delay=27), step(2000, 9, 20), step(2010, 20, 40)]
    show([sketch_of(noise(3000), changes)])
    browser.js("for (const row of document.querySelectorAll('.stream .row')) row.open = true")
    for count in (28, 10, 61):
        browser.shows(".change p", f"rest on the first {count} samples")
    assert browser.drawn(".close-up")["levels"] == [{"range": [1000, 1027], "values": [9, 9]}]


@pytest.mark.parametrize("width", [500, 718], ids=["A5", "A4"])
def test_on_paper_nothing_reaches_past_the_edge(browser, show, width):
    show([pump(name="long_name_" * 20), calm()])
    browser.js("for (const row of document.querySelectorAll('.row')) row.open = true")
    browser.drawn(".spectra")
    # A page is prepared at the window's width, and only then laid out at the paper's.
    browser.js("dispatchEvent(new Event('beforeprint'))")
    browser.screen(width=width, dark=True, media="print")
    assert browser.js("return getComputedStyle(document.body).color") == "rgb(27, 36, 48)"
    assert len(browser.texts(".chart")) == 9
    assert browser.clipped(".area, .labels > span, .sentence, .change td") == []


def test_segments_are_drawn_and_listed_and_nothing_was_waited_for(browser, show):
    change = step(1000, 0, 9, delay=1999)
    sketch = sketch_of(noise(3000) + 9 * (np.arange(3000) >= 1000), [change])
    sketch.segments = [(0, 1000, change.before), (1000, 3000, change.after)]
    show([sketch])
    assert [level["values"] for level in browser.drawn(FIRST)["levels"]] == [[0, 0], [9, 9]]
    browser.shows(".segments tr", "1,000 to 2,999")
    browser.click(".mark")
    browser.shows(".change dt", "Began")
    assert "Confirmed" not in browser.texts(".change dt")
    browser.shows(".segments p", "Each row is of a whole segment")
    browser.shows(".change p", "the samples near the change")


def test_many_brief_gaps_do_not_hide_the_samples_between_them(browser, show):
    values = np.where(np.arange(3000) % 10 == 5, np.nan, noise(3000))
    show([sketch_of(values)], {"width": 360})
    red, _, blue = pixels(browser, FIRST).T
    assert len(browser.drawn(FIRST)["gaps"]) == 300
    assert (blue - red > 50).any(axis=1).mean() > 0.9


def test_the_usual_range_is_not_grey_like_a_gap_within_an_incident(browser, show):
    life = [record(1, state, 1000, severity="critical") for state in ("opened", "updated")]
    show([sketch_of(noise(3000) + 12 * (np.arange(3000) >= 1000))], records=life)
    picture = pixels(browser, FIRST)
    bottom, top = browser.drawn(FIRST)["y"]
    row = round(len(picture) * (top - 1) / (top - bottom))
    red, green, blue = np.median(picture[row, -300:], axis=0)
    assert green >= max(red + 10, blue)


def test_a_phone_shows_every_column_of_the_segments(browser, show):
    sketch = pump()
    sketch.segments = [(start, start + 1500, change_at(0).before) for start in (0, 1500)]
    show([sketch], {"width": 360})
    browser.shows(".segments td", "1,500 to 2,999")
    assert browser.clipped(".segments :is(th, td)") == []


def test_a_fault_that_recurs_is_not_drawn_as_a_return(browser, show):
    def stream(name, start):
        values = noise(3000)
        values[start:2000] += 9
        changes = [step(start, 0, 9, severity="info"), step(2000, 9, 0, severity="info")]
        return sketch_of(values, changes, name=name)

    told = record(1, "recovered", 1000, 2100, streams=("flow", "late"), severity="critical")
    show([stream("flow", 1000), stream("late", 1100)], records=[told])
    for chart in (FIRST, SECOND):
        assert [mark["tone"] for mark in browser.drawn(chart)["marks"]] == ["critical", "info"]
        assert len(browser.texts(f"{chart} .mark.critical")) == 1


def test_a_changes_interval_does_not_pass_for_an_incident(browser, show):
    def height(chart):
        browser.drawn(chart)
        interval, area = (browser.find(f"{chart} .{part}").rect for part in ("interval", "area"))
        return interval["height"] / area["height"]

    show([pump()])
    assert height(FIRST) < 0.1
    browser.shows(".legend li", "where it may have begun")
    browser.click(".mark", "1")
    assert height(".close-up") > 0.9


def test_the_streams_that_a_sentence_names_are_among_an_incidents_first_charts(browser, show):
    names = tuple(f"s{n}" for n in range(12))
    told = record(1, "opened", 500, streams=names, summary="s0 fell; s11 moved with it.")
    show([sketch_of(noise(900), name=name) for name in names], records=[told])
    browser.click(".incident summary")
    browser.shows(".incident .name", "s0")
    assert browser.texts(".incident .name")[:3] == ["s0", "s11", "s1"]


def test_a_departure_from_a_routine_has_no_spectrum(browser, show):
    show([sketch_of(noise(3000), [step(1000, 0, 9, kinds=("rhythm", "level"))])])
    browser.click(".mark", "1")
    browser.shows(".change tr", "Usual then")
    assert browser.texts(".spectra") == []
    assert "Main oscillation" not in browser.texts(".change th")
    browser.shows(".change p", "The sentence may quote one moment")
