"""A routine comes to count as normal, and its stop is a change."""

import numpy as np
import pytest
from scipy.stats import poisson

from tests.engine.signals import (
    SEEDS,
    assert_at,
    detect,
    detect_strictly,
    duty_cycle,
    impacts,
    run,
    run_strictly,
    told,
    vibration,
    white,
)

each_routine = pytest.mark.parametrize("routine", [duty_cycle, impacts])
each_period = pytest.mark.parametrize("period", [400, 5000])


def allowance(samples):
    """The false alarms that the default budget could give by chance."""
    return poisson.ppf(0.95, samples / 100_000)


@each_routine
@each_period
def test_a_routine_goes_quiet(routine, period):
    for seed in SEEDS:
        changes, status = run(routine(period, 32 * period, seed))
        late = told(change for change in changes if change.index > 12 * period)
        assert len(late) <= 1 + 2 * allowance(20 * period), late
        assert status.cycle == pytest.approx(period, rel=0.1)


@each_routine
@each_period
def test_a_routines_stop_is_a_change(routine, period):
    stop = 16 * period + period // 2
    for seed in SEEDS:
        changes, status = run_strictly(
            np.r_[routine(period, stop, seed), white(8 * period, seed + 9)]
        )
        assert_at([change for change in changes if change.index > 12 * period], [stop], period)
        assert status.cycle is None


@each_routine
@each_period
def test_a_routine_does_not_hide_a_new_level(routine, period):
    step = 16 * period + period // 2
    for seed in SEEDS[:2]:
        values = routine(period, 18 * period, seed)
        values[step:] += 30
        assert any(abs(change.index - step) < 50 for change in detect(values)), seed


def test_steady_vibration_is_nearly_silent():
    counts = [len(detect(vibration(120_000, seed))) for seed in range(8)]
    assert np.mean(counts) <= 2.5, counts


def test_a_fault_that_appears_in_noise_is_found():
    for seed in SEEDS:
        changes = detect(np.r_[white(10_000, seed), vibration(20_000, seed)])
        assert any(abs(change.index - 10_000) < 300 for change in changes), told(changes)
        assert sum(change.index > 12_000 for change in changes) <= 2, told(changes)


@pytest.mark.parametrize(("shortest", "longest"), [(300, 1500), (2000, 8000)])
@pytest.mark.parametrize(("shift", "gain"), [(4, 1), (0, 3)])
def test_regimes_that_return_at_random_stay_changes(shortest, longest, shift, gain):
    for seed in SEEDS[:2]:
        lengths = np.random.default_rng(seed).integers(shortest, longest, 41)
        other = np.repeat(np.arange(41) % 2, lengths)
        values = white(len(other), seed) * gain**other + shift * other
        found = np.array([change.index for change in detect(values)])
        caught = sum(np.abs(found - at).min() < 60 for at in np.cumsum(lengths)[:-1])
        assert caught >= 38, seed
        assert len(found) <= 42 + allowance(len(values)), seed


@pytest.mark.parametrize("height", [3, 5, 8])
def test_the_stop_of_a_duty_cycle_is_found_in_noise(height):
    for seed in range(8):
        at = np.arange(23_200)
        values = white(len(at), seed) + height * (at % 400 > 266) * (at < 20_000)
        assert_at([c for c in detect_strictly(values) if c.index > 4000], [20_000], 400)


@pytest.mark.parametrize(("period", "step"), [(1440, 7), (288, 4), (96, 4)])
def test_a_step_on_a_smooth_cycle_is_found(period, step):
    for seed in SEEDS:
        at = np.arange(12_000)
        values = 5 * np.sin(2 * np.pi * at / period) + white(len(at), seed) + step * (at >= 9000)
        changes = [change for change in detect(values) if abs(change.index - 9000) < 1000]
        assert_at(changes[:1], [9000], period)
        assert changes[0].kinds[0] == "level"


@pytest.mark.parametrize("period", [50, 120, 200])
def test_a_cycle_raises_no_burst_while_it_warms_up(period):
    for seed in SEEDS:
        changes = detect(impacts(period, 3000, seed))
        assert len(changes) <= 2, told(changes)


@pytest.mark.parametrize(("gain", "word"), [(2.0, "stronger"), (0.55, "weaker")])
@pytest.mark.parametrize("period", [20, 200])
def test_a_cycle_that_grows_or_shrinks_is_told(gain, word, period):
    for seed in SEEDS:
        at = np.arange(14_000)
        wave = np.sign(np.sin(2 * np.pi * at / period + 0.1)) if period > 20 else np.sin(at / 3.2)
        changes = detect_strictly(5 * np.where(at < 10_000, 1, gain) * wave + white(len(at), seed))
        late = [change for change in changes if change.index > 2000]
        if gain > 1 and period > 20:  # its first edges are steps larger than any before
            assert_at(late[:1], [10_100], 10)
            assert len(late) <= 5, told(late)
        else:
            assert_at(late, [10_000], 200)
            assert word in late[0].summary


def test_a_tone_that_stops_or_moves_is_named_by_its_pitch():
    seconds = np.arange(9000) / 1000
    for hertz, words in ((0, "oscillation at 50 Hz stopped"), (60, "moved from 50 Hz to 60 Hz")):
        tone = 5 * np.sin(2 * np.pi * np.where(seconds < 6, 50, hertz) * seconds)
        (change,) = detect_strictly(tone + white(9000), rate=1000)
        assert words in change.summary


def test_a_long_routine_with_days_off_is_learned_and_soon_known_again():
    at = np.arange(28 * 1440)
    values = 10 * (at % 1440 > 900) * (at // 1440 % 7 < 5) + white(len(at))
    fourth_week = [change for change in detect(values) if change.index > 21 * 1440 + 900]
    assert 1 <= len(fourth_week) <= 5, told(fourth_week)  # it has ten edges
