"""The commands' reports agree with what the commands print."""

import json

import numpy as np
import polars as pl
import pytest

from streamcp.cli.main import main
from tests.service.harness import machine
from tests.views.samples import TOLD, dates


@pytest.fixture
def run(browser, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = {name.partition("/")[2]: values for name, values in machine(1).items()}
    table = pl.DataFrame({"time": dates(4000, "s").astype("datetime64[ms]"), **columns})
    table.write_csv("pump.csv")
    table.head(5).write_csv("short.csv")
    long = table.unpivot(index="time", variable_name="sensor").filter(np.arange(12_000) >= 500)
    long.with_columns(sensor="pump/" + pl.col("sensor")).write_csv("long.csv")

    def run(*arguments, status=0):
        assert main([*arguments, "--report", "out.html", "--format", "jsonl"]) == status
        browser.open((tmp_path / "out.html").as_uri())
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run


def test_detect_gives_times_in_the_files_zone_and_ranks_the_fault_first(browser, run):
    changes = run("detect", "pump.csv", "--time-zone", "Asia/Tokyo")
    assert sorted(browser.texts(".stream .sentence")) == sorted(c["summary"] for c in changes)
    assert browser.texts(".zone span") == ["Times in Asia/Tokyo"]
    assert browser.texts(".incident time")[0].startswith("2026-03-01 12:41:")
    assert browser.texts(".incident .sentence")[0].startswith("flow: ")
    assert browser.texts(".incident .chip")[1] == "recovered"


@pytest.mark.parametrize("file", ["pump.csv", "long.csv"])
def test_incidents_are_told_by_their_records_and_drawn_where_they_were(browser, run, file):
    records = run("incidents", file)
    life = [record for record in records if record["number"] == records[-1]["number"]]
    assert life[-1]["summary"] in browser.texts(".incident .sentence")
    browser.click(".incident summary", life[-1]["summary"])
    browser.shows(".life", "opened")
    assert browser.texts(TOLD) == [each["summary"] for each in life]
    chart = browser.drawn(".incident .signal")
    line = chart["lines"][0]
    fell = next(at for at, value in zip(line["x"], line["low"], strict=True) if value < 35)
    assert chart["shades"][0]["range"][0] == pytest.approx(fell, abs=5)
    assert chart["shades"][0]["range"][1] == pytest.approx(fell + 300, abs=2)
    assert chart["marks"][0]["at"] == pytest.approx(fell, abs=5)


def test_on_a_real_pump_an_incident_begins_with_the_change_that_it_quotes(browser, run, data):
    table = pl.read_csv(data / "skab/valve1/3.csv", separator=";").drop("anomaly", "changepoint")
    table.write_csv("valve.csv")
    records = run("incidents", "valve.csv")
    [own] = records[-1]["changes"]
    assert own["summary"].removeprefix("The level")[:-1] in browser.texts(".incident .sentence")[0]
    assert {record["time"] for record in records} == {own["time"]}
    chart = browser.drawn(".series")
    assert chart["shades"][0]["range"][0] == chart["marks"][0]["at"]


def test_a_running_total_has_no_usual_range_and_its_rate_is_off_its_scale(browser, run):
    rises = np.random.default_rng(0).poisson(np.repeat([5, 20], 2000))
    pl.DataFrame({"meter": 10**6 + np.cumsum(rises)}).write_csv("meter.csv")
    run("detect", "meter.csv")
    browser.click(".stream summary")
    browser.shows(".change th", "Average rise in a sample")
    for chart in map(browser.drawn, (".series", ".close-up")):
        assert (chart["usual"], chart["y"][0] > 990_000) == (None, True)


def test_an_incidents_chart_shows_the_level_that_its_sentence_says_it_reached(browser, run):
    values = (
        np.random.default_rng(0).normal(size=4000)
        + np.r_[np.zeros(2000), 6 + np.arange(2000) / 500]
    )
    pl.DataFrame({"tank": values}).write_csv("tank.csv")
    run("detect", "tank.csv")
    browser.click(".incident summary", "it later reached 11")
    assert browser.drawn(".incident[open] .signal")["x"][1] == 3999


def test_segment_shows_its_segments(browser, run):
    changes = run("segment", "pump.csv", "--column", "flow")
    assert len(browser.drawn(".series")["levels"]) == len(changes) + 1 > 2


def test_a_file_that_failed_is_not_counted_and_a_short_one_is_not_calm(browser, run, tmp_path):
    (tmp_path / "bad.csv").write_text("only,words\nin,here\n")
    assert run("detect", "short.csv", "bad.csv", status=1) == []
    assert browser.texts("h1") == ["1 of 2 recordings"]
    browser.shows("#failures", "bad.csv")
    assert set(browser.texts(".tally")) == {"Too short to test"}
    assert "No changes" not in browser.js("return document.body.innerText")


def plant(shifts):
    """200 restless sensors. Each shift is a sensor, the rows of its fault, and its size."""
    values = np.random.default_rng(0).standard_t(5, size=(2000, 200))
    for row in range(1, len(values)):
        values[row] += np.linspace(0, 0.9, 200) * values[row - 1]
    for sensor, rows, size in shifts:
        values[rows, sensor] += size * values[:, sensor].std()
    pl.DataFrame(values, [f"s{n}" for n in range(200)], orient="row").write_parquet("plant.parquet")
    return "plant.parquet"


@pytest.mark.parametrize("command", ["detect", "segment", "incidents"])
def test_one_real_fault_among_200_restless_sensors_is_at_the_top(browser, run, command):
    run(command, plant([(137, slice(1400, 1700), 4)]))
    assert browser.texts(".incident .sentence")[0].count("s137") == 1
    assert browser.texts(".stream h2")[0] == "s137"


@pytest.mark.parametrize(("command", "lasts"), [("detect", 500), ("segment", 500), ("detect", 900)])
def test_a_fault_that_spreads_among_200_sensors_is_one_incident(browser, run, command, lasts):
    starts = {137: 1200, 50: 1245, 88: 1290, 160: 1350}
    run(command, plant([(sensor, slice(at, at + lasts), 5) for sensor, at in starts.items()]))
    browser.click(".incident summary")
    browser.shows(".incident .name", "s160")
    assert browser.texts(".incident .name")[:4] == [f"s{sensor}" for sensor in starts]
    assert browser.texts(".incident .chip")[1] == ("recovered" if lasts < 800 else "no return seen")
