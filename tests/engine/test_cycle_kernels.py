"""The kernels that find a cycle's period, shape and novelty, against slow, obvious versions."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from streamcp.engine.kernels import entry
from streamcp.engine.routines import cycle, seeding, shape, strict, windows
from streamcp.engine.tuning import STANDARD_ERROR
from tests.engine.signals import white
from tests.offline.signals import ar


def correlations(series, lags):
    y = series - series.mean()
    return [np.mean(y[lag:] * y[: len(y) - lag]) / y.var() for lag in range(lags)]


@entry
def correlated(padded, count, lags, side):
    found = np.empty(lags)
    cycle.correlations(cycle.covariances(padded, count, lags + 2)[0], side, found)
    return found


@pytest.mark.parametrize("count", [101, 128, 1000])
def test_correlations_of_a_series_as_it_is_and_smoothed(count):
    series, lags = ar([0.6], count), int(count / 3)
    padded = np.r_[series - series.mean(), np.zeros(24)][None]
    assert correlated(padded, count, lags, 0.0) == pytest.approx(correlations(series, lags))
    smoothed = np.convolve(padded[0, :count], [0.5, 1, 0.5], "same")
    expected = correlations(smoothed, lags)  # but for the ends
    assert correlated(padded, count, lags, 1.0) == pytest.approx(expected, abs=8 / count)


@entry
def of_signs(series, lags):
    bits, found = strict.signs_of(series), np.empty(lags)
    strict.sign_correlations(bits, len(series), found)
    return found, strict.may_repeat(bits, len(series), lags - 1)


@pytest.mark.parametrize("count", [104, 128, 1000, 4000])
def test_correlations_of_signs(count):
    series, lags = ar([0.6], count) + 0.5, int(count / 2.5)
    assert of_signs(series, lags)[0] == pytest.approx(correlations(np.sign(series), lags), abs=1e-9)


def test_signs_that_seldom_turn_or_are_mere_noise_earn_no_look():
    assert not of_signs(np.sin(np.arange(504) / 20), 100)[1]
    assert np.mean([of_signs(white(4000, seed), 1600)[1] for seed in range(100)]) < 0.15


@pytest.mark.parametrize("count", [1000, 2000, 4000])
def test_a_faint_pattern_earns_a_look(count):
    noisy = (
        np.resize(white(150, seed + 99), count) + 1.5 * white(count, seed) for seed in range(60)
    )
    assert np.mean([of_signs(series, int(count / 2.5))[1] for series in noisy]) > 0.85


@entry
def features(y):
    return cycle.block_features(y), strict.above_nearby(y)


def test_the_features_in_which_periods_are_sought():
    y = white(320)
    blocks = y.reshape(-1, cycle.BLOCK)
    spreads = np.stack([blocks.var(axis=1), (np.diff(blocks) ** 2).mean(axis=1)])
    activity = np.log(spreads + 0.05 * spreads.mean(axis=1, keepdims=True))
    series, excess = features(y)
    expected = np.vstack([blocks.mean(axis=1), activity])
    assert series[:, :20] == pytest.approx(expected - expected.mean(axis=1, keepdims=True))
    assert not series[:, 20:].any()
    assert excess == pytest.approx(abs(y) - 0.85 * np.convolve(abs(y), np.ones(33) / 33, "same"))


@pytest.mark.parametrize("period", [41, 64, 333, 1000])
def test_a_strict_period_is_found_to_the_sample(period):
    assert strict.strict_period(np.resize(white(period, 1), 4000) + 0.7 * white(4000)) == period


@pytest.mark.parametrize("period", [96, 400, 800])
def test_a_loose_period_is_found_in_the_level_and_in_the_activity(period):
    on = np.arange(4096) % period < period / 2
    for y in (white(4096) + 2 * on, white(4096) * (1 + 3 * on)):
        assert cycle.loose_period(y, 1.0) == pytest.approx(period, abs=2 * cycle.BLOCK)


def test_noise_seldom_has_a_period():
    noises = [white(2000, seed) for seed in range(200)]
    periods = [strict.strict_period(y) or cycle.loose_period(y, 1.0) for y in noises]
    assert np.count_nonzero(periods) < 10


def nearest(y, apart, stride):
    likeness = np.corrcoef(sliding_window_view(y, shape.WIDTH))
    places, found = np.arange(len(likeness)), []
    for asker in places[::stride]:
        row = np.where(abs(places - asker) > apart, likeness[asker], -2)
        first = row.argmax()
        found.append([first, np.where(abs(places - first) > shape.WIDTH // 2, row, -2).argmax()])
    return places[::stride, None], np.array(found)


@pytest.mark.parametrize(("count", "stride"), [(200, 2), (415, 7), (700, 14)])
def test_the_profile_counts_the_links_that_cross_each_split(count, stride):
    y = ar([0.9], count) + 100
    askers, found = nearest(y, 40, stride)
    stretches, expected = count - shape.WIDTH + 1, np.zeros(count)
    for left in range(1, stretches):
        before = askers[:, 0] < left
        back = (found[~before] < left).mean() if not before.all() else 0
        weight = np.sqrt(left * (stretches - left) / stretches / shape.WIDTH) / STANDARD_ERROR
        expected[shape.WIDTH // 2 + left - 1] = (1 - (found[before] >= left).mean() - back) * weight
    # With 32-bit floats, a near tie between two likenesses may go the other way.
    assert shape.separations(y, np.zeros(64), shape.WIDTH, 40, stride) == pytest.approx(
        expected, abs=0.2
    )


@pytest.mark.parametrize("coarseness", [1, 2, 4])
def test_the_profile_peaks_where_a_smooth_cycle_changes_its_shape(coarseness):
    phase = 2 * np.pi * np.arange(3001) / 100
    y = np.sin(phase) + 0.5 * np.sin(2 * phase + 2 * (phase > 36 * np.pi)) + 0.02 * white(3001)
    split, evidence = shape.best_split(shape.profile(y, 100, shape.FEW, coarseness), 250, 2750)
    assert split == pytest.approx(1800, abs=150)
    assert evidence > 10


def test_a_signal_shorter_than_two_stretches_has_a_flat_profile():
    assert shape.profile(white(20), 8, shape.QUERIES, 1).tolist() == [0] * 20


@pytest.mark.parametrize(("shift", "gain"), [(0, 1), (3, 1), (0, 4), (0, 0.1)])
def test_novelty(shift, gain):
    y, split, width = white(560), 500, 59
    y[split:] = shift + gain * y[split:]
    stretches = sliding_window_view(y, width + 1)
    spread, step = stretches[:, 1:].std(axis=1), abs(np.diff(stretches)).mean(axis=1)
    usual = spread[: split - width].mean()
    found = np.stack([stretches[:, 1:].mean(axis=1), spread, step]) / usual
    found[1:] = np.log(found[1:] + 0.01)
    past, now = found[:, : split - width], found[:, -1]
    outside = np.maximum(now - past.max(axis=1), past.min(axis=1) - now)
    assert windows.novelty(y, split) == pytest.approx(max(outside / np.ptp(past, axis=1).clip(0.3)))


@pytest.mark.parametrize("by_level", [True, False])
@pytest.mark.parametrize("pace", [0.3, 1.0])
def test_the_swing_of_a_few_cycles(by_level, pace):
    on = np.arange(1600) % 400 < 150
    x = 50 + (white(1600) + 9 * on if by_level else white(1600) * (1 + 9 * on) * 0.1)
    x = x if by_level else 50 + abs(x - 50) * (-1) ** np.arange(1600)
    ticks, weights = x.reshape(-1, 8), (1 - pace) ** np.arange(int(3 / pace))
    series = ticks.mean(axis=1) if by_level else ticks.std(axis=1)
    smooth = np.convolve(series, weights / weights.sum(), "valid")
    cycles = smooth[len(smooth) % 50 :].reshape(-1, 50)
    expected = by_level, np.median(cycles.min(axis=1)), np.median(cycles.max(axis=1)), smooth[-1]
    assert seeding.swing_of(x, 50, pace) == pytest.approx(expected)
