import math

import numpy as np
import pytest
from scipy.stats import chi2

from streamcp.offline.published import model
from streamcp.offline.published.scan import peaks, scan
from streamcp.offline.series import Series
from tests.offline.signals import ar, least_squares, louder


def test_one_factorisation_fits_every_order():
    series = Series.of(ar([1.3, -0.8], 300) + 50)
    total = model.sums(series, 5, 300, 5, centre=0)
    for order in range(6):
        weights, deviance = least_squares(series.values, 5, 300, order)
        assert model.deviance(total, 0, order) == pytest.approx(deviance)
        assert model.coefficients(total, 0, order) == pytest.approx(weights, rel=1e-5)


def test_fit_recovers_the_model_of_a_long_stretch():
    values = 7 + 3 * ar([1.3, -0.8], 100_000)
    series = Series.of(values)
    fit = model.fit(series, 0, len(series), 8)
    assert fit.ar == pytest.approx((1.3, -0.8), abs=0.01)
    assert math.sqrt(fit.noise) * series.unit == pytest.approx(3, rel=0.012)
    assert fit.mean * series.unit == pytest.approx(values.mean())
    assert fit.std * series.unit == pytest.approx(values.std())


def test_split_deviance_is_that_of_two_separate_fits():
    series, places = Series.of(louder()), range(790, 812)
    expected = [
        least_squares(series.values, 600, at, 1)[1] + least_squares(series.values, at, 900, 3)[1]
        for at in places
    ]
    assert model.split_deviance(series, (600, 900), places, (1, 3)) == pytest.approx(expected)


@pytest.mark.parametrize("length", [40, 59, 60, 137])
def test_scan_follows_its_formula(length):
    series, h, order = Series.of(ar([0.6], length)), 20, 2

    def deviance(start, stop):
        return least_squares(series.values, max(start, order), stop, order)[1]

    expected = np.full(length, np.nan)
    for t in range(h, length - h + 1):
        expected[t] = (deviance(t - h, t + h) - deviance(t - h, t) - deviance(t, t + h)) / (2 * h)
    exact = Series(series.values, series.indices, series.run, series.unit, floor=0)
    assert scan(exact, h, order) == pytest.approx(expected, nan_ok=True)


def test_a_loud_passage_does_not_disturb_the_scan_beside_it():
    quiet = ar([0.6], 2000)
    loud = quiet.copy()
    loud[:500] = loud[:500] * 1e9 + 1e12
    expected = scan(Series.of(quiet), 50, 4)[560:]
    assert scan(Series.of(loud), 50, 4)[560:] == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_peaks_are_the_highest_within_the_radius():
    curve = np.array([np.nan, 3, 0, 2, 0, 0, 1, 1, 0, 0, 0, 0, 0, 5, np.nan])
    assert peaks(curve, 2) == [1, 6, 13]


def test_lags_restart_after_a_gap():
    values = np.arange(100.0)
    values[[40, 70, 71]] = np.nan
    assert np.flatnonzero(Series.of(values).run == 0).tolist() == [0, 40, 69]


def test_only_long_gaps_restart_the_lags_where_gaps_are_common():
    values = np.arange(400.0)
    values[::2] = values[200:220] = np.nan
    assert np.flatnonzero(Series.of(values).run == 0).tolist() == [0, 100]


@pytest.mark.parametrize("freedom", [1, 2, 5, 30])
def test_log_tail_is_continuous_where_the_tail_underflows(freedom):
    assert model.log_chi2_tail(40, freedom) == pytest.approx(chi2.logsf(40, freedom))
    edge = chi2.isf(1e-303, freedom)
    assert model.log_chi2_tail(edge, freedom) == pytest.approx(math.log(1e-303), abs=1e-3)
