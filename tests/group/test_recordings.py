"""`streamcp.detect`, `read` of a frame, and `streamcp incidents`."""

import csv
import io
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import streamcp
from tests.cli.recordings import run
from tests.group.machines import healthy

NAMES = ["flow m3/h", "=<b>$p$", "current", "heat"]


@pytest.fixture(scope="module")
def frame():
    rows = healthy(4, 2600, np.random.default_rng(1)).round(4)
    rows[1800:2100, 1] += 12
    rows[1820:2100, 3] -= 12
    return pd.DataFrame(rows, pd.date_range("2026-03-01", periods=2600, freq="s", tz="UTC"), NAMES)


@pytest.fixture(scope="module")
def expected(frame):
    group = streamcp.Group(NAMES)
    records = group.update_many(frame) + group.flush()
    assert records[-1].state == "recovered" and records[-1].streams[0] == NAMES[1]
    return records


def outline(records):
    return [(r.state, r.index, r.time, r.detected_index, r.summary) for r in records]


def test_a_series_gives_its_detectors_changes_with_its_times(frame):
    series, detector = frame[NAMES[1]], streamcp.Detector()
    changes = detector.update_many(series.to_numpy(), series.index) + detector.flush()
    result = streamcp.detect(series)
    assert result.changes == changes and frame.index[1800] in [change.time for change in changes]
    assert result.incidents[0].streams == (NAMES[1],)
    plain = streamcp.detect(series.tolist())
    assert [c.index for c in plain.changes] == [c.index for c in changes]


def test_frames_and_files_give_the_groups_records(frame, expected, tmp_path):
    frame.to_csv(tmp_path / "pump.csv", index_label="time")
    in_polars = pl.from_pandas(frame.reset_index())
    for data in (frame, in_polars, tmp_path / "pump.csv", streamcp.read(frame)):
        result = streamcp.detect(data)
        assert outline(result.incidents) == outline(expected)
        assert {NAMES[1], NAMES[3]} <= {change.stream for change in result.changes}
    assert streamcp.detect(frame.to_numpy()).incidents[-1].streams[0] == "1"


def test_a_long_table_is_grouped_by_device_even_if_it_lists_one_sensor_after_another(frame):
    wide = frame.set_axis(["pump/a", "pump/b", "pump/c", "pump/d"], axis=1).rename_axis("time")
    long = wide.assign(**{"fan/a": 1.0}).reset_index().melt("time", var_name="sensor")
    records = streamcp.detect(long).incidents
    assert outline(records) == outline(streamcp.detect(wide).incidents)
    assert {record.group for record in records} == {"pump"}


def test_read_takes_a_frame_and_options(frame):
    (block,) = streamcp.read(frame, columns=["heat"])
    assert block.stream == "heat" and np.array_equal(block.values, frame["heat"])
    assert block.times[1] == np.datetime64("2026-03-01T00:00:01")


@pytest.mark.parametrize("table", ["changes", "incidents"])
def test_results_become_frames_of_fixed_types(frame, table):
    result, empty = streamcp.detect(frame), streamcp.detect(frame[:50])
    assert result.to_polars(table).schema == empty.to_polars(table).schema
    assert len(result.to_polars(table)) == len(getattr(result, table)) > 0
    pd.testing.assert_frame_equal(result.to_pandas(table), result.to_polars(table).to_pandas())
    assert result.to_pandas(table).dtypes.equals(empty.to_pandas(table).dtypes)


def test_without_pandas_the_error_says_what_to_do(monkeypatch):
    values = np.random.default_rng(0).normal(size=300)
    results = streamcp.detect(values), streamcp.segment(values)
    monkeypatch.setitem(sys.modules, "pandas", None)
    for result in results:
        with pytest.raises(ModuleNotFoundError, match="pip install pandas"):
            result.to_pandas()


def test_results_show_themselves_and_plot_onto_given_axes(frame):
    result = streamcp.detect(frame)
    assert "=&lt;b&gt;$p$ rose from" in result._repr_html_() and "<b>" not in result._repr_html_()
    figure = Figure()
    top, middle, bottom = figure.subplots(3)
    assert result.plot(ax=top) is top
    assert [label.get_text() for label in top.get_yticklabels()] == NAMES
    assert len(top.patches) == len({record.number for record in result.incidents})
    assert streamcp.detect(frame["heat"]).plot(middle).lines
    assert streamcp.segment(frame["heat"].to_numpy()).plot(ax=bottom) is figure and bottom.lines
    figure.savefig(io.BytesIO())


def test_the_command_prints_the_librarys_records(frame, expected, tmp_path, capsys):
    frame.to_csv(path := tmp_path / "pump.csv", index_label="time")
    done = run(capsys, "incidents", path, "--format", "jsonl")
    assert [streamcp.Incident.from_dict(event) for event in done.events] == expected
    assert {event["group"] for event in done.events} == {"pump.csv"}
    assert len({event["id"] for event in done.events}) == len(expected)
    assert f"{expected[-1].number} incident" in done.err and done.status == 0

    lines = list(csv.DictReader(run(capsys, "incidents", path, "--format", "csv").out.splitlines()))
    assert [line["state"] for line in lines] == [record.state for record in expected]
    assert lines[-1]["streams"].startswith("'=<b>")

    pictures = ("--report", tmp_path / "r.html", "--plot", tmp_path / "p.png")
    assert expected[-1].summary in run(capsys, "incidents", path, *pictures).out
    assert "Back to normal" in (tmp_path / "r.html").read_text() and (tmp_path / "p.png").exists()


def test_the_command_takes_settings_and_refuses_bad_ones(frame, tmp_path, capsys):
    frame.to_csv(path := tmp_path / "pump.csv", index_label="time")
    assert "settled" in run(capsys, "incidents", path, "--settle-after", "2min").out
    assert run(capsys, "incidents", path, "--settle-after", "soon").status == 2


def test_a_coarse_gauges_first_step_opens_no_incident(data):
    rows = pl.read_csv(data / "appliances/winter.csv", n_rows=300, infer_schema_length=None)
    found = streamcp.detect(rows.drop("time"))
    assert [change.index for change in found.changes[:3]] == [11, 11, 11]
    assert not [record.summary for record in found.incidents if record.detected_index < 256]
