"""Public recordings whose changes are known."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import streamcp
from tests.engine.signals import indices, told


def changes_in(path, name, **settings):
    detector = streamcp.Detector(**settings)
    blocks = [block for block in streamcp.read(path) if block.stream == name]
    assert blocks
    return [c for block in blocks for c in detector.update_block(block)] + detector.flush()


def test_a_valve_closes_and_opens(data):
    changes = changes_in(data / "skab/valve1/5.csv", "Volume Flow RateRMS")
    assert any(570 <= index <= 700 for index in indices(changes)), told(changes)
    assert any(900 <= index <= 980 for index in indices(changes)), told(changes)
    assert len(changes) <= 4, told(changes)


def test_a_washing_machine_starts_and_finishes(data):
    path, name = data / "wild/home_assistant_history.csv", "sensor.washing_machine_power"
    changes = changes_in(path, name, every="5s", fill="hold", min_shift=20)
    # The first and last readings above 5 W. The drum hardly turns in the last 18 minutes.
    start, finish = (datetime(2025, 9, 17, *at, tzinfo=UTC) for at in ((16, 33), (18, 51)))
    first, last = changes[0], changes[-1]
    assert abs(first.time - start) < timedelta(minutes=2)
    assert first.after.mean > first.before.mean
    assert abs(last.time - finish) < timedelta(minutes=20)
    assert last.after.mean < 20


def test_a_machines_temperature_begins_its_long_fall(data):
    path = data / "nab/realKnownCause/machine_temperature_system_failure.csv"
    found = indices(changes_in(path, "value"))
    assert any(19_100 <= index <= 19_400 for index in found), found


def test_valve_closures_are_found_though_the_clock_skips_a_second_now_and_then(data):
    for number in range(1, 16):
        changes = changes_in(data / f"skab/valve1/{number}.csv", "Volume Flow RateRMS")
        assert any(550 <= index <= 700 for index in indices(changes)), (number, told(changes))


def test_hourly_counts_with_many_gaps_are_an_hour_apart(data):
    detector = streamcp.Detector()
    for block in streamcp.read(data / "traffic/i94_2013.csv"):
        detector.update_block(block)
    assert 1 / detector.status.rate == pytest.approx(3600)


@pytest.mark.parametrize(("number", "ways"), [(3, "fell fell rose"), (4, "fell rose")])
def test_a_coarse_flow_meter_is_segmented_as_the_eye_would(data, number, ways):
    blocks = streamcp.read(data / f"skab/valve1/{number}.csv")
    [flow] = [block for block in blocks if block.stream == "Volume Flow RateRMS"]
    said = [c.summary.split()[:3] for c in streamcp.segment(flow.values, times=flow.times).changes]
    assert said == [["The", "level", way] for way in ways.split()]


def test_a_level_is_not_told_at_a_place_where_nothing_shows(data):
    gauge = list(streamcp.read(data / "asd/omi-7.csv"))[3]
    values, detector = gauge.values[:3000], streamcp.Detector()
    changes = detector.update_many(values, 1.6e9 + 300.0 * np.arange(3000))
    levels = [change for change in changes if change.kinds[0] == "level"]
    assert levels
    for change in levels:
        at, seen = change.index, change.detected_index + 1 - change.index
        shift = values[at : at + seen].mean() - values[max(at - seen, 0) : at].mean()
        assert shift * change.effect["level"] > 0, change.summary
