"""Cuts, units, saving, joining and bad input."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamcp
from streamcp import Group, Incident, InputError, UsageError
from streamcp.grouping.core import GroupCore
from tests.group.machines import healthy, names, records, states


@pytest.fixture(scope="module")
def run():
    rng = np.random.default_rng(3)
    rows = healthy(5, 4200, rng)
    rows[1500:1700, 0] += 9
    rows[1530:1700, 3] -= 9
    rows[2600:, 2] += 1
    rows[rng.random(rows.shape) < 0.01] = np.nan
    times = np.datetime64("2026-03-01T00:00:00") + 60 * np.arange(len(rows))
    found = records(rows, times)
    assert {"opened", "updated", "recovered", "settled"} == {record.state for record in found}
    return rows, times, found


def test_row_by_row_gives_the_same_records(run):
    rows, times, expected = run
    group = Group(names(5))
    mappings = ({n: x for n, x in zip(names(5), row, strict=True) if x == x} for row in rows)
    assert [
        r for pair in zip(mappings, times, strict=True) for r in group.update(*pair)
    ] == expected


def test_any_cuts_with_saving_between_give_the_same_records(run):
    rows, times, expected = run
    cuts = [0, *sorted(np.random.default_rng(0).integers(len(rows), size=60)), len(rows)]
    group, found = Group(names(5)), []
    for start, stop in pairwise(cuts):
        found += group.update_many(rows[start:stop], times[start:stop])
        group = pickle.loads(pickle.dumps(group))
    assert found == expected


def test_units_make_no_difference(run):
    rows, times, expected = run
    found = records((rows + 100) * [1e-9, -1, 1e9, 3, 0.01], times)
    outline = [
        [(r.state, r.index, r.detected_index, r.streams) for r in x] for x in (found, expected)
    ]
    assert outline[0] == outline[1]


def test_frames_are_matched_by_name_and_bring_their_times(run):
    rows, times, expected = run
    frame = pd.DataFrame(rows, pd.DatetimeIndex(times), names(5)).assign(site="north")
    assert Group(names(5)).update_many(frame[frame.columns[::-1]]) == expected
    columns = {"at": times.astype("datetime64[ms]"), **dict(zip(names(5), rows.T, strict=True))}
    assert Group(names(5)).update_many(pl.DataFrame(columns)) == expected


def test_a_record_survives_json(run):
    for record in records(run[0]):
        assert Incident.from_dict(json.loads(record.to_json())) == record


def test_a_stream_that_joins_late_is_watched_in_the_groups_rows():
    rows = healthy(4, 3000, np.random.default_rng(0))
    rows[2700:, 3] += 20
    group = Group(names(3))
    group.update_many(rows[:1000, :3])
    group.update({"s0": 0.0, "s3": 0.0})
    last = group.update_many(rows[1001:]) + group.flush()
    assert (last[-1].streams[0], last[-1].index) == ("s3", 2700)
    assert abs(group.status.open[-1].changes[0].index - 2700) < 10


@pytest.mark.parametrize(
    "call",
    [
        lambda group: group.update([1.0]),
        lambda group: group.update([1.0, "high"]),
        lambda group: group.update({"c": "high"}),
        lambda group: group.update(1.0),
        lambda group: group.update([1.0, 2.0], "noon"),
        lambda group: group.update_many([1.0, 2.0]),
        lambda group: group.update_many([[1.0, 2.0], [1.0]]),
        lambda group: group.update_many(np.zeros((5, 3))),
        lambda group: group.update_many(np.zeros((5, 2)), np.arange(4)),
        lambda group: group.update_many(pd.DataFrame({"x": [1.0], "y": [2.0]})),
        lambda group: group.update_many(pd.DataFrame({"a": [1.0], "c": ["2,5"]})),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call):
    group = Group(["a", "b"])
    before = group.to_bytes()
    with pytest.raises(InputError):
        call(group)
    assert group.to_bytes() == before


@pytest.mark.parametrize(
    "call", [lambda: Group("ab"), lambda: Group(["a", "a"]), lambda: Group(["a"], settle_after=0)]
)
def test_bad_calls_are_refused(call):
    with pytest.raises(UsageError):
        call()


def test_other_bytes_are_refused():
    with pytest.raises(InputError, match="not a saved group"):
        Group.from_bytes(streamcp.Detector().to_bytes())
    with pytest.raises(InputError, match="damaged"):
        Group.from_bytes(Group(["a"]).to_bytes()[:-1])


def test_the_callers_own_incidents_share_the_numbering():
    rows = healthy(4, 2400, np.random.default_rng(0))
    rows[2000:, 1] += 10
    core = GroupCore(names(4))
    core.update(rows[:1500])
    silent = core.open(["s0"], "s0 went silent")
    core = GroupCore.from_bytes(core.to_bytes())
    assert [r.number for r in core.update(rows[1500:])][:1] == [silent.number + 1]
    back = core.recover(silent.number)
    assert (back.state, back.summary) == (
        "recovered",
        "Back to normal after 900 rows: s0 went silent.",
    )


def test_the_budget_can_be_set_while_it_runs():
    rows = np.random.default_rng(0).normal(size=(40_000, 4))
    core = GroupCore(names(4))
    core.budget = 1e9
    assert not core.update(rows[:5000])
    core.budget = 100
    assert states(core.update(rows[5000:])).count("opened") >= 2


@pytest.mark.parametrize("count", [1, 2, 100])
def test_a_core_takes_little_room(count):
    core = GroupCore(names(count))
    core.update(np.random.default_rng(0).normal(size=(1500, count)))
    assert len(core.to_bytes()) < 30_000 * count
