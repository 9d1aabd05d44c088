"""Rates, gaps, late samples, resets, the grid and the sender's count."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from streamcp import Block, Detector, InputError
from tests.engine.signals import (
    CALM,
    EVENTFUL_AT,
    RARELY,
    SEEDS,
    assert_at,
    eventful,
    indices,
    resonance,
    told,
    white,
)
from tests.engine.signals import detect_strictly as detect
from tests.engine.signals import run_strictly as run

START = np.datetime64("2026-03-01", "ns")
SECOND = np.timedelta64(1, "s")


def assert_labelled(changes, times):
    for change in changes:
        assert change.time == times[change.index]
        assert change.detected_time == times[change.detected_index]


@pytest.mark.parametrize("kind", CALM)
def test_a_gap_in_the_times_is_no_change(kind):
    for seed in SEEDS:
        kept = np.r_[:2000, 7000:9000, 9030:11_000]
        changes, status = run(CALM[kind](11_000, seed)[kept], kept / 4)
        assert not told(changes)
        assert (status.rate, status.missing, status.notes) == (pytest.approx(4), 0, ())


def test_changes_after_gaps_carry_the_right_time():
    seconds = np.arange(6000) + np.repeat([0, 86_400, 90_000], [900, 1790, 3310])
    times = [datetime(2026, 3, 1, tzinfo=UTC) + timedelta(seconds=s) for s in seconds.tolist()]
    values = eventful()
    values[100:200] = np.nan
    changes = detect(values, times)
    assert_at(changes, EVENTFUL_AT, 25)
    assert_labelled(changes, times)


def test_without_times_there_is_no_time_and_no_hertz():
    changes, status = run(resonance(0.1, 3000) * np.repeat([1, 4], 1500))
    change = changes[0]
    assert change.time is change.detected_time is change.before.peak_hz is status.rate is None
    assert change.before.peak_frequency == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    "source", ["setting", "times", "jitter", "whole seconds", "block", "holes"]
)
def test_the_rate_gives_hertz(source):
    values = np.r_[resonance(0.1, 5000), resonance(0.2, 1000, 1)]
    even = np.arange(6000) / 500
    jitter = np.random.default_rng(0).uniform(0, 0.0015, 6000)
    times = {"times": even, "jitter": even + jitter, "whole seconds": np.floor(even)}.get(source)
    if source == "holes":  # as in a table whose other column is read twice as often
        values, times = np.c_[values, np.full(6000, np.nan)].ravel(), np.arange(12_000) / 1000
    detector = Detector(RARELY, rate=500 if source == "setting" else None)
    [change] = detector.update_block(Block("s", values, times, 500 if source == "block" else None))
    assert detector.status.rate == pytest.approx(1000 if source == "holes" else 500, rel=0.01)
    assert change.before.peak_hz == pytest.approx(50, rel=0.1)
    assert change.after.peak_hz == pytest.approx(100, rel=0.15)
    assert "Hz" in change.summary


def test_the_setting_outranks_any_other_rate():
    detector = Detector(rate=7)
    detector.update_block(Block("s", white(500), np.arange(500.0), rate=100))
    assert detector.status.rate == 7


@pytest.mark.parametrize(("old", "new"), [(1, 10), (10, 1), (1, 2)])
def test_a_new_rate_is_followed(old, new):
    times = np.cumsum(np.repeat([1 / old, 1 / new], 20_000))
    assert run(white(40_000), times)[1].rate == pytest.approx(new, rel=0.05)


def test_equal_times_are_kept_in_order():
    changes, status = run(eventful(), np.arange(6000) // 7)
    assert indices(changes) == indices(detect(eventful()))
    assert (status.missing, status.notes) == (0, ())
    assert_at(detect(eventful(), np.zeros(6000)), EVENTFUL_AT, 25)


def test_a_late_sample_is_missing_and_its_value_unused():
    values, times = eventful(), np.arange(6000.0)
    late = np.r_[300, 900:920, 2000:4000:100]
    values[late] += 50
    times[late] -= 200
    changes, status = run(values, times)
    assert_at(changes, EVENTFUL_AT, 25)
    assert (status.late, status.missing, status.outliers) == (41, 41, 0)


@pytest.mark.parametrize("settings", [{}, {"every": 1}], ids=["plain", "grid"])
@pytest.mark.parametrize("back", [3600, 1e9])
def test_a_clock_that_was_reset_is_followed(back, settings):
    times = 1e9 + np.arange(6000.0)
    times[2000:] -= back
    changes, status = run(eventful(), times, **settings)
    assert_at(changes, EVENTFUL_AT, 25)
    assert_labelled(changes, times)
    assert 0 < status.late < 100
    assert status.rate == pytest.approx(1)


@pytest.mark.parametrize("settings", [{}, {"every": 1}], ids=["plain", "grid"])
@pytest.mark.parametrize("stray", [0.0, 4e9])
@pytest.mark.parametrize("at", [0, 1, 2000])
def test_one_stray_time_does_no_harm(at, stray, settings):
    times = 1e9 + np.arange(6000.0)
    times[at] = stray
    changes, status = run(eventful(), times, **settings)
    assert_at(changes, EVENTFUL_AT, 25)
    assert status.late < 40
    assert (status.rate, status.notes) == (pytest.approx(1, rel=1e-3), ())


def test_arrival_times_label_changes_but_set_no_rate_and_make_no_gap():
    steps = np.random.default_rng(0).choice([0, 0, 1, 500, -3], 6000)
    times, detector = START + np.cumsum(steps) * SECOND, Detector(RARELY)
    changes = detector.update_block(Block("s", eventful(), times, arrival=True))
    assert indices(changes) == indices(detect(eventful()))
    assert_labelled(changes, [time.replace(tzinfo=UTC) for time in times.astype("M8[s]").tolist()])
    status = detector.status
    assert (status.rate, status.missing, status.notes) == (None, 0, ())


@pytest.mark.parametrize(
    ("asked", "rate", "samples"),
    [(None, None, 100_000), (None, 0.1, 100_000), (None, 10, 864_000), ("1h", 10, 36_000)],
)
def test_the_budget_in_force_follows_the_rate(asked, rate, samples):
    times = rate and np.arange(500) / rate
    assert run(white(500), times, false_alarm_every=asked)[1].false_alarm_every == samples


def test_a_duration_acts_as_that_many_samples():
    values, loose = white(10_000), {"rate": 5, "min_effect": 0}
    by_duration = detect(values, false_alarm_every="1min", **loose)
    assert by_duration == detect(values, false_alarm_every=300, **loose)
    assert len(by_duration) > len(detect(values, **loose))


def test_a_duration_without_a_rate_gets_a_note():
    [note] = run(white(500), false_alarm_every="30d")[1].notes
    assert "rate" in note


def test_clearly_uneven_times_get_a_note():
    times = np.cumsum(np.random.default_rng(0).exponential(size=1000))
    [note] = run(white(1000), times)[1].notes
    assert "every" in note
    assert not run(white(1000), times, every=5)[1].notes


@pytest.mark.parametrize(
    ("fill", "slots"),
    [("hold", [2, 3, 3, 5, 7, 7, 9]), ("zero", [2, 0, 0, 5, 7, 0, 9]), ("missing", [2, 5, 7, 9])],
)
def test_slots_hold_their_mean_or_the_fill(fill, slots):
    detector = Detector(every="10s", fill=fill)
    detector.update_many([1, 3, 5, 7, 9], [100, 109, 130, 145, 160])
    detector.flush()
    assert detector.recent(99)[1].tolist() == slots
    assert (detector.status.samples, detector.status.rate) == (5, 0.1)


def test_times_on_the_slots_edges_fill_one_slot_each():
    for times in (np.arange(6000) * 0.1, START + np.arange(6000) * np.timedelta64(100, "ms")):
        on_grid = detect(eventful(), times, every="100ms", fill="zero")
        assert indices(on_grid) == indices(detect(eventful(), times))


def test_on_a_grid_indices_still_count_the_callers_samples():
    for seed in SEEDS:
        times = np.cumsum(np.random.default_rng(seed).exponential(size=20_000))
        values = white(20_000, seed) + np.repeat([0, 3], 10_000)
        changes = detect(values, times, every=8)
        assert_at(changes, [10_000], 30)
        assert_labelled(changes, times)


def test_the_clock_confirms_a_change_in_a_sensor_that_reports_only_on_change():
    detector = Detector(every="1s")
    assert detector.update(20, START) + detector.update(35, START + 1000 * SECOND) == []
    [change] = detector.advance(START + 1200 * SECOND)
    assert (change.index, change.time) == (1, datetime(2026, 3, 1, 0, 16, 40))
    assert change.detected_time > change.time
    assert detector.status.samples == 2


def test_advancing_the_clock_finds_what_the_next_sample_would():
    times, values = np.arange(6000) * 1.7, eventful()
    detector, changes = Detector(RARELY, every=1), []
    for value, time in zip(values, times, strict=True):
        changes += detector.advance(time - 0.2) + detector.update(value, time)
    assert changes
    assert told(changes + detector.flush()) == told(detect(values, times, every=1))


def test_advance_does_nothing_without_a_grid():
    detector = Detector()
    detector.update_many(white(500), np.arange(500))
    saved = detector.to_bytes()
    assert (detector.advance(1e6), detector.to_bytes()) == ([], saved)


def test_a_wild_value_on_a_grid_adds_no_change():
    values = white(3000)
    values[1500] = -9999
    for every in (0.2, 1, 3):
        changes, status = run(values, np.arange(3000), every=every)
        assert indices(changes) == indices(detect(white(3000), np.arange(3000), every=every)), every
        assert status.outliers, every


@pytest.mark.parametrize("size", [1, 3, 500])
@pytest.mark.parametrize("dated", [False, True])
def test_on_a_grid_a_blocks_sample_without_a_time_costs_only_itself(size, dated):
    values = np.random.default_rng(0).normal(size=500) + 9 * (np.arange(500) >= 300)
    times, lost = np.arange(500), [0, 6, 7, 8, 131, 499]
    times[130] += 86_400  # a stray, which the lack of a time must not bear out
    times = np.datetime64(0, "ns") + times.astype("m8[s]") if dated else times.astype(float)
    expected = Detector(every=1).update_block(
        Block("x", *(np.delete(x, lost) for x in (values, times)))
    )
    times[lost], detector, found = None, Detector(every=1), []
    for n in range(0, 500, size):
        found += detector.update_block(Block("x", values[n : n + size], times[n : n + size]))
    assert [change.summary for change in found] == [change.summary for change in expected]
    assert found[-1].index == 300
    status = Detector.from_bytes(detector.to_bytes()).status
    assert status.samples == 500
    assert any(note.startswith("6 sample(s) had no time") for note in status.notes)


def test_a_grid_needs_times_and_a_refusal_loses_nothing():
    detector = Detector(every=1)
    detector.update(1.0, 0)
    for call in (lambda: detector.update(1.0), lambda: detector.update_many([1, 2], [1, None])):
        with pytest.raises(InputError, match="needs a time"):
            call()
    detector.update(2.0, 1)
    assert detector.status.samples == 2


def sent(values, spans, base=0):
    detector = Detector(RARELY)
    blocks = [Block("s", values[a:b], first_index=base + a) for a, b in spans]
    changes = [change for block in blocks for change in detector.update_block(block)]
    return changes + detector.flush(), detector.status


def test_indices_that_the_sender_skips_are_missing():
    holed = eventful()
    holed[500:800] = holed[3000] = np.nan
    assert sent(eventful(), [(0, 500), (800, 3000), (3001, 6000)], base=10**12) == run(holed)


@pytest.mark.parametrize(
    "spans",
    [
        [(0, 1000), (0, 1000), (500, 3000), (2999, 3000), (100, 200), (3000, 6000)],
        [(a, a + 100) for a in [*range(0, 3000, 100), *range(1000, 6000, 100)]],
    ],
)
def test_indices_that_the_sender_repeats_are_dropped(spans):
    assert sent(eventful(), spans) == run(eventful())


def test_a_sender_that_starts_counting_again_is_followed():
    values, detector, changes = eventful(), Detector(RARELY), []
    for at in range(0, 6000, 100):
        changes += detector.update_block(Block("s", values[at : at + 100], first_index=at % 3000))
    assert (changes + detector.flush(), detector.status) == run(values)


def counted(blocks, clock):
    """The detector after blocks of (first_index, first sample's number), of 100 samples each."""
    detector, values = Detector(RARELY), white(20_000)
    for first, at in blocks:
        seconds = {"dates": 1.7e9 + at, "uptime": first, "none": None}[clock]
        times = None if seconds is None else seconds + np.arange(100.0)
        detector.update_block(Block("s", values[at : at + 100], times, first_index=first))
        detector = Detector.from_bytes(detector.to_bytes())
    return detector


IN_ORDER = [(at, at) for at in range(0, 5000, 100)]


@pytest.mark.parametrize("clock", ["dates", "uptime", "none"])
@pytest.mark.parametrize("lost", [0, 1, 3])
def test_a_restart_is_followed_though_its_first_blocks_are_lost(clock, lost):
    detector = counted(IN_ORDER + [(at, 9000 + at) for at, _ in IN_ORDER[lost:20]], clock)
    assert (detector.status.samples, detector.dropped.repeated) == (7000 - 100 * lost, 0)


@pytest.mark.parametrize("clock", ["dates", "uptime", "none"])
@pytest.mark.parametrize("start", [0, 1, 40])
def test_a_redelivery_from_any_index_is_no_restart(clock, start):
    detector = counted(IN_ORDER + IN_ORDER[start:], clock)
    assert (detector.status.samples, detector.dropped) == (5000, (0, 5000 - 100 * start, 0))


@pytest.mark.parametrize(("clock", "skipped"), [("dates", 0), ("none", 2**19)])
def test_a_stray_index_costs_no_sample(clock, skipped):
    blocks = [(first + 2**19 * (first == 1000), at) for first, at in IN_ORDER]
    detector = counted(blocks, clock)
    assert (detector.status.samples, detector.dropped) == (5000 + skipped, (0, 0, skipped))


def test_no_count_overflows_the_index():
    detector = Detector()
    for first in [0, 2**53] * 1100:
        detector.update_block(Block("s", np.ones(1), first_index=first))
    assert 0 < detector.status.samples == 2200 - detector.dropped.repeated


def slots_of(values, times, **settings):
    detector = Detector(every=1, **settings)
    detector.update_many(values, times)
    detector.flush()
    return detector.recent(4000)[1]


@pytest.mark.parametrize("fill", ["hold", "zero"])
@pytest.mark.parametrize("ahead", [30, 3600, 1e6])
@pytest.mark.parametrize("at", [10, 500])
def test_a_stray_time_fills_no_slots(at, ahead, fill):
    times = np.arange(1000.0)
    times[at] += ahead
    slots = slots_of(white(1000), times, fill=fill)
    assert len(slots) == 1000
    assert np.sum(slots != white(1000)) <= 4


@pytest.mark.parametrize("after", [1, 2, 100])
def test_a_true_silence_is_filled_once_it_is_borne_out_or_the_stream_ends(after):
    values, times = white(500 + after), np.r_[:500, 800 : 800 + after]
    wanted = np.r_[values[:500], np.full(300, values[499]), values[500:]]
    assert slots_of(values, times).tolist() == slots_of(wanted, np.arange(len(wanted))).tolist()


@pytest.mark.parametrize("jitter", [0, 0.05])
@pytest.mark.parametrize("missing", [0.05, 0.1, 0.25, 0.4])
def test_the_rate_is_that_of_the_beat_however_many_beats_are_missed(missing, jitter):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        hours = np.cumsum(rng.geometric(1 - missing, 3000)) + rng.uniform(0, jitter, 3000)
        status = run(white(3000), 3600 * hours)[1]
        assert (1 / status.rate, status.notes) == (pytest.approx(3600, rel=0.005), ())


@pytest.mark.parametrize("step", [1.2, 1.4, 1.8, 2.4])
def test_rounded_times_miss_no_beats(step):
    times = np.floor(step * np.arange(3000)) + np.repeat([0, 4, 500], 1000)
    assert 1 / run(white(3000), times)[1].rate == pytest.approx(step, rel=0.01)


def test_missed_beats_are_followed_alike_however_the_samples_are_cut():
    times = np.cumsum(np.random.default_rng(0).geometric(0.93, 6000)) * 1.0
    whole, singly = Detector(), Detector()
    found = [c for pair in zip(eventful(), times, strict=True) for c in singly.update(*pair)]
    assert (found, singly.status) == (whole.update_many(eventful(), times), whole.status)
