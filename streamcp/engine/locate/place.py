"""Where exactly a change happened, and how sure that is.

The regime before is known well. The one after is known only from a few rows, picked for looking
different, so its parameters are integrated out for each possible place.
"""

import math

import numpy as np

from streamcp.engine.ar.model import errors, fit, row_weights, standardise
from streamcp.engine.ar.sums import factorise, lag_products
from streamcp.engine.kernels import entry, kernel, lean, lean_entry, long_entry
from streamcp.engine.records import Floats, Record, Runs

MARGIN = 6  # rows that either side keeps
REACH = 384  # how far from the first guess one pass looks
COVERED = 0.95
STRIDE = 12  # places between those that are tried first
UNLIKELY = 12.0  # the log of the posterior, below its peak, that rules a place out


@long_entry
def locate(
    old: Record,
    new: Record,
    x: Floats,
    run: Runs,
    low: int,
    split: int,
    high: int,
    top: int,
    temper: float,
) -> tuple[int, int, int]:
    """The posterior's median for a change near `split`, between the ends of its shortest interval.

    The two models are left fitted to either side of the median.
    """
    lowest, middle, highest = edge_of_constant(x, low, split, high)
    moved = 0 if middle else high
    if not middle:
        lowest = middle = highest = split
    for attempt in range(4):
        fit(old, x, run, low, middle, top)
        fit(new, x, run, middle, high, top)
        if attempt == 3 or moved <= max(4, (high - split) // 16):
            break
        split = middle
        reach = min(4 * (high - split), 2 * (split - low), REACH)
        first, last = max(low + MARGIN, split - reach), min(high - MARGIN, split + reach)
        if first >= last:
            break
        start = max(low, first - REACH)
        scores = log_likelihoods(
            old, new, x, run, start, first, split, last, high, UNLIKELY / temper
        )
        lowest, middle, highest = summarise(scores, temper)
        lowest, middle, highest = first + lowest, first + middle, first + highest
        moved = abs(middle - split)
    return lowest, middle, highest


@entry
def summarise(scores: Floats, temper: float) -> tuple[int, int, int]:
    """The posterior's median, between the ends of the shortest stretch that covers enough."""
    best, below = -math.inf, np.zeros(len(scores) + 1)
    for at in range(len(scores)):
        best = max(best, scores[at])
    for at in range(len(scores)):
        below[at + 1] = below[at] + math.exp(temper * (scores[at] - best))
    total, start, middle = below[-1], 0, 0
    lowest, highest, held = 0, len(scores) - 1, 0.0
    for at in range(len(scores)):
        middle += below[at + 1] < total / 2
        while below[at + 1] - below[start + 1] >= COVERED * total:
            start += 1
        mass, spared = below[at + 1] - below[start], highest - lowest - (at - start)
        if mass >= COVERED * total and (spared > 0 or (spared == 0 and mass > held)):
            lowest, highest, held = start, at, mass
    return lowest, middle, highest


@lean_entry
def edge_of_constant(x: Floats, low: int, split: int, high: int) -> tuple[int, int, int]:
    """Where the signal stopped or started moving, if one side of the split is mostly constant.

    The more often the other side repeats a value, the less sure that place is. It is 0 if none.
    """
    if x[high - 1] != x[high - 2] and x[low] != x[low + 1]:
        return 0, 0, 0
    moves = first = last = 0
    for t in range(low + 1, high):
        if x[t] != x[t - 1]:
            moves, first, last = moves + 1, first or t, t
    if not moves:
        return 0, 0, 0
    doubt = int(math.log(1 - COVERED) / math.log(1 - moves / (last - first + 1.01)))
    if first - low >= max(0.75 * (split - low), MARGIN, 3 * doubt) and high - first >= 2:
        return max(first - doubt, low + 1), first, first
    if high - last >= max((high - split) / 2, MARGIN, 3 * doubt) and last - low >= MARGIN:
        # A sensor that sticks repeats its last good value, and no one can say which that was.
        return last, last, min(last + 1 + doubt, high - 2)
    return 0, 0, 0


@entry
def log_likelihoods(
    before: Record,
    after: Record,
    x: Floats,
    run: Runs,
    low: int,
    first: int,
    split: int,
    last: int,
    high: int,
    within: float,
) -> Floats:
    """Of a change at each place from `first` to `last`, against no change.

    Places that are plainly not `within` this much of the best are given minus infinity.
    """
    order = min(max(before.order, after.order, 1), low)
    samples, runs = x[low - order : high], run[low:high]
    y = standardise(before, samples)
    error = errors(before, y, order)
    weights = row_weights(before, error, runs, order)
    later = row_weights(after, errors(after, standardise(after, samples), order), runs, order)
    for t in range(len(weights)):
        # Only a row that surprises both regimes is an outlier, unless it is the step between them.
        value = samples[t + order]
        arrived = abs(value - after.centre) / after.unit < 4 < abs(y[t + order]) - 4
        weights[t] = min(
            1.25 * max(weights[t], later[t], 1.0 * (arrived and runs[t] >= order)), 1.0
        )
    noise, kurtosis = moments(error[: split - low], weights, before.floor)
    for t in range(len(error)):
        error[t] = min(max(error[t] / math.sqrt(noise), -1e9), 1e9)

    # One row's worth of the regime before is the prior for the one after.
    sums = lag_products(y, weights[: split - low], order, before.floor + 1e-9)
    for i in range(order + 2):
        for j in range(i + 1):
            sums[i, j] *= (i <= order) / (split - low)
    sums[0, 0] += 1e-9
    prior = factorise(sums)
    ratio = min(after.unit * after.size / (before.unit * before.size), 1.0) ** 2
    # Places are tried a stride apart, and then singly where the change may lie. For that, the sums
    # are kept as they stood at each stride.
    found, end = np.empty(last - first + 1), last - low
    strides, scale = (last - first) // STRIDE + 1, math.sqrt(2 / (kurtosis - 1))
    kept, best, floor = np.empty((strides, order + 2, order + 2)), -math.inf, before.floor / noise
    for t in range(len(y)):
        y[t] = min(max(y[t], -1e9), 1e9)
    unweighted, terms = sums[0, 0], np.ones(order + 2)
    for t in range(high - low - 1, first - low - 1, -1):
        add_row(sums, terms, y[t : t + order], error[t], weights[t], floor)
        if t <= end and (end - t) % STRIDE == 0:
            copy(sums, kept[(end - t) // STRIDE])
            found[low + t - first] = scale * any_change(sums, prior, unweighted, ratio)
            best = max(best, found[low + t - first])
    for stride in range(strides):
        top, sums = last - first - stride * STRIDE, kept[stride]
        higher = max(found[top], found[top - STRIDE]) if top >= STRIDE else best
        for at in range(top - 1, max(top - STRIDE, -1), -1):
            found[at], t = -math.inf, first - low + at
            if higher > best - within:
                add_row(sums, terms, y[t : t + order], error[t], weights[t], floor)
                found[at] = scale * any_change(sums, prior, unweighted, ratio)
    return found


@lean
def add_row(
    sums: Floats, terms: Floats, lags: Floats, error: float, weight: float, floor: float
) -> None:
    for lag in range(len(lags)):
        terms[len(lags) - lag] = lags[lag]
    terms[-1] = error
    for i in range(len(terms)):
        weighted = weight * terms[i]
        for j in range(i):
            sums[i, j] += weighted * terms[j]
        sums[i, i] += weighted * terms[i] * (1 + 1e-11)
    sums[-1, -1] += weight * floor


@lean
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@lean
def moments(error: Floats, weights: Floats, floor: float) -> tuple[float, float]:
    """The errors' variance, and their kurtosis if that is above a Gaussian's."""
    rows = second = fourth = 0.0
    for t in range(len(error)):
        square = weights[t] * error[t] * error[t]
        rows += weights[t]
        second += square
        fourth += (square + floor) ** 2
    noise = floor + second / max(rows, 1.0)
    return noise, max(fourth / max(rows, 1.0) / noise**2, 3.0)


@kernel
def any_change(sums: Floats, prior: Floats, prior_rows: float, ratio: float) -> float:
    """The log marginal likelihood that the noise, the level, the model or all of them are new.

    The sums are of the old regime's errors, and `ratio` is a guess at the new noise.
    """
    factor, squares, rows = factorise(sums), sums[-1, -1], max(sums[0, 0] - prior_rows, 0.0)
    growth, explained = 1.0, 0.0
    for j in range(len(factor) - 1):
        growth *= factor[j, j] / prior[j, j]
        explained += factor[-1, j] * factor[-1, j]
    cost = math.log(min(growth, 1e300))
    half = (rows + 1) / 2  # Stirling's series stands in for the logarithm of its gamma function
    gamma = (half - 0.5) * math.log(half) - half + 1 / (12 * half) + 0.5 * math.log(ratio + 1e-300)
    noise = squares / 2 + gamma - half * math.log((ratio + squares) / 2 + 1e-300)
    level = factor[-1, 0] ** 2 / 2 - math.log(factor[0, 0] / prior[0, 0])
    model = explained / 2 - cost
    both = squares / 2 + gamma - half * math.log((ratio + factor[-1, -1] ** 2) / 2) - cost
    best, total = max(noise, level, model, both), 0.0
    for hypothesis in (noise, level, model, both):
        total += math.exp(hypothesis - best)
    return float(best + math.log(total))
