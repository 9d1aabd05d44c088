"""`segment` of a frame."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import streamcp
from streamcp.errors import InputError
from streamcp.offline.shared import SharedChange, join


@pytest.fixture(scope="module")
def frame():
    rows = np.random.default_rng(0).normal(size=(1800, 4))
    rows[600:, 0] += 10
    rows[603:, 1] -= 10
    rows[1200:, 2] += 10
    times = pd.date_range("2026-03-01", periods=1800, freq="s", tz="UTC", name="time")
    return pd.DataFrame(rows, times, ["flow", "heat", "$p$", "idle"])


@pytest.fixture(scope="module")
def result(frame):
    return streamcp.segment(frame)


def test_columns_that_change_together_share_one_boundary(frame, result):
    assert [(c.index, c.streams) for c in result.changes] == [
        (600, ("flow", "heat")),
        (1200, ("$p$",)),
    ]
    both, alone = result.changes
    assert both.time == frame.index[600]
    assert both.summary.startswith("flow and heat changed within 3 rows of each other (flow: ")
    assert alone.summary.startswith("$p$: ")
    assert [(s.start, s.stop) for s in result.segments] == [(0, 600), (600, 1200), (1200, 1800)]
    assert [round(s.models["$p$"].mean) for s in result.segments] == [0, 0, 10]
    assert result.values.shape == (1800, 4) and "1,800 rows of 4 columns" in repr(result)
    assert SharedChange.from_dict(json.loads(both.to_json())) == both
    assert pickle.loads(pickle.dumps(both)) == both


def test_every_form_of_the_frame_gives_the_same(frame, result):
    in_polars = pl.from_pandas(frame.reset_index())
    for data in (in_polars, frame[::-1], frame.assign(site="north")):
        assert streamcp.segment(data).changes == result.changes
    for data in (frame["heat"], frame[["heat"]], in_polars.select("time", "heat")):
        assert streamcp.segment(data).changes == result.columns["heat"].changes


def test_methods_and_options_reach_each_column(frame):
    found = streamcp.segment(frame, "mcp2-bh", window=60, mean_shift=True)
    alone = streamcp.segment(frame["flow"], "mcp2-bh", window=60, mean_shift=True)
    assert found.columns["flow"].changes == alone.changes != [] and found.options["window"] == 60


def test_a_vague_change_does_not_chain_two_boundaries(result):
    def at(index, reach):
        change = result.columns["flow"].changes[0]
        return replace(change, index=index, interval=(index - reach, index + reach))

    found = join({"a": [at(100, 0), at(200, 1)], "b": [at(180, 90)], "c": [at(110, 2)]})
    assert [(c.index, c.streams) for c in found] == [
        (100, ("a",)),
        (110, ("c",)),
        (200, ("a", "b")),
    ]


@pytest.mark.parametrize(("table", "rows"), [("changes", 2), ("segments", 12), ("candidates", 3)])
def test_tables_have_fixed_types(frame, result, table, rows):
    assert len(result.to_pandas(table)) == rows
    for few in (0, 5):
        assert result.to_polars(table).schema.names() == (
            streamcp.segment(frame[:few]).to_polars(table).schema.names()
        )
    assert result.to_polars(table).schema == streamcp.segment(frame[:5]).to_polars(table).schema


def test_it_plots(frame, result, tmp_path):
    figure = Figure()
    assert result.plot(ax=(axes := figure.subplots())) is figure
    assert [label.get_text() for label in axes.get_yticklabels()] == list(frame.columns)
    result.plot(tmp_path / "frame.png", "Pump")
    assert (tmp_path / "frame.png").stat().st_size


def test_what_was_left_out_is_said(frame):
    found = streamcp.segment(frame.assign(site="north", dead=np.nan))
    assert found.state == "steady" and found.notes[0] == "Text was passed over: site."
    assert found.notes[1].startswith("dead: There are too few")
    assert streamcp.segment(frame[:5]).state == "too short"
    with pytest.raises(InputError, match="pivot"):
        streamcp.segment(frame.reset_index().melt("time"))
