import numpy as np
from scipy.signal import lfilter


def ar(coefficients, n, seed=0):
    shocks = np.random.default_rng(seed).normal(size=n)
    return lfilter([1], [1, *(-c for c in coefficients)], shocks)


def louder(seed=0):
    """The noise triples at sample 800, of 1,600."""
    return ar([0.5], 1600, seed) * np.repeat([1, 3], 800)


def least_squares(values, start, stop, order):
    """The slow, obvious fit to samples start to stop: its coefficients, and its deviance."""
    lags = [[1, *(values[t - lag] for lag in range(1, order + 1))] for t in range(start, stop)]
    weights = np.linalg.lstsq(lags, values[start:stop])[0]
    return weights, (stop - start) * np.log(np.mean((values[start:stop] - lags @ weights) ** 2))
