"""Readings with times of their own become rows."""

import json
from itertools import pairwise

import numpy as np
import pytest

from streamcp.grouping.aligning import Aligner


def rows_of(tables):
    return [
        (time, {name: column[i] for name, column in columns.items() if column[i] == column[i]})
        for columns, times in tables
        for i, time in enumerate(times.tolist())
    ]


def aligned(readings):
    names, times, values = map(np.array, zip(*readings, strict=True))
    return rows_of(Aligner().feed(names.tolist(), times, values * 1.0, last=True))


def test_streams_that_take_turns_share_rows():
    readings = [("a", 0.0, 1), ("b", 0.3, 2), ("a", 1.0, 3), ("b", 1.3, 4)]
    assert aligned(readings[::-1]) == [(0.3, {"a": 1, "b": 2}), (1.3, {"a": 3, "b": 4})]


def test_a_hole_does_not_split_readings_of_one_time():
    readings = [("b", 0, 1), ("a", 1, 2), ("b", 1, 3)]
    assert aligned(readings) == [(0, {"b": 1}), (1, {"a": 2, "b": 3})]


def test_rows_that_share_a_time_stay_apart():
    readings = [("a", 5, 1), ("a", 5, 2), ("b", 5, 3), ("b", 5, 4)]
    assert aligned(readings) == [(5, {"a": 1, "b": 3}), (5, {"a": 2, "b": 4})]


@pytest.mark.parametrize("seed", range(5))
def test_cuts_and_saving_lose_and_move_nothing(seed):
    rng = np.random.default_rng(seed)
    names = rng.choice(list("abcd"), 300, p=[0.4, 0.3, 0.25, 0.05]).astype(object)
    names[:4] = list("abcd")
    times, values = np.arange(300.0), rng.normal(size=300)
    whole = rows_of(Aligner().feed(names, times, values, last=True))
    assert sorted(x for _, row in whole for x in row.values()) == sorted(values)
    aligner, cut = Aligner(), []
    for a, b in pairwise([0, *sorted(rng.integers(300, size=40)), 300]):
        cut += rows_of(aligner.feed(names[a:b], times[a:b], values[a:b], last=b == 300))
        aligner = Aligner.from_dict(json.loads(json.dumps(aligner.to_dict())))
    assert cut == whole


def test_a_late_reading_is_counted():
    aligner = Aligner(["a"])
    assert rows_of(aligner.feed(["a"], np.array([5]), np.ones(1))) == [(5, {"a": 1})]
    assert not rows_of(aligner.feed(["a"], np.array([4]), np.ones(1))) and aligner.late == 1
