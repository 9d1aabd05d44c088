import numpy as np
import pytest
from scipy.signal import freqz

from streamcp.describe.findings import effect_between
from streamcp.describe.spectrum import (
    density,
    describe,
    frequencies,
    lag_one_correlation,
    log_shape,
    peak_frequency,
)
from streamcp.engine.findings import Side


def resonant(*peaks):
    poles = [radius * np.exp(sign * 2j * np.pi * at) for at, radius in peaks for sign in (1, -1)]
    return (-np.poly(poles)[1:]).tolist()


def shape_distance(before, after):
    return effect_between(Side(0, 1, 1, tuple(before)), Side(0, 1, 1, tuple(after)))["spectrum"]


def power(ar, at):
    return np.abs(freqz([1], [1, *(-c for c in ar)], at, fs=1)[1]) ** 2


@pytest.mark.parametrize("ar", [[], [0.9], [-0.5], resonant((0.1, 0.9), (0.3, 0.8))])
def test_the_spectrum_is_the_filters_response_scaled_to_the_variance(ar):
    np.testing.assert_allclose(np.exp(log_shape(ar)), power(ar, frequencies()), rtol=1e-6)
    found = np.trapezoid(density(describe(0, 3, ar, None)), frequencies())
    assert found == pytest.approx(9, rel=0.03)


@pytest.mark.parametrize("at", [0.01, 0.0731, 0.25, 0.48])
def test_the_peak_is_the_highest_point(at):
    ar, fine = resonant((at, 0.98)), np.linspace(0, 0.5, 50_001)
    assert peak_frequency(ar) == pytest.approx(fine[power(ar, fine).argmax()], abs=1e-4)
    assert describe(0, 1, ar, 200).peak_hz == 200 * peak_frequency(ar)


def test_the_stronger_of_two_peaks_wins():
    assert peak_frequency(resonant((0.1, 0.8), (0.3, 0.99))) == pytest.approx(0.3, abs=0.002)


@pytest.mark.parametrize("ar", [[], [0.99], [-0.99], [1.0, 0.0], [0.5, 0.3], resonant((0.2, 0.2))])
def test_a_slope_or_a_ripple_is_no_peak(ar):
    regime = describe(0, 1, ar, 100)
    assert regime.peak_frequency is regime.peak_hz is None


def test_the_distance_between_shapes():
    assert shape_distance([0.5], [0.5, 0]) == 0
    # The log spectrum of an AR(1) has cosine coefficients 2 a^k / k.
    k = np.arange(1, 200)
    expected = np.sqrt(2 * np.sum(((0.7**k - (-0.2) ** k) / k) ** 2))
    assert shape_distance([0.7], [-0.2]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("ar", "expected"), [([], 0), ([-0.6], -0.6), ([0.9, -0.5], 0.6)])
def test_lag_one_correlation(ar, expected):
    assert lag_one_correlation(ar) == pytest.approx(expected, abs=0.005)
