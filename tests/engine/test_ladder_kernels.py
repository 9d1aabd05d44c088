"""The kernels of the ladder, extremes, calendar and strokes against obvious versions."""

import numpy as np
import pytest
from scipy import stats

from streamcp import Detector
from streamcp.engine import records
from streamcp.engine.detect import tails
from streamcp.engine.detect.breaks import best_break
from streamcp.engine.kernels import entry
from streamcp.engine.routines.calendar import LEVEL, usual_band
from streamcp.engine.tuning import LINE_COST
from tests.engine.signals import white


def state_after(values, times=None, **settings):
    detector = Detector(10**18, **settings)
    detector.update_many(values, times)
    return detector._engine.s


@entry
def laws(square, freedom, ratio, windows):
    return tails.t_surprise(square, freedom), tails.record_surprise(ratio, windows)


@pytest.mark.parametrize("freedom", [4.0, 14.0, 40.0])
@pytest.mark.parametrize("t", [3.0, 6.0, 50.0])
def test_the_tail_of_students_t(t, freedom):
    exact = -stats.t.logsf(t, freedom) - np.log(2)
    assert laws(t * t, freedom, 1.0, 1.0)[0] == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize(("ratio", "windows"), [(1.0, 9), (1.4, 5), (1.2, 30)])
def test_the_chance_of_passing_a_record(ratio, windows):
    sizes = np.random.default_rng(0).rayleigh(size=(200_000, windows + 1))
    share = np.mean(sizes[:, 0] > ratio * sizes[:, 1:].max(axis=1))
    assert laws(1.0, 1.0, ratio, float(windows))[1] == pytest.approx(-np.log(share), abs=0.1)


@pytest.mark.parametrize("rung", range(4))
def test_blocks_sum_up_their_samples(rung):
    values, width = 1e6 + np.random.default_rng(0).uniform(size=30_720), 8 * 4**rung
    ladder = state_after(values)["ladder"]
    kept = ladder["blocks"][rung][:, np.arange(-48, 0) + ladder["closed"][rung] % 48]
    samples = values[-48 * width :].reshape(48, width)
    steps = np.abs(np.diff(values))[-48 * width :].reshape(48, width)
    assert kept[records.MEAN] == pytest.approx(samples.mean(axis=1), abs=1e-8)
    assert kept[records.SPREAD] == pytest.approx(samples.std(axis=1))
    assert kept[records.ROUGH] == pytest.approx(steps.mean(axis=1))
    assert kept[records.INDEX].tolist() == list(range(len(values) - 48 * width, len(values), width))


def spare(values):
    return np.r_[values, np.full(records.TICK, np.nan)]


@pytest.mark.parametrize(("n", "first"), [(40, 8), (37, 2), (33, 25), (300, 20)])
@pytest.mark.parametrize("seed", range(12))
def test_the_best_break_is_that_of_least_squares(seed, n, first):
    t = np.arange(float(n))
    y = white(n, seed) + [4 * (t >= 30), 0.8 * (t - 27).clip(0) - 0.3 * t, 0][seed % 3]

    def loss(place, bent):
        shape = (t - place + 0.5).clip(0) if bent else t >= place
        flat, sloped = (
            np.linalg.lstsq(np.column_stack([t**0, shape, *more]), y)[1][0] for more in ([], [t])
        )
        cost = 1 + LINE_COST / n
        return min(flat, sloped * cost) * (cost if bent == (flat <= sloped * cost) else 1)

    expected = min(
        ((p, b) for p in range(first, n - 2) for b in (False, True)), key=lambda c: loss(*c)
    )
    assert best_break(spare(t), spare(y), first, n - 3, 0.0, 0.0, 0.0)[:2] == expected


@pytest.mark.parametrize("memory", [0.0, 0.6, 1.0])
def test_a_series_without_a_break_seldom_shows_one(memory):
    rng, t = np.random.default_rng(0), np.arange(48.0)
    series = [np.convolve(rng.normal(size=48), memory**t)[:48] for _ in range(1000)]
    squares = [best_break(spare(t), spare(y), 24, 45, 0.0, 0.0, 9.0)[2] for y in series]
    assert np.mean(np.greater(squares, 25)) < 0.05


def test_the_extremes_are_the_largest_seen():
    values = np.random.default_rng(0).uniform(size=4096)
    values[1000:1005] = values[1000]
    most = state_after(values)["extremes"]["most"]
    rough = np.abs(np.diff(values, prepend=values[0])).reshape(-1, 8).mean(axis=1)
    threes = np.lib.stride_tricks.sliding_window_view(rough[:-8], 3)
    shakes = np.minimum(threes.mean(axis=1), 1.5 * threes.min(axis=1))
    assert most[records.SHAKE] == pytest.approx(shakes[1:].max())
    assert most[records.HOLD] == pytest.approx(4)


@pytest.mark.parametrize(
    ("day", "like_days"),
    [(11, [0, 1, 2, 3, 4, 7, 8, 9, 10]), (10, [0, 1, 2, 3, 4, 7, 8, 9]), (12, [5, 6])],
)
def test_what_is_usual_is_the_median_of_like_days(day, like_days):
    monday, rows = np.datetime64("2026-01-05"), np.arange(13 * 144)
    values = np.random.default_rng(0).uniform(size=len(rows))
    calendar = state_after(values, monday + rows * np.timedelta64(10, "m"))["calendar"]
    slot = (monday.astype(int) + day) * 48 + 20  # at ten
    like = values.reshape(13, 48, 3).mean(axis=2)[like_days, 20]
    band = np.array(usual_band(calendar, LEVEL, slot, slot, 0.0))[[1, 4, 5]]
    expected = [np.median(like), like.min(), like.max()]
    assert calendar["base"] + calendar["unit"] * band == pytest.approx(expected, abs=1e-5)


def test_strokes_are_measured():
    s = state_after(white(12_000) + 50 * (np.arange(12_000) % 400 >= 280))
    strokes = s["ladder"]["blocks"][records.STROKES][:, 5:15]
    assert strokes[records.LENGTH] == pytest.approx(400, abs=8)
    assert strokes[records.SHARE] == pytest.approx(0.3, abs=0.03)
    assert strokes[records.MEAN] == pytest.approx(15, abs=1.2)
    assert strokes[records.SPREAD] == pytest.approx(np.sqrt(0.21 * 2500 + 1), rel=0.03)
