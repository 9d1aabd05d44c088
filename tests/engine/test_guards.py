"""What is no change, and the changes that awkward signals must still show."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import poisson

from streamcp import Detector
from streamcp.describe.findings import effect_between
from streamcp.engine.api import Side
from tests.engine.signals import (
    CALM,
    EVENTFUL_AT,
    SEEDS,
    assert_at,
    eventful,
    indices,
    told,
    white,
)
from tests.engine.signals import detect_strictly as detect
from tests.engine.signals import run_strictly as run
from tests.offline.signals import ar

each_calm = pytest.mark.parametrize("kind", CALM)


def assert_silent(signals):
    """`signals` maps a label to a signal, so that a failure lists all that went wrong."""
    found = {label: told(detect(values)) for label, values in signals.items()}
    noisy = {label: changes for label, changes in found.items() if changes}
    assert len(noisy) <= len(signals) // 8, noisy  # real tails give a few even at this budget


def test_each_kind_of_change_is_found_once_and_named():
    for seed in SEEDS:
        changes = detect(eventful(seed))
        assert_at(changes, EVENTFUL_AT, 25)
        assert [change.kinds[0] for change in changes] == ["level", "variance", "spectrum"]


@each_calm
def test_calm_signals_keep_to_the_budget(kind):
    alarms = sum(len(Detector().update_many(CALM[kind](250_000, seed))) for seed in SEEDS)
    assert alarms <= poisson.ppf(0.99, 15)


def test_intervals_hold_the_truth():
    held = []
    for seed in range(60):
        values = ar([0.4], 1500, seed)
        values[1000:] = values[1000:] * 2 if seed % 2 else values[1000:] + 2
        low, high = min(detect(values), key=lambda change: abs(change.index - 1000)).interval
        held.append(low <= 1000 <= high)
    assert np.mean(held) >= 0.87


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(-1, 0), (1e-9, 0), (1e9, 0), (1, 1e9), (1e-9, -1), (1e150, 0), (1e-150, 0)],
)
def test_units_do_not_matter(scale, offset):
    for seed in SEEDS:
        stuck = white(3000, seed)
        stuck[1000:2000] = stuck[999]
        walk = np.cumsum(white(3000, seed)) + np.repeat([0, 40], 1500)
        binary = np.random.default_rng(seed).random(4000) < np.repeat([0.1, 0.6], 2000)
        for values in (eventful(seed), np.round(eventful(seed)), stuck, walk, binary):
            plain, scaled = detect(values), detect(values * scale + offset)
            assert plain
            assert indices(scaled) == indices(plain)
            assert [change.kinds for change in scaled] == [change.kinds for change in plain]


@pytest.mark.parametrize("absent", [None, np.nan, np.inf, -np.inf])
def test_missing_samples_are_counted_and_keep_their_indices(absent):
    values = eventful().tolist()
    for hole in (slice(0, 300), slice(2000, 2400), slice(3000, 6000, 50), slice(5990, 6000)):
        values[hole] = [absent] * len(values[hole])
    changes, status = run(values)
    assert_at(changes, EVENTFUL_AT, 25)
    assert (status.samples, status.missing, status.outliers) == (6000, 770, 0)


def with_losses(values, share, seed):
    return np.where(np.random.default_rng([seed, 1]).random(len(values)) < share, np.nan, values)


@each_calm
def test_dropout_is_no_change(kind):
    assert_silent(
        {
            (share, seed): with_losses(CALM[kind](8000, seed), share, seed)
            for share in (0.05, 0.3, 0.6, 0.9)
            for seed in SEEDS
        }
    )


@each_calm
def test_dropout_that_comes_and_goes_is_no_change(kind):
    assert_silent(
        {
            (share, seed): with_losses(CALM[kind](9000, seed), np.repeat([0, share, 0], 3000), seed)
            for share in (0.2, 0.5, 0.8)
            for seed in SEEDS
        }
    )


@each_calm
def test_losing_every_other_sample_for_a_while_is_no_change(kind):
    signals = {seed: CALM[kind](9000, seed) for seed in SEEDS}
    for values in signals.values():
        values[3000:6000:2] = np.nan
    assert_silent(signals)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_changes_are_found_through_dropout(share):
    for seed in SEEDS:
        assert_at(detect(with_losses(eventful(seed), share, seed)), EVENTFUL_AT, 100)


GAPPED = CALM | {"rising": lambda n, seed: white(n, seed) + 0.02 * np.arange(n)}


@pytest.mark.parametrize("kind", GAPPED)
def test_a_gap_is_no_change(kind):
    signals = {}
    for seed in SEEDS:
        for length in (5, 60, 3000):
            values = signals[length, seed] = GAPPED[kind](4000 + length, seed)
            values[2000 : 2000 + length] = np.nan
    assert_silent(signals)


def test_a_step_during_a_gap_is_placed_at_its_end():
    values = white(3000) + np.repeat([0, 5], 1500)
    values[1400:1600] = np.nan
    [change] = detect(values)
    assert change.index == 1600
    assert change.interval[0] <= 1500 <= change.interval[1]


@pytest.mark.parametrize("wild", [1e300, -1.7e308, -9999])
@pytest.mark.parametrize("at", [0, 1, 2, 15, 16, 255, 700, 1190, 1203, 2047, 4095, 5998, 5999])
def test_a_wild_value_is_counted_and_hides_nothing(at, wild):
    values = eventful(at % 4)
    values[at] = wild
    changes, status = run(values)
    assert_at(changes, EVENTFUL_AT, 25)
    assert (status.outliers, status.missing) == (run(eventful(at % 4))[1].outliers + 1, 0)
    assert all(max(change.before.std, change.after.std) < 10 for change in changes)


@pytest.mark.parametrize("kind", [*CALM, "constant", "ramp", "binary"])
def test_a_wild_value_is_no_change_in_any_signal(kind):
    makers = CALM | {
        "constant": lambda n, _: np.full(n, 21.5),
        "ramp": lambda n, _: 0.1 * np.arange(n),
        "binary": lambda n, seed: 1.0 * (white(n, seed) > 1),
    }
    for wild in (1e300, -9999):
        for at in (0, 1, 9, 300, 1500, 2998, 2999):
            values = makers[kind](3000, at)
            values[at] = wild
            changes, status = run(values)
            assert not told(changes), (wild, at)
            assert status.outliers >= 1, (wild, at)
            assert status.model.std < 200, (wild, at)


@pytest.mark.parametrize("base", [white(6000), np.full(6000, 21.5)], ids=["noise", "constant"])
@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_sentinel_that_recurs_is_no_change_and_hides_nothing(base, length):
    values = base + np.repeat([0, 5], 3000)
    for at in (700, 1900, 2500, 5000):
        values[at : at + length] = -9999
    assert_at(changes := detect(values), [3000], 5)
    assert changes[0].detected_index < 3050


def test_a_wild_value_beside_a_gap_is_no_change():
    for at in (999, 1100):
        values = white(3000)
        values[1000:1100], values[at] = np.nan, 1e300
        changes, status = run(values)
        assert (told(changes), status.outliers) == ([], 1)


@pytest.mark.parametrize(("low", "high"), [(0.1, 0.5), (0.02, 0.2), (0.5, 0.9), (0, 0.3)])
def test_a_binary_stream_gives_one_change_at_each_move(low, high):
    for seed in SEEDS:
        chance = np.repeat([low, high, low], 3000)
        changes = detect(np.random.default_rng(seed).random(9000) < chance)
        assert_at(changes, [3000, 6000], 150)
        assert [change.after.mean > change.before.mean for change in changes] == [True, False]


def test_a_steady_binary_stream_is_silent():
    assert_silent(
        {
            (chance, seed): np.random.default_rng(seed).random(20_000) < chance
            for chance in (0.002, 0.02, 0.2, 0.5, 0.98)
            for seed in SEEDS
        }
    )


def test_a_constant_is_silent():
    levels = (0, 0.1, -273.15, 1e-300, 1e9 + 0.1, 1e300)
    assert_silent({level: np.full(10_000, level) for level in levels})


def test_a_huge_step_is_placed_exactly_wherever_it_falls():
    places = range(1000, 1016)
    found = [indices(detect(white(1500, at) + 50 * (np.arange(1500) >= at))) for at in places]
    assert found == [[at] for at in places]


def test_each_step_of_a_clean_staircase_is_found():
    assert_at(detect(np.repeat([0, 5, 2, 9], [503, 300, 701, 400])), [503, 803, 1504], 8)


def test_a_step_between_constants_is_one_change():
    for low, high in ((0, 1), (20.1, 20.2), (1e9, -1e9)):
        [change] = detect(np.repeat([low, high], 1003))
        assert (change.index, change.kinds[0]) == (1003, "level")
        assert (change.before.mean, change.after.mean) == pytest.approx((low, high))


def test_an_exact_ramp_is_silent():
    steps = np.arange(20_000)
    ramps = {
        (slope, start): start + slope * steps for slope in (1, -0.1, 1e-7) for start in (0, 1e6)
    }
    assert_silent(ramps | {"single precision": (0.1 * steps).astype(np.float32)})


@pytest.mark.parametrize("slope", [0.0003, 0.001, -0.01, 0.1, 1, 100])
def test_a_noisy_ramp_is_silent(slope):
    assert_silent({seed: white(20_000, seed) + slope * np.arange(20_000) for seed in SEEDS})


@pytest.mark.parametrize("slope", [0.02, 0.13, 0.7])
def test_a_rounded_ramp_soon_falls_silent(slope):
    changes = detect(np.round(slope * np.arange(20_000)))
    assert len(changes) <= 3, told(changes)  # its first steps could be a set point's
    assert all(change.index < 256 for change in changes)


@pytest.mark.parametrize("slope", [0.01, 1])
def test_a_jump_in_a_ramp_is_found(slope):
    for seed in SEEDS:
        values = white(4000, seed) + slope * np.arange(4000) + np.repeat([0, 20], 2000)
        assert_at(detect(values), [2000], 3)


@each_calm
@pytest.mark.parametrize("length", [300, 6000])
def test_a_sensor_that_sticks_gives_one_change_and_one_more_when_it_recovers(kind, length):
    for seed in SEEDS:
        values = CALM[kind](4000 + length, seed)
        values[2000 : 2000 + length] = values[1999]
        assert_at(detect(values), [2000, 2000 + length], 12)


def test_a_sensor_that_drops_to_zero_is_said_to_stick():
    for seed in SEEDS:
        values = 50 + ar([0.5], 4500, seed)
        values[1500:3000] = 0
        changes = detect(values)
        assert_at(changes, [1500, 3000], 2)
        assert "stuck" in changes[0].summary


@pytest.mark.parametrize(
    "values", [[], [1.0], [1, 1e300], white(3), white(20), white(40), [None] * 1000], ids=len
)
def test_short_input_is_said_to_be_too_short(values):
    changes, status = run(values)
    assert (changes, status.state, status.samples) == ([], "too short", len(values))


@pytest.mark.parametrize("order", [0, 8, 32])
def test_input_of_every_small_length_is_safe(order):
    for length in range(0, 300, 3):
        detector = Detector(max_order=order)
        values = white(length, length) + 50 * (np.arange(length) >= length // 2)
        changes = detector.update_many(values) + detector.flush()
        assert not (changes and detector.state == "too short")
        if length >= 120:
            assert length // 2 in indices(changes)


def test_a_slide_far_away_is_a_change_even_where_brief_dips_are_usual():
    found = 0  # not all: a dip reported just before the slide leaves no usual level to go by
    for seed in range(50):
        starts = np.random.default_rng(seed).random(12_000) < 1 / 250
        dips = np.convolve(starts, 15 * np.bartlett(50), "same")
        slide = 0.3 * np.clip(np.arange(12_000) - 10_000, 0, 250)
        values = ar([0.8], 12_000, seed) - dips - slide
        changes = Detector().update_many(values)
        found += any(abs(c.index - 10_000) < 100 and "level" in c.kinds for c in changes)
    assert found >= 38


@pytest.mark.parametrize("period", [8640, 20_000])
def test_a_slow_and_nearly_noiseless_wave_does_not_stray_after_each_crest(period):
    values = 1000 * np.sin(2 * np.pi * np.arange(200_000) / period) + white(200_000)
    assert len(Detector().update_many(values)) <= poisson.ppf(0.99, 2)


@pytest.mark.parametrize("length", [14, 20, 30, 40])
@pytest.mark.parametrize("stuck", [True, False])
def test_a_brief_dropout_ends_and_hides_nothing_after_it(length, stuck):
    for seed in SEEDS:
        values, start = 50 + white(5000, seed), 3000 + seed
        values[start : start + length] = -9999 if stuck else white(length, seed + 9)
        values[3300:] += 3
        changes = detect(values)
        assert_at(changes, [start, start + length, 3300], 5)
        assert changes[-1].detected_index < 3340


@pytest.mark.parametrize("first", [0, 1, 2])
def test_three_wild_samples_at_the_start_are_set_aside(first):
    values = white(1000) + 3 * (np.arange(1000) >= 500)
    values[first : first + 3] = 1e300
    changes, status = run(values)
    assert_at(changes, [500], 5)
    assert status.outliers == 3


def test_a_coarse_gauge_flickers_in_silence_and_shows_a_real_step():
    for seed in SEEDS:
        true = 20 + 0.003 * ar([0.999], 60_000, seed) + 0.5 * (np.arange(60_000) >= 50_000)
        found = indices(Detector().update_many(np.round(true, 1)))
        assert any(abs(index - 50_000) <= 5 for index in found), found
        assert sum(index > 10_000 for index in found) <= 4, found


def test_noise_that_swings_between_two_rails_is_not_taken_for_flicker():
    for seed in SEEDS:
        noise, swinging = white(6000, seed), np.repeat([False, True, False], 2000)
        railed = np.where(swinging, 10 * np.sign(noise), noise)
        toggled = np.where(swinging, 20 + 10 * (noise > 0), 20 + 0.05 * noise)
        for values in (railed, railed.round(1), toggled):
            found = indices(detect(values))
            assert all(any(abs(index - at) < 20 for index in found) for at in (2000, 4000)), found


def test_a_set_point_that_moves_by_its_least_step_is_a_change():
    values = np.repeat([20.0, 21, 22, 21, 20], 1000)
    assert_at(detect(values), [1000, 2000, 3000, 4000], 0)


@pytest.mark.parametrize(("old", "new"), [(0.01, 0.15), (0.15, 0.01), (0.5, 0.95)])
def test_a_switchs_new_rate_is_told_as_a_level(old, new):
    for seed in SEEDS:
        (change,) = detect(np.random.default_rng(seed).random(6000) < np.repeat([old, new], 3000))
        assert change.kinds[0] == "level"
        assert change.summary.startswith(f"On average, the level {'rose' if new > old else 'fell'}")


@pytest.mark.parametrize("order", [20, 26, 32])
def test_a_step_before_as_many_samples_as_there_are_lags(order):
    for seed in range(10):
        changes = detect(white(300, seed) + 4 * (np.arange(300) >= 16), max_order=order)
        assert all(np.isfinite([c.before.std, *c.effect.values()]).all() for c in changes)


def test_a_step_among_the_least_numbers_that_there_are():
    changes = detect(np.repeat([0.0, 1e-320], 500))
    assert all(np.isfinite(list(change.effect.values())).all() for change in changes)
    assert effect_between(Side(0, 0, 1, ()), Side(1e-320, 0, 1, ()))["level"] > 1


def rushes_and_lulls(count, seed):
    """As a room's temperature: smooth, and brisk while the heating is on."""
    rng = np.random.default_rng(seed)
    heated = np.repeat(np.arange(count // 30) % 2, rng.integers(30, 250, count // 30))[:count]
    effort = np.repeat(rng.uniform(2, 6, count // 200), 200)
    return lfilter([1], np.poly([0.995, 0.9]), rng.normal(size=count) * (1 + effort * heated))


def test_a_smooth_signals_rushes_and_lulls_are_learned():
    """Each of its seventy could be told, if each cut the regime before it was calibrated."""
    assert np.median([len(detect(rushes_and_lulls(10_000, seed))) for seed in range(15)]) < 30


def test_a_step_after_rushes_and_lulls_is_still_told():
    found = 0
    for seed in range(20):
        values = rushes_and_lulls(6000, seed)
        values[5800:] += np.ptp(values[:5800]) / 4
        found += any(abs(index - 5800) < 8 for index in indices(detect(values)))
    assert found >= 18


def test_a_smooth_signals_lasting_changes_of_noise_are_all_told():
    truth, noise = np.arange(600, 9000, 600), 1 + 2 * (np.arange(9000) // 600 % 2)
    signals = (lfilter([1], np.poly([0.995, 0.9]), noise * white(9000, seed)) for seed in range(8))
    found = [indices(detect(values, routines=False)) for values in signals]
    assert np.mean([abs(np.subtract(at, true)).min() < 30 for at in found for true in truth]) > 0.9
