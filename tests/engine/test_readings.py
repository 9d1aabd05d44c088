"""Counters, angles, rare moves and sensors that are read too often."""

from pathlib import Path

import numpy as np
import pytest

from streamcp import Detector, UsageError, segment
from tests.engine.signals import RARELY, detect, run, white
from tests.offline.signals import ar


def test_a_counters_rollovers_and_resets_are_no_change():
    false = 0
    for seed in range(5):
        total = np.cumsum(np.random.default_rng(seed).poisson(30, 50_000))
        total[31_000:] -= total[31_000]
        changes, status = run(total % 65536)
        false += len(changes)
        assert status.model.slope == pytest.approx(30, abs=1)
        assert "running total" in status.notes[0]
    assert false <= 8


@pytest.mark.parametrize("find", [detect, lambda values: segment(values).changes])
def test_a_counters_new_rate_is_a_trend(find):
    right = 0
    for seed in range(10):
        total = np.cumsum(np.random.default_rng(seed).poisson(np.repeat([5, 25], 2000)))
        changes = [change for change in find(total) if abs(change.index - 2000) < 10]
        right += [(c.kinds[0], c.effect.get("trend", 0) > 0) for c in changes] == [
            ("trend", True)
        ] and (changes[0].summary.startswith("The count's rate rose from "))
    assert right >= 6


def test_counting_can_be_ruled_out_or_in():
    total = np.cumsum(np.random.default_rng(0).poisson(30, 9000)) % 200_000
    assert any(abs(change.index - 6667) < 50 for change in detect(total, counter=False))
    brief = np.cumsum(np.random.default_rng(0).poisson(30, 9000)) % 900
    assert not detect(brief, counter=True, false_alarm_every=RARELY)


def test_a_signal_that_only_rose_at_first_is_no_counter():
    values = np.r_[np.arange(600.0) + 0.1 * white(600), 590 + white(2000)]
    values[2000:] -= 400
    changes, status = run(values)
    assert 2000 in [change.index for change in changes]
    assert not status.notes


def test_a_counters_recent_samples_are_totals():
    total, detector = np.cumsum(np.random.default_rng(0).poisson(5, 3000)), Detector()
    detector.update_many(total)
    at, values = detector.recent(500)
    assert values.tolist() == total[at].tolist()


def test_an_angle_goes_round():
    right = 0
    for seed in range(10):
        angles = (np.repeat([350, 30], 3000) + 6 * white(6000, seed)) % 360
        changes = detect(angles, wraps_at=360, false_alarm_every=RARELY)
        right += [(c.index, c.summary[:17]) for c in changes] == [(3000, "The level rose by")]
        assert all(0 <= side.mean < 360 for c in changes for side in (c.before, c.after))
    assert right >= 8


def test_rare_moves_that_become_frequent_are_one_change():
    once = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        moves = rng.random(30_000) < np.repeat([0.002, 0.002, 0.03], 10_000)
        changes = detect(moves * rng.exponential(50, 30_000))
        once += [abs(c.index - 20_000) < 700 and "more often" in c.summary for c in changes] == [1]
    assert once >= 6


@pytest.mark.parametrize("reads", [3, 2.5, 10])
def test_a_sensor_read_faster_than_it_updates(reads):
    values = ar([0.6], 200_000, 1)[(np.arange(200_000) / reads).astype(int)]
    values[199_000:] = values[198_999]
    *false, stuck = detect(values)
    assert len(false) <= 7
    assert (abs(stuck.index - 199_000) <= 20, stuck.after.std) == (True, 0)


def test_extreme_values_raise_nothing(data):
    values = np.load(Path(data).parent / "faults" / "service" / "zero_division.npy")
    changes, status = run(values)
    assert status.samples == len(values)
    assert all(change.to_json() for change in changes)


@pytest.mark.parametrize("seed", range(40))
def test_any_mixture_of_extremes_gives_strict_json(seed):
    rng = np.random.default_rng(seed)
    sizes, parts = [0, 1e-300, 1e-9, 1, 1e9, 1e150, 1e300], []
    for _ in range(12):
        count, (level, spread) = rng.integers(1, 500), rng.choice(sizes, 2)
        shape = rng.choice([np.cumsum, np.sign, np.abs, np.positive])(rng.normal(size=count))
        parts.append(level + spread * (np.cumsum(shape**2) if rng.random() < 0.2 else shape))
    values = np.concatenate(parts)
    times = 1.7e9 + 900.0 * np.arange(len(values)) if seed % 2 else None
    changes = detect(values, times, kinds="level variance spectrum trend rhythm spike")
    assert all(change.to_json() and change.index <= change.detected_index for change in changes)


@pytest.mark.parametrize(
    "setting", [{"counter": "maybe"}, {"wraps_at": 0}, {"time_zone": "Mars"}, {"routines": 3}]
)
def test_a_wrong_setting_is_named(setting):
    with pytest.raises(UsageError, match=next(iter(setting))):
        Detector(**setting)


@pytest.mark.parametrize("step", [-35, 500])
def test_a_gauge_that_rises_smoothly_is_no_counter(step):
    for seed in range(3):
        values = 20 + 0.02 * np.arange(3000) + 0.003 * white(3000, seed)
        values[2000:] += step
        assert 2000 in [change.index for change in detect(values)]


def test_a_total_that_falls_but_not_to_zero_is_told():
    total = 1e6 + np.cumsum(np.random.default_rng(0).poisson(5, 3000))
    total[2000:] -= 7e5
    assert any(abs(change.index - 2000) < 5 for change in detect(total))


def test_an_angle_is_unwound_before_the_grid():
    angles = (5 * white(6000) + np.repeat([0, 40], 3000)) % 360
    changes = detect(angles, np.arange(6000.0), every=10, wraps_at=360, false_alarm_every=RARELY)
    assert [(change.index, round(change.after.mean, -1)) for change in changes] == [(3000, 40)]
