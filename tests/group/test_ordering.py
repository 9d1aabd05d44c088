"""`detect` on rows that are not in time order."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamcp


@pytest.fixture(scope="module")
def frame():
    rows = np.random.default_rng(0).normal(size=(1200, 2))
    rows[800:, 0] += 8
    times = pd.date_range("2026-03-01", periods=1200, freq="s", tz="UTC", name="time")
    return pd.DataFrame(rows, times, ["a", "b"])


def test_reversed_and_shuffled_rows_are_sorted_with_a_note(frame):
    expected = streamcp.detect(frame)
    assert expected.changes and expected.incidents and not expected.notes
    back, mixed = frame[::-1], frame.sample(frac=1, random_state=0)
    for data, cause in [
        (back, "newest row is first"),
        (back.reset_index(), "newest row is first"),
        (pl.from_pandas(back.reset_index()), "newest row is first"),
        (mixed, "out of order"),
    ]:
        result = streamcp.detect(data)
        assert (result.changes, result.incidents) == (expected.changes, expected.incidents)
        assert cause in result.notes[0]
    assert streamcp.detect(back["a"]).changes == streamcp.detect(frame["a"]).changes
    assert streamcp.detect(back["a"].tolist(), range(1200, 0, -1)).changes[0].index == 800


def test_a_few_steps_back_are_told(frame):
    (note,) = streamcp.detect(pd.concat([frame[600:], frame[:600]])).notes
    assert "goes back at 1 of the rows, first at row 600" in note
