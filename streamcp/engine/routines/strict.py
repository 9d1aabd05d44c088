"""Find a pattern that repeats to the sample, in the signs of a model's errors."""

import math

import numpy as np
from numpy import uint8, uint64

from streamcp.engine.kernels import entry, hot, kernel, lean
from streamcp.engine.records import TICK, Floats, Runs
from streamcp.engine.routines.cycle import BLOCK, at_double, first_peak
from streamcp.engine.vectors import BITS, lane, load, magnitude, signs, store, sums_from, unlike

Bits = Runs

SHORTEST_PERIOD = 40
HINT = 0.13  # the correlation over the latest BITS samples that earns a look at all of them
FAINTEST = 3.8  # standard errors, by which a lag must then stand out; a peak needs 5


@entry
def strict_period(error: Floats) -> int:
    """The period, or 0. One that is shorter than SHORTEST_PERIOD is found as a multiple."""
    error = error[len(error) % TICK :]
    n = len(error)
    longest = int(n / 2.5)
    if longest <= SHORTEST_PERIOD:
        return 0
    # Only signs are kept, so that a change of variance can't pass for a pattern.
    peaks, found, looked = np.zeros(longest + 1), np.empty(longest + 1), False
    for signed in (error, above_nearby(error)):
        bits = signs_of(signed)
        if may_repeat(bits, n, longest):
            sign_correlations(bits, n, found)
            usual, looked = 0.0, True
            for lag in range(1, len(found)):
                usual += found[lag]
                peaks[lag] = max(peaks[lag], found[lag] - max(usual / lag, 0.0))
    if not looked:
        return 0
    clear = np.zeros(len(peaks))
    for lag in range(SHORTEST_PERIOD, len(peaks)):
        if peaks[lag] > 0.1:
            height = peaks[lag] * math.sqrt(n - lag)
            echoed = at_double(peaks, lag) * math.sqrt(n - 2 * lag) > 3
            clear[lag] = peaks[lag] * (height > 8 or (height > 5 and echoed))
    return first_peak(peaks, clear)


@kernel
def above_nearby(error: Floats) -> Floats:
    """By how much each error's size passes most of the mean size around it, for whole ticks."""
    n, later = len(error), 0.0
    tails, excess = np.empty(n + 2 * BLOCK + TICK), np.empty(n)
    for at in range(len(tails) - TICK, -1, -TICK):
        store(tails, at, later)
        if BLOCK <= at < n + BLOCK:
            sizes = sums_from(magnitude(load(error, at - BLOCK)))
            store(tails, at, sizes + later)
            later += lane(sizes, 0)
    for at in range(0, n, TICK):
        nearby = load(tails, at) - load(tails, at + 2 * BLOCK + 1)
        store(excess, at, magnitude(load(error, at)) - nearby * (0.85 / (2 * BLOCK + 1)))
    return excess


@kernel
def signs_of(series: Floats) -> Bits:
    """A bit for each value above 0, from the latest back. Row r lacks the first r of them."""
    ticks = len(series) // TICK
    bits = np.zeros((TICK, 2 * ticks + BITS // TICK), uint8)
    whole, later = bits[0], bits[0, 1:]
    for tick in range(ticks):
        whole[tick] = signs(load(series, len(series) - TICK * (tick + 1)))
    for shift in range(1, TICK):
        row = bits[shift]
        for tick in range(ticks):
            row[tick] = np.uint16(whole[tick] | later[tick] << TICK) >> np.uint16(shift & 7)
    return bits


@hot
def from_lag(bits: Bits, lag: int) -> int:
    return int((lag & 7) * bits.shape[1] + (lag >> 3))


@hot
def differing(bits: Bits, n: int, start: int) -> int:
    """How many of the signs differ from those at `start`, where there are none past the oldest."""
    count = at = 0
    while at < n >> 3:
        count, at = count + unlike(bits, at, start + at), at + BITS // TICK
    return count


@lean
def may_repeat(bits: Bits, n: int, longest: int) -> bool:
    """Whether the signs often turn, and the latest are unusually like those at some lag.

    Between constants, one coincidence would be a peak.
    """
    if differing(bits, n, from_lag(bits, 1)) < n / BLOCK:
        return False
    if n - longest < BITS:
        return True
    share, so_far = differing(bits, BITS, bits.shape[1] - BITS // TICK) / BITS, 0
    fewer = int(2 * HINT * BITS * share * (1 - share))
    for lag in range(1, longest + 1):
        count = unlike(bits, 0, from_lag(bits, lag))
        so_far += count
        if (count + fewer) * lag < so_far and lag >= SHORTEST_PERIOD and stands_out(bits, n, lag):
            return True
    return False


@lean
def stands_out(bits: Bits, n: int, lag: int) -> bool:
    """Whether all the signs, and not only the latest, agree at a lag more than at some nearby."""
    whole, nearby = (n - lag) // BITS * BITS, 0.0
    for less in (11, 23, 37):
        nearby += differing(bits, whole, from_lag(bits, lag - less)) / 3
    needed = FAINTEST / math.sqrt(n - lag)
    return differing(bits, whole, from_lag(bits, lag)) < nearby * (1 - needed)


@lean
def sign_correlations(bits: Bits, n: int, found: Floats) -> None:
    """Fill in the correlation of the signs at each lag."""
    mean = 2 * differing(bits, n, n // TICK) / n - 1
    gain, latest, oldest = 1 / (1 - mean * mean + 1e-12), 0, 0  # ones at the ends, with no partner
    for lag in range(len(found)):
        products = n - lag - 2 * (differing(bits, n, from_lag(bits, lag)) - oldest)
        found[lag] = products - 2 * mean * (n * mean + lag - latest - oldest)
        latest += bit(bits, lag)
        oldest += bit(bits, n - 1 - lag)
    for lag in range(len(found)):
        found[lag] = (found[lag] / np.int32(n - lag) + mean * mean) * gain


@hot
def bit(bits: Bits, at: int) -> int:
    return int(bits[0, uint64(at >> 3)] >> (at & 7) & 1)
