"""Find the period of a cycle that the regime's model doesn't explain."""

import math

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from streamcp.engine.ar.sums import sum_of
from streamcp.engine.detect.breaks import centre
from streamcp.engine.kernels import entry, kernel, lean, long_entry
from streamcp.engine.records import TICK, Floats
from streamcp.engine.vectors import add_product, load, ones_in, spread, total

BLOCK = 2 * TICK
LEAST_CYCLES = 3
SHORTEST_PERIOD = 40
WORD = 64  # bits

Words = NDArray[np.uint64]


@long_entry
def strict_period(error: Floats) -> int:
    """The period of a pattern that repeats to the sample, from a model's errors; or 0.

    A period shorter than SHORTEST_PERIOD is found as a multiple.
    """
    n = len(error)
    longest = int(n / 2.5)
    if longest <= SHORTEST_PERIOD:
        return 0
    # Only signs are kept, so that a change of variance can't pass for a pattern.
    peaks, found = np.zeros(longest + 1), np.empty(longest + 1)
    for signed in (error, above_nearby(error)):
        if sign_correlations(signed, found):
            usual = 0.0
            for lag in range(1, len(found)):
                usual += found[lag]
                peaks[lag] = max(peaks[lag], found[lag] - max(usual / lag, 0.0))
    clear = np.zeros(len(peaks))
    for lag in range(SHORTEST_PERIOD, len(peaks)):
        if peaks[lag] > 0.1:
            height = peaks[lag] * math.sqrt(n - lag)
            echoed = at_double(peaks, lag) * math.sqrt(n - 2 * lag) > 3
            clear[lag] = peaks[lag] * (height > 8 or (height > 5 and echoed))
    return first_peak(peaks, clear)


@kernel
def above_nearby(error: Floats) -> Floats:
    """By how much each error's size passes most of the mean size around it."""
    n, nearby = len(error), 0.0
    excess = np.empty(n)
    for t in range(BLOCK):
        nearby += abs(error[t])
    for t in range(n):
        entering = abs(error[t + BLOCK]) if t + BLOCK < n else 0.0
        nearby += entering - (abs(error[t - BLOCK - 1]) if t > BLOCK else 0.0)
        excess[t] = abs(error[t]) - nearby * (0.85 / (2 * BLOCK + 1))
    return excess


@kernel
def sign_correlations(series: Floats, found: Floats) -> bool:
    """Fill in the correlation of the series' signs at each lag, unless they seldom turn.

    Between constants, one coincidence would be a peak.
    """
    n = len(series)
    bits, later = np.zeros(n // WORD + 2, uint64), np.zeros(n // WORD + 2, uint64)
    for word in range(-(-n // WORD)):
        part, packed = series[word * WORD : (word + 1) * WORD], uint64(0)
        for t in range(len(part)):
            packed |= uint64(part[t] > 0) << uint64(t)
        bits[word] = packed
    for shift in range(WORD):
        for word in range(len(bits) - 1):
            carried = bits[word + 1] << uint64(1) << uint64(WORD - 1 - shift)
            later[word] = bits[word] >> uint64(shift) | carried
        for lag in range(shift, len(found), WORD):
            found[lag] = unlike(bits, later[lag // WORD :], n - lag)
        if shift == 1 and found[1] < n / BLOCK:
            return False
    mean = 2 * unlike(bits, np.zeros(len(bits), uint64), n) / n - 1
    both = 2 * n * mean  # the sum of the signs that have a partner, from either end
    for lag in range(len(found)):
        products = n - lag - 2 * found[lag] - mean * both
        found[lag] = (products / (n - lag) + mean * mean) / (1 - mean * mean + 1e-12)
        both -= 2 * ((series[lag] > 0) + (series[n - 1 - lag] > 0) - 1)
    return True


@lean
def unlike(first: Words, second: Words, count: int) -> int:
    """How many of the first `count` bits differ."""
    whole, rest = count // WORD, (uint64(1) << uint64(count % WORD)) - uint64(1)
    found = ones_in((first[whole] ^ second[whole]) & rest)
    for word in range(whole):
        found += ones_in(first[word] ^ second[word])
    return int(found)


@entry
def loose_period(y: Floats, leniency: float) -> int:
    """The period of a slow swing in level or activity that keeps its pace roughly; or 0.

    The samples are overwritten.
    """
    count = len(y) // BLOCK
    if count < 4 * LEAST_CYCLES:
        return 0
    centre(y)
    series, lags = block_features(y[len(y) - count * BLOCK :]), count // LEAST_CYCLES + 1
    found = np.empty(lags)
    for length, least in ((count, 4.0), (count - 2, 5.5)):  # as they are, and then smoothed
        peaks, clear = np.zeros(lags), np.zeros(lags)
        for feature in range(2, -1, -1):
            values, swung = series[feature], False
            for t in range(length if length < count else 0):
                values[t] += 2 * values[t + 1] + values[t + 2]
            correlations(values[:length], found)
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
    """Each block's level, and the logarithms of its variance and of its mean squared step."""
    count = len(y) // BLOCK
    series = np.empty((3, count))
    for block in range(count):
        at = block * BLOCK
        early, late = load(y, at), load(y, at + TICK)
        mean = total(early + late) / BLOCK
        first, second = load(y, at + 1) - early, late - load(y, at + TICK - 1)
        early, late, shared = early - mean, late - mean, y[at + TICK] - y[at + TICK - 1]
        series[0, block] = min(max(mean, -3.0), 3.0)
        series[1, block] = total(early * early + late * late) / BLOCK
        series[2, block] = (total(first * first + second * second) - shared * shared) / (BLOCK - 1)
    for feature in (1, 2):
        values = series[feature]
        floor = 0.05 * sum_of(values) / count + 1e-300
        for block in range(count):
            values[block] = math.log(values[block] + floor)
    return series


@kernel
def correlations(values: Floats, found: Floats) -> None:
    """Fill in the series' correlation with itself at each lag."""
    n, mean = len(values), sum_of(values) / len(values)
    centred = np.zeros(n + 3 * TICK)
    for t in range(n):
        centred[t] = values[t] - mean
    for lag in range(len(found)):
        even = odd = spread(0.0)
        for at in range(0, n - lag, 2 * TICK):
            even = add_product(even, load(centred, at), load(centred, at + lag))
            odd = add_product(odd, load(centred, at + TICK), load(centred, at + TICK + lag))
        found[lag] = total(even + odd) / (n - lag)
    gain = 1 / (found[0] + 1e-12)
    for lag in range(len(found)):
        found[lag] *= gain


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
