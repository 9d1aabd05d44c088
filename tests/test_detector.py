"""The detector's public face: its status, its settings at work, and the input that it takes."""

import copy
import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcp import Detector, InputError
from tests.engine.signals import (
    EVENTFUL_AT,
    RARELY,
    SEEDS,
    assert_at,
    eventful,
    indices,
    resonance,
    white,
)
from tests.engine.signals import detect_strictly as detect
from tests.engine.signals import run_strictly as run
from tests.offline.signals import ar


def test_a_change_describes_both_sides():
    for seed in SEEDS:
        step, louder, jagged = detect(eventful(seed))
        std = 1 / np.sqrt(1 - 0.4**2)
        assert (step.before.mean, step.before.std) == pytest.approx((0, std), abs=0.35)
        assert step.after.mean == pytest.approx(5, abs=1.2)
        assert step.effect["level"] == pytest.approx(5 / std, rel=0.4)
        assert louder.effect["variance"] == pytest.approx(3, rel=0.4)
        assert jagged.before.ar[0] > 0.2 > -0.2 > jagged.after.ar[0]
        for change in (step, louder, jagged):
            assert change.interval[0] <= change.index <= change.interval[1] <= change.detected_index
            assert change.detected_index < change.index + 150
            assert change.log10_p < -5


def test_the_p_value_never_underflows():
    [change] = detect(white(2000) * np.repeat([1e-140, 1e140], 1000))
    assert -np.inf < change.log10_p < -10
    assert np.isfinite(list(change.effect.values())).all()


def test_the_state_goes_from_warming_up_through_a_candidate_to_steady():
    values, detector = white(3000, 2) * np.repeat([1, 1.4], 1500), Detector(RARELY)
    assert (detector.state, detector.status.model, detector.status.samples) == (
        "warming up",
        None,
        0,
    )
    statuses, changes = [], []
    for at in range(0, 3000, 10):
        changes += detector.update_many(values[at : at + 10])
        statuses.append(detector.status)
        assert detector.state == statuses[-1].state
    [change] = changes
    assert [statuses[i].state for i in (10, 50, -1)] == ["warming up", "steady", "steady"]
    waiting = statuses[150 : change.detected_index // 10]
    warning = [status for status in waiting if status.state == "candidate pending"][-1]
    assert abs(warning.pending[0].index - 1500) < 100
    assert max(status.scan for status in waiting) > 0.6 > statuses[50].scan
    assert (warning.changes, statuses[-1].changes) == (0, 1)
    assert "steady" in repr(detector)


def test_the_status_has_the_current_regimes_model():
    model = run(np.r_[white(2000), 100 + resonance(0.2, 2000)], rate=50)[1].model
    assert model.mean == pytest.approx(100, abs=0.3)
    assert model.std == pytest.approx(resonance(0.2, 2000).std(), rel=0.3)
    assert (model.peak_frequency, model.peak_hz) == pytest.approx((0.2, 10), rel=0.03)


def test_the_status_counts_single_samples_at_once_and_is_a_snapshot():
    detector = Detector()
    for value in (1.0, None, 2):
        detector.update(value)
    status = detector.status
    detector.update(3.0)
    assert (status.samples, status.missing, detector.status.samples) == (3, 1, 4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        status.samples = 0


def test_recent_samples_come_with_their_indices():
    values, detector = white(10_000), Detector()
    values[::7] = np.nan
    detector.update_many(values)
    detector.flush()  # or the last few might still be waiting to be checked for wild values
    at, latest = detector.recent(1000)
    assert at.tolist() == np.flatnonzero(~np.isnan(values))[-1000:].tolist()
    assert latest.tolist() == values[at].tolist()
    assert len(detector.recent(0)[0]) == 0


def test_flush_decides_what_is_pending_once():
    detector = Detector()
    assert detector.update_many(np.r_[ar([0.5], 120), ar([-0.9], 120, 1) / 2]) == []
    assert_at(detector.flush(), [120], 20)
    assert (detector.flush(), detector.status.pending) == ([], ())
    assert Detector.from_bytes(detector.to_bytes()).flush() == []


def test_a_stream_can_go_on_after_a_flush():
    for cut in (0, 2, 30, 700, 1204, 1230, 4096):
        detector, values = Detector(RARELY), eventful(1)
        changes = detector.update_many(values[:cut]) + detector.flush()
        assert_at(changes + detector.update_many(values[cut:]), EVENTFUL_AT, 25)


def test_a_copy_is_independent():
    values, detector = eventful(), Detector()
    detector.update_many(values[:1000])
    twin = copy.deepcopy(detector)
    assert detector.update_many(values[1000:]) == twin.update_many(values[1000:]) != []


def test_a_tighter_budget_gives_fewer_false_alarms_and_each_is_kept():
    values = white(100_000, 5)
    counts = [len(detect(values, false_alarm_every=n, min_effect=0)) for n in (1000, 10_000, 10**9)]
    assert 125 > counts[0] > counts[1] > counts[2] == 0
    assert counts[1] < 18


@pytest.mark.parametrize(
    ("kinds", "places"),
    [
        (["level"], [1200]),
        (["variance"], [2700]),
        (["spectrum"], [4600]),
        (["variance", "spectrum"], [2700, 4600]),
    ],
)
def test_only_the_kinds_asked_for_count(kinds, places):
    for seed in SEEDS:
        changes = detect(eventful(seed), kinds=kinds)
        assert_at(changes, places, 25)
        assert all(set(change.kinds) <= set(kinds) for change in changes)


def test_min_effect_drops_small_changes_however_certain():
    for seed in SEEDS:
        steps = white(6000, seed) + np.repeat([0, 1.5, 9], 2000)
        assert_at(detect(steps), [2000, 4000], 25)
        assert_at(detect(steps, min_effect={"level": 4}), [4000], 5)
        quieter = white(6000, seed) / np.repeat([1, 2, 20], 2000)
        assert_at(detect(quieter), [2000, 4000], 40)
        assert_at(detect(quieter, min_effect={"variance": 4}), [4000], 10)
        assert_at(detect(eventful(seed), min_effect={"spectrum": 5}), EVENTFUL_AT[:2], 25)


def test_min_shift_is_in_the_signals_own_units():
    for seed in SEEDS:
        values = 0.1 * white(8000, seed) + np.repeat([0, 5, 35, 30], 2000)
        assert_at(detect(values), [2000, 4000, 6000], 2)
        assert_at(detect(values, min_shift=20), [4000], 2)
        assert_at(detect(10 * values, min_shift=20), [2000, 4000, 6000], 2)


@pytest.mark.parametrize("window", [16, 50, 300, 5000, 100_000])
def test_any_window_finds_plain_changes(window):
    values = white(30_000) * np.repeat([1, 8, 1], 10_000)
    assert_at(detect(values, window=window), [10_000, 20_000], 10)


def test_a_longer_window_sees_a_fainter_change():
    def caught(window):
        signals = (white(30_000, seed) + np.repeat([0, 0.2], 15_000) for seed in range(8))
        found = (indices(detect(values, window=window, min_effect=0)) for values in signals)
        return sum(any(abs(index - 15_000) < 1000 for index in each) for each in found)

    assert caught(100) <= 1
    assert caught(8000) >= 6


def test_order_zero_sees_level_and_variance_alone():
    for seed in SEEDS:
        values = white(6000, seed) * np.repeat([1, 1, 4], 2000) + np.repeat([0, 3, 3], 2000)
        changes = detect(values, max_order=0)
        assert_at(changes, [2000, 4000], 15)
        assert all(change.before.ar == change.after.ar == () for change in changes)


def test_order_32_sees_a_distant_echo():
    for seed in SEEDS:
        values = np.r_[white(3000, seed), 0.8 * ar([0] * 29 + [0.6], 3000, seed + 9)]
        changes, status = run(values, max_order=32)
        assert_at(changes, [3000], 150)
        assert status.model.ar[29] == pytest.approx(0.6, abs=0.12)
        assert_at(detect(eventful(seed), max_order=32), EVENTFUL_AT, 25)


def read_only(values):
    return np.frombuffer(values.tobytes())


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        tuple,
        iter,
        read_only,
        np.ma.masked_invalid,
        lambda v: v.astype(">f4"),
        lambda v: np.c_[v, v][:, 0],
        lambda v: pd.Series(v, index=np.arange(len(v))[::-1]),
        lambda v: pd.Series(v).astype("Int64"),
        lambda v: pd.Series(v).astype("float64[pyarrow]"),
        lambda v: pl.Series(v).fill_nan(None).cast(pl.Int32),
        lambda v: pl.Series(v).fill_nan(None).cast(pl.Decimal(10, 2)),
    ],
)
def test_any_sequence_will_do(wrap):
    values = np.round(100 * eventful())
    values[::100] = np.nan
    assert run(wrap(values)) == run(values)


def test_the_callers_arrays_are_left_alone():
    values, times = eventful(), np.arange(6000.0)
    values[500], times[600] = 1e300, np.inf
    before = values.tolist(), times.tolist()
    detect(values, times)
    assert (values.tolist(), times.tolist()) == before


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("wrap", [lambda t: t, pd.Series, list, lambda t: pl.Series(pd.Series(t))])
def test_dates_from_a_data_frame_come_back(wrap, zone):
    times = pd.date_range("2026-03-29", periods=6000, freq="2s", tz=zone)  # the clocks go forward
    changes, status = run(eventful(), wrap(times))
    assert [change.time for change in changes] == list(times[indices(detect(eventful()))])
    assert status.rate == 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.update_many(np.zeros((100, 2))), "1-D"),
        (lambda d: d.update_many(pd.DataFrame({"a": [1.0], "b": [2.0]})), "its own detector"),
        (lambda d: d.update_many([1, 2], [1]), "2 values but 1 times"),
        (lambda d: d.update_many([1, 2], ["2026-01-01", "2026-01-02"]), "all dates or all numbers"),
        (lambda d: d.update([1, 2]), "one real number"),
        (lambda d: d.update("high"), "one real number"),
        (lambda d: d.update(1.0, "noon"), "dates, ISO 8601 text or numbers"),
        (lambda d: d.update(1.0, "2026-01-01"), "all dates or all numbers"),
    ],
)
def test_bad_input_is_named_and_loses_nothing(call, message):
    values, detector = eventful(), Detector(RARELY)
    for at in range(1003):
        detector.update(values[at], at)
    with pytest.raises(InputError, match=message):
        call(detector)
    rest = detector.update_many(values[1003:], np.arange(1003, 6000)) + detector.flush()
    assert (rest, detector.status) == run(values, np.arange(6000))


@pytest.mark.parametrize(
    ("times", "words"),
    [(np.arange(100)[::-1], "oldest first"), (1_700_000_000_000 + np.arange(100), "finer unit")],
)
def test_times_that_look_mistaken_get_a_note(times, words):
    detector = Detector()
    detector.update_many(dict(enumerate(white(100))).values(), times)
    assert words in " ".join(detector.status.notes)


def test_a_budget_may_be_numpys_duration():
    assert (
        Detector(false_alarm_every=np.timedelta64(1, "D"), rate=2).status.false_alarm_every
        == 172_800
    )


def test_an_interrupt_between_gathering_and_feeding_loses_no_sample(monkeypatch):
    detector = Detector()
    detector.update_many(np.random.default_rng(0).normal(size=800))
    with monkeypatch.context() as patch:
        patch.setattr(detector, "_drain", lambda: None)
        for value in np.linspace(0, 1, 8).tolist():
            detector.update(value)
    detector.update(0.5)
    assert detector.status.samples == 809
