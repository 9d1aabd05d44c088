"""Creep, wear, bends, and what is usual for the time of day or the stroke of a machine."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamcp import Detector, segment
from tests.engine.signals import detect, white
from tests.engine.test_plain import after
from tools.scorecard import months

RUNS = 8
SLOW = {
    "creep": (months.creep, {"trend", "level"}, 15_000),
    "wear": (months.wear, {"variance"}, 25_000),
    "faint step": (months.faint_step, {"level", "trend"}, 15_000),
    "leak": (months.leak, {"trend"}, 400),
    "runs longer": (lambda rng: months.compressor(rng, share=0.45), {"rhythm"}, 2000),
    "short-cycles": (lambda rng: months.compressor(rng, period=130), {"rhythm"}, 2000),
    "left on": (lambda rng: months.office(rng, 60, "left on"), {"rhythm"}, 300),
    "never starts": (lambda rng: months.office(rng, 900, "never starts"), {"rhythm"}, 24),
    "roof halves": (lambda rng: months.solar(rng, 0.5), {"rhythm"}, 2200),
}


@pytest.mark.parametrize("fault", SLOW)
def test_a_slow_fault_is_found_and_named(fault):
    (scenario, kinds, allowed), found = SLOW[fault], 0
    for seed in range(RUNS):
        run = scenario(np.random.default_rng(seed))
        end = run.at + allowed
        changes = after(run.values[:end], run.at, None if run.step is None else run.times[:end])
        found += 0 < len(changes) <= 3 and any(change.kinds[0] in kinds for change in changes)
    assert found >= RUNS - 3


@pytest.mark.parametrize(
    "scenario", [lambda rng: months.office(rng, 60), months.solar, months.compressor]
)
def test_a_routine_is_quiet_once_learned(scenario):
    runs = [scenario(np.random.default_rng(seed)) for seed in range(4)]
    assert sum(len(after(run.values, run.at, run.times)) for run in runs) <= 6


def test_without_routines_each_morning_is_told():
    run = months.office(np.random.default_rng(0), 60)
    assert len(after(run.values, run.at, run.times, routines=False)) > 8


def test_a_departure_says_what_was_usual_and_its_end_is_told():
    run = months.office(np.random.default_rng(0), 60)
    values, day = run.values.copy(), slice(29 * 1440, 30 * 1440)
    values[day] = 20 + white(1440)
    changes = [c for c in after(values, day.start, run.times) if c.kinds[0] == "rhythm"]
    departure, recovery = changes[:2]
    assert "is usual on a weekday at 0" in departure.summary
    assert departure.effect["level"] < 0
    assert departure.before.mean > departure.after.mean + 10
    assert (recovery.returned, recovery.severity, recovery.index // 1440) == (True, "info", 30)


def test_days_follow_the_local_clock_through_daylight_saving():
    seconds = datetime(2026, 3, 2, tzinfo=UTC).timestamp() + 600 * np.arange(33 * 144)
    local = [datetime.fromtimestamp(second, ZoneInfo("Europe/Berlin")) for second in seconds]
    busy = np.array([8 <= time.hour < 18 and time.weekday() < 5 for time in local])
    values, times = 20 + 30 * busy + white(len(busy)), seconds.astype("datetime64[s]")
    departures = [
        sum("rhythm" in change.kinds for change in after(values, 27 * 144, times, time_zone=zone))
        for zone in ("Europe/Berlin", "UTC")
    ]
    assert departures[0] == 0 < departures[1]


@pytest.mark.parametrize("find", [detect, lambda values: segment(values).changes])
def test_bends_are_trends(find):
    both = 0
    for seed in range(20):
        changes = find(np.cumsum(np.repeat([0.1, 0.5, 1], 400)) + 25 * white(1200, seed))
        bends = [c.index for c in changes if c.kinds[0] == "trend" and c.effect["trend"] > 0]
        both += len(bends) == 2 and np.allclose(bends, [400, 800], atol=100)
    assert both >= 10


def test_a_slope_is_given_in_the_streams_own_time():
    values = 50 + white(3000) + 0.2 * (np.arange(3000) - 2000).clip(0)
    change = next(c for c in after(values, 2000, rate=0.01) if c.kinds[0] == "trend")
    assert change.after.slope == pytest.approx(0.2, rel=0.5)
    assert "rise" in change.summary
    assert " an hour" in change.summary


def test_memory_is_bounded():
    detector, sizes = Detector(), []
    for seed in range(6):
        detector.update_many(white(204_800, seed))
        sizes.append(len(detector.to_bytes()))
    assert max(sizes) < 96 * 1024


def test_hindsight_knows_the_calendar_too():
    run = months.office(np.random.default_rng(0), 900, "never starts")
    changes = segment(run.values, times=run.times).changes
    late = [change for change in changes if change.index > 21 * 96]
    assert any(abs(change.index - run.at) < 8 for change in late)
    assert len(late) <= 4


def test_a_trends_sentence_and_slope_agree_where_samples_are_lost():
    values = 50 + white(3000) + 0.2 * (np.arange(3000) - 2000).clip(0)
    values[::4] = np.nan
    change = next(c for c in after(values, 2000, rate=1) if c.kinds[0] == "trend")
    told = float(change.summary.split(" by ")[1].split(" a minute")[0])
    assert told == pytest.approx(60 * change.after.slope, rel=0.05)
    assert told == pytest.approx(12, rel=0.25)


def test_a_daily_rhythm_that_begins_late_is_learned():
    rows, found = np.arange(96 * 70), 0
    for seed in range(20):
        day = 8 * np.sin(2 * np.pi * rows / 96).clip(0) * (rows // 96 >= 21) * (rows // 96 != 66)
        changes = Detector().update_many(white(len(rows), seed) + day, 1.77e9 + 900.0 * rows)
        found += any("is usual" in c.summary and c.detected_index // 96 == 66 for c in changes)
    assert found >= 15


def test_a_coarse_gauge_that_sticks_at_a_usual_level_is_told():
    rows, found = np.arange(288 * 20), 0
    for seed in range(20):
        values = np.round(1.5 * np.sin(2 * np.pi * rows / 288) + 0.5 * white(len(rows), seed))
        at = 288 * 18 + 40 + seed
        values[at:] = values[at]
        changes = Detector().update_many(values[: at + 288], 1.77e9 + 300.0 * rows[: at + 288])
        found += any("stuck" in c.summary and c.detected_index > at for c in changes)
    assert found >= 14
