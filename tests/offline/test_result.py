import numpy as np
import pandas as pd
import pytest

from streamcp import UsageError, segment
from tests.offline.signals import ar, louder


@pytest.fixture(scope="module")
def result():
    times = pd.date_range("2026-03-01", periods=1600, freq="250ms", tz="Europe/Oslo")
    return segment(louder(), "lrsm", times=times)


def test_segments_cover_the_recording_and_match_the_changes(result):
    (change,), (first, second) = result.changes, result.segments
    assert (first.start, first.stop, second.start, second.stop) == (0, *[change.index] * 2, 1600)
    assert (first.model, second.model) == (change.before, change.after)
    assert second.start_time == change.time
    assert second.model.std == pytest.approx(louder()[change.index :].std())
    assert second.model.ar == pytest.approx((0.5,), abs=0.1)


def test_the_result_does_not_follow_later_edits_to_the_input():
    values = louder()
    result = segment(values, "lrsm")
    values[:] = 0
    assert result.segments[0].model.std > 1


def test_frames_hold_the_same_facts(result):
    (change,), row = result.changes, result.to_pandas().iloc[0]
    assert (row["index"], (row.low, row.high)) == (change.index, change.interval)
    assert (row.time, row.kinds, row.summary) == (change.time, "variance", change.summary)
    assert (row.effect_variance, row.after_std) == (change.effect["variance"], change.after.std)
    assert result.to_polars("segments")["ar"].to_list() == [
        list(part.model.ar) for part in result.segments
    ]
    assert result.to_polars("candidates").filter("accepted")["index"].to_list() == [change.index]


@pytest.mark.parametrize("table", ["changes", "segments", "candidates"])
@pytest.mark.parametrize("values", [[], [np.nan], ar([], 500)])
def test_frames_have_the_same_columns_whatever_was_found(table, values):
    full = segment(louder(), "mcp2-bh").to_polars(table)
    assert segment(values, "lrsm").to_polars(table).schema == full.schema


@pytest.mark.parametrize("times", [np.arange(1600), np.arange(1600).astype("datetime64[D]")])
def test_frames_keep_the_kind_of_time(times):
    row = segment(louder(), "lrsm", times=times).to_pandas().iloc[0]
    assert row.time == times[row["index"]]


def test_an_unknown_table_is_named(result):
    with pytest.raises(UsageError, match="changes, segments, candidates"):
        result.to_pandas("events")


def test_the_plot_has_the_series_and_a_spectrum_for_each_segment(result, tmp_path):
    figure = result.plot(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert len(figure.axes[-1].lines) == len(result.segments)


@pytest.mark.parametrize("values", [[], [np.nan] * 5, [1] * 500])
def test_a_plot_is_drawn_even_of_nothing(values, tmp_path):
    segment(values, "lrsm").plot(tmp_path / "plot.svg")
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_it_reads_well_at_a_prompt_and_in_a_notebook(result):
    (change,) = result.changes
    assert (
        repr(result) == f"<Segmentation: lrsm found 1 change in 1,600 samples, at {change.index}>"
    )
    assert change.summary in result._repr_html_()
    assert "lrsm needs 32" in segment([1, 2], "lrsm")._repr_html_()
