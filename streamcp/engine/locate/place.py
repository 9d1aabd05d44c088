"""Where exactly a change happened, and how sure that is.

The regime before is known well. The one after is known only from a few rows, picked for looking
different, so its parameters are integrated out for each possible place.
"""

import math

import numpy as np

from streamcp.engine.ar.model import errors, fit, row_weights, standardise
from streamcp.engine.ar.sums import factorise, lag_products
from streamcp.engine.kernels import entry, lean
from streamcp.engine.records import Floats, Place, Record, Runs

MARGIN = 6  # rows that either side keeps
REACH = 384  # how far from the first guess one pass looks
COVERED = 0.95


def locate(
    sides: Record, x: Floats, run: Runs, low: int, split: int, high: int, top: int, temper: float
) -> Place:
    """The posterior's median and shortest interval for a change near `split`.

    The two models in `sides` are left fitted to either side of the median.
    """
    edge = edge_of_constant(x, low, split, high)
    place, moved = edge or Place(split, split, split), 0 if edge else math.inf
    for attempt in range(4):
        fit(sides[0], x, run, low, place.split, top)
        fit(sides[1], x, run, place.split, high, top)
        if attempt == 3 or moved <= max(4, (high - split) // 16):
            break
        split = place.split
        reach = min(4 * (high - split), 2 * (split - low), REACH)
        first, last = max(low + MARGIN, split - reach), min(high - MARGIN, split + reach)
        if first >= last:
            break
        scores = log_likelihoods(sides, x, run, max(low, first - REACH), first, split, last, high)
        place = Place(*(first + at for at in summarise(scores, temper)))
        moved = abs(place.split - split)
    return place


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


def edge_of_constant(x: Floats, low: int, split: int, high: int) -> Place | None:
    """Where the signal stopped or started moving, if one side of the split is mostly constant.

    The more often the other side repeats a value, the less sure that place is.
    """
    if x[high - 1] != x[high - 2] and x[low] != x[low + 1]:
        return None
    moves = low + 1 + np.flatnonzero(x[low + 1 : high] != x[low : high - 1])
    if not len(moves):
        return None
    first, last = int(moves[0]), int(moves[-1])
    doubt = int(math.log(1 - COVERED) / math.log(1 - len(moves) / (last - first + 1.01)))
    if first - low >= max(0.75 * (split - low), MARGIN, 3 * doubt) and high - first >= 2:
        return Place(max(first - doubt, low + 1), first, first)
    if high - last >= max((high - split) / 2, MARGIN, 3 * doubt) and last - low >= MARGIN:
        # A sensor that sticks repeats its last good value, and no one can say which that was.
        return Place(last, last, min(last + 1 + doubt, high - 2))
    return None


@entry
def log_likelihoods(
    sides: Record, x: Floats, run: Runs, low: int, first: int, split: int, last: int, high: int
) -> Floats:
    """Of a change at each place from `first` to `last`, against no change."""
    before, after = sides[0], sides[1]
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
    found, terms, rows = np.empty(last - first + 1), np.ones(order + 2), 0.0
    for t in range(high - low - 1, first - low - 1, -1):
        for lag in range(1, order + 1):
            terms[lag] = min(max(y[t + order - lag], -1e9), 1e9)
        terms[-1] = error[t]
        for i in range(order + 2):
            for j in range(i + 1):
                sums[i, j] += weights[t] * terms[i] * terms[j] * (1 + 1e-11 * (i == j))
        sums[-1, -1] += weights[t] * before.floor / noise
        rows += weights[t]
        if low + t <= last:
            marginal = any_change(factorise(sums), prior, sums[-1, -1], rows, ratio)
            found[low + t - first] = marginal * math.sqrt(2 / (kurtosis - 1))
    return found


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


@lean
def any_change(factor: Floats, prior: Floats, squares: float, rows: float, ratio: float) -> float:
    """The log marginal likelihood that the noise, the level, the model or all of them are new.

    `squares` is what the old regime leaves unexplained, and `ratio` a guess at the new noise.
    """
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
