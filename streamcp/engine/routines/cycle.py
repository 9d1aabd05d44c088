"""Find a slow swing in level or activity that keeps its pace roughly."""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.arrays import sum_of
from streamcp.engine.elementary import logarithm
from streamcp.engine.kernels import entry, kernel, lean
from streamcp.engine.records import TICK, Floats
from streamcp.engine.vectors import COUNTING, add_product, lane, load, spread, store, totals

BLOCK = 2 * TICK
LEAST_CYCLES = 3


@entry
def loose_period(y: Floats, leniency: float) -> int:
    """The period, or 0. The samples are in a model's units."""
    count = len(y) // BLOCK
    if count < 4 * LEAST_CYCLES:
        return 0
    series, lags = block_features(y[len(y) - count * BLOCK :]), count // LEAST_CYCLES + 1
    products, found = covariances(series, count, lags + 2), np.empty(lags)
    for side, least in ((0.0, 4.0), (1.0, 5.5)):  # as they are, and then smoothed
        peaks, clear = np.zeros(lags), np.zeros(lags)
        for feature in range(2, -1, -1):
            correlations(products[feature], side, found)
            swung = False
            for lag in range(lags):
                swung |= found[lag] < -0.05
                peaks[lag] = max(peaks[lag], found[lag] * swung)
        for lag in range(3, lags):
            # A wave is as active in its trough as half a period later, but its level differs.
            if peaks[lag] > 0.3 and found[lag] > -0.4:
                # The fewer cycles there are to see, the more alike they must be.
                chance = max(1.65 / math.sqrt(count / lag - 2), least / math.sqrt(count))
                needed = math.tanh(leniency * chance)
                echoed = at_double(peaks, lag) > 0.6 * needed or 2 * lag >= lags - 1
                clear[lag] = peaks[lag] * (peaks[lag] > needed and echoed)
        period = first_peak(peaks, clear)
        if period:
            return BLOCK * period
    return 0


@kernel
def block_features(y: Floats) -> Floats:
    """Each block's level, and the logarithms of its variance and of its mean squared step.

    Each of the three is given about its own mean, and is followed by two ticks or more of zeros.
    """
    count = len(y) // BLOCK
    series = np.zeros((3, count + 3 * TICK))
    for block in range(count):
        at = block * BLOCK
        early, late = load(y, at) - y[at], load(y, at + TICK) - y[at]
        first, second = load(y, at + 1) - load(y, at), load(y, at + TICK) - load(y, at + TICK - 1)
        sums = totals((early + late, early * early + late * late, first * first + second * second))
        shift, shared = lane(sums, 0) / BLOCK, y[at + TICK] - y[at + TICK - 1]
        series[0, block] = min(max(y[at] + shift, -3.0), 3.0)
        series[1, block] = lane(sums, 1) / BLOCK - shift * shift
        series[2, block] = (lane(sums, 2) - shared * shared) * (1 / (BLOCK - 1))
    for feature in range(3):
        values = series[feature]
        floor = 0.05 * sum_of(values) / count + 1e-300
        for at in range(0, count if feature else 0, TICK):
            store(values, at, logarithm(load(values, at) + floor))
        store(values, count, 0.0)
        mean = sum_of(values) / count
        for block in range(count):
            values[block] -= mean
    return series


@kernel
def covariances(series: Floats, count: int, lags: int) -> Floats:
    """The mean product of each of `block_features` with itself, at each lag."""
    found = np.empty((len(series), lags + 3))
    for feature in range(len(series)):
        values = series[feature]
        for lag in range(0, lags, 4):
            a = b = c = d = spread(0.0)
            for at in range(0, count - lag, TICK):
                here, there = load(values, at), at + lag
                a = add_product(a, here, load(values, there))
                b = add_product(b, here, load(values, there + 1))
                c = add_product(c, here, load(values, there + 2))
                d = add_product(d, here, load(values, there + 3))
            sums = totals((a, b, c, d)) / (count - lag + 1 - load(COUNTING, 0))
            for i in range(4):
                found[feature, lag + i] = lane(sums, i)
    return found


@lean
def correlations(covariance: Floats, side: float, found: Floats) -> None:
    """Fill in those of the series once each value has `side` halves of both neighbours added."""
    near, far, own = side, side * side / 4, 1 + side * side / 2
    gain = 1 / (own * covariance[0] + 2 * near * covariance[1] + 2 * far * covariance[2] + 1e-12)
    for lag in range(len(found)):
        beside = covariance[uint64(abs(lag - 1))] + covariance[uint64(lag + 1)]
        beyond = covariance[uint64(abs(lag - 2))] + covariance[uint64(lag + 2)]
        found[lag] = (own * covariance[lag] + near * beside + far * beyond) * gain


@lean
def at_double(heights: Floats, lag: int) -> float:
    """The height at or beside twice a lag, or 0 past the last."""
    found = 0.0
    for at in range(2 * lag - 1, min(2 * lag + 2, len(heights))):
        found = max(found, heights[at])
    return found


@lean
def first_peak(heights: Floats, clear: Floats) -> int:
    """The top of the first hill that is nearly as clear as the clearest; or 0."""
    best, at = 0.0, 0
    for lag in range(len(clear)):
        best = max(best, clear[lag])
    while best and clear[at] <= 0.7 * best:
        at += 1
    while best and at + 1 < len(heights) and heights[at + 1] > heights[at]:
        at += 1
    return at
