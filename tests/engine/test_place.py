"""The place of a change and its interval, against slow, obvious versions and the truth."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax

from streamcp.engine.ar import model
from streamcp.engine.locate import marginal, place
from streamcp.engine.records import MODEL
from tests.engine.signals import SEEDS, detect, white
from tests.engine.test_kernels import unbroken
from tests.offline.signals import ar


@pytest.mark.parametrize("temper", [0.3, 1.0])
def test_the_median_and_the_shortest_interval(temper):
    for seed in SEEDS:
        scores = 1000 + np.cumsum(white(200, seed))
        mass = softmax(temper * scores)
        _, _, low, high = min(
            (high - low, -held, low, high)
            for high in range(200)
            for low in range(high + 1)
            if (held := mass[low : high + 1].sum()) >= 0.95
        )
        assert place.summarise(scores, temper) == (low, np.searchsorted(mass.cumsum(), 0.5), high)


@pytest.mark.parametrize(("shift", "gain"), [(1.0, 1.0), (0.0, 1.7), (0.0, 0.6)])
def test_the_likelihood_of_each_place_follows_that_of_gaussian_fits(shift, gain):
    for seed in SEEDS:
        x, sides, run = white(900, seed), np.zeros(2, MODEL), unbroken(900)
        x[600:] = shift + gain * x[600:]
        model.fit(sides[0], x, run, 8, 600, 8)
        model.fit(sides[1], x, run, 600, 900, 8)
        found = marginal.log_likelihoods(*sides, x, run, 8, 450, 600, 750, 900, 12.0)
        whole = marginal.log_likelihoods(*sides, x, run, 8, 450, 600, 750, 900, np.inf)
        old = (x - x[:600].mean()) ** 2 / x[:600].var() + np.log(x[:600].var())
        expected = [np.sum(old[at:] - np.log(x[at:].var()) - 1) / 2 for at in range(450, 751)]
        assert np.corrcoef(whole, expected)[0, 1] > 0.97
        assert np.ptp(whole) == pytest.approx(np.ptp(expected), rel=0.3)
        assert softmax(found) == pytest.approx(softmax(whole), abs=1e-3)


@pytest.mark.parametrize("temper", [0.15, 0.9])
def test_places_that_are_passed_over_leave_the_interval_as_it_was(temper):
    for seed in SEEDS:
        x, sides, run = white(900, seed), np.zeros(2, MODEL), unbroken(900)
        x[600:] += 1
        found = place.locate(*sides, x, run, 8, 600, 900, 8, temper)
        whole = marginal.log_likelihoods(*sides, x, run, 8, 216, found[1], 894, 900, np.inf)
        expected = place.summarise(whole, temper)
        assert found[2] - found[0] == pytest.approx(expected[2] - expected[0], rel=0.1, abs=2)


def test_a_change_of_noise_is_placed_though_the_signal_has_many_lags():
    errors = []
    for seed in range(40):
        noise, sides = white(900, seed) * np.where(np.arange(900) < 600, 1, 3), np.zeros(2, MODEL)
        x = lfilter([1], [1, 0, 0, 0, 0, 0, 0, -0.8], noise)
        errors.append(place.locate(*sides, x, unbroken(900), 8, 592, 900, 8, 0.92)[1] - 600)
        assert sides[0]["order"] > marginal.FEW_LAGS
    assert np.median(np.abs(errors)) <= 3


def test_the_edge_of_a_constant_stretch():
    moving, still = white(100), np.full(100, 7.0)
    assert place.edge_of_constant(np.r_[moving, still], 0, 90, 200) == (100, 100, 101)
    assert place.edge_of_constant(np.r_[still, moving], 0, 110, 200) == (100, 100, 100)
    assert place.edge_of_constant(white(200), 0, 100, 200) == (0, 0, 0)


def test_the_edge_is_less_sure_beside_a_signal_that_repeats_itself():
    sparse = np.r_[np.zeros(300), np.tile([1.0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 30)]
    lowest, split, highest = place.edge_of_constant(sparse, 0, 300, 600)
    assert 280 < lowest < 295 < split == highest == 300


@pytest.mark.parametrize(
    "after",
    [lambda x: 1.6 * x, lambda x: x + 1.5, lambda x: x * (-1) ** np.arange(len(x))],
    ids=["variance", "level", "spectrum"],
)
def test_intervals_hold_the_truth_about_95_times_in_100(after):
    held = []
    for seed in range(150):
        x = ar([0.4], 1400, seed)
        x[1000:] = after(x[1000:])
        if found := [change.interval for change in detect(x) if change.detected_index >= 1000]:
            held.append(found[0][0] <= 1000 <= found[0][1])
    assert len(held) > 140
    assert 0.9 <= np.mean(held) < 1
