"""How likely a change is at each place, eight places at a time.

The regime before is known well. The one after is known only from a few rows, picked for looking
different, so its parameters are integrated out for each possible place.
"""

import math

import numpy as np

from streamcp.engine.ar.model import find_errors, weigh_rows
from streamcp.engine.ar.sums import lag_products, lagged
from streamcp.engine.elementary import exponential, logarithm
from streamcp.engine.kernels import entry, hot, kernel, lean
from streamcp.engine.records import TICK, Floats, Record, Runs
from streamcp.engine.vectors import (
    Lanes,
    add_product,
    add_up,
    greater,
    lane,
    largest,
    lesser,
    load,
    room,
    spread,
    square,
    store,
    sums_from,
)

FARTHEST = 1e9  # units, so that a product of pivots stays finite
# The cost grows with the cube of the lags. Where the noise changes this much, few of them matter.
PLAIN_NOISE, FEW_LAGS = 1.5, 3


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

    Going back from `split`, it stops at places that are not `within` this much of the best. Those
    before them are given minus infinity.
    """
    order = min(max(before.order, after.order, 1), low)
    samples, runs = x[low - order : high], run[low:high]
    y, error, weights = room(len(samples)), room(len(runs)), room(len(runs))
    weigh_rows(before, samples, runs, y, weights)
    find_errors(before, y, error)
    forgive_rows(after, samples, runs, y, weights)
    noise, kurtosis = moments(error[: split - low], weights, before.floor)
    ratio = after.unit * after.size / (before.unit * before.size)
    if not 1 / PLAIN_NOISE < ratio < PLAIN_NOISE and order > FEW_LAGS:
        y, order = y[order - FEW_LAGS :], FEW_LAGS

    # One row's worth of the regime before is the prior for the one after.
    prior = square(order + 2)
    lag_products(y, weights[: split - low], before.floor + 1e-9, prior)
    sums, work = np.empty((order + 2, order + 2, TICK)), np.empty((order + 2, order + 2, TICK))
    for i in range(order + 2):
        for j in range(i + 1):
            share = prior[i, j] * (i <= order) / (split - low) + 1e-9 * (i == 0)
            store(sums, cell(sums, i, j), share)
    prior_rows, (prior_volume, _) = sums[0, 0, 0], eliminate(sums, work, spread(0.0))

    terms = terms_of(y[first - low :], error[first - low :], weights[first - low :], noise)
    ratio = min(ratio, 1.0) ** 2 + 1e-300
    found, scale, best = np.empty(terms.shape[1]), math.sqrt(2 / (kurtosis - 1)), -math.inf
    start = len(found) - (high - first)  # the column of the row at `first`
    for at in range(len(found)):
        found[at] = -math.inf
    for at in range(len(found) - TICK, -1, -TICK):
        add_rows(sums, terms, at)
        if at <= start + last - first:
            scores = any_change(sums, work, prior_rows, prior_volume, before.floor / noise, ratio)
            store(found, at, scores * scale)
            highest = scale * largest(scores)
            if at < start + split - first and highest < best - within:
                break
            best = max(best, highest if at + TICK <= start + last - first + 1 else best)
    return found[start : start + last - first + 1]


@kernel
def forgive_rows(after: Record, samples: Floats, run: Runs, y: Floats, weights: Floats) -> None:
    """Only a row that surprises both regimes is an outlier, unless it is the step between them."""
    order, later, others = len(y) - len(run), room(len(y)), room(len(run))
    weigh_rows(after, samples, run, later, others)
    old, new = y[order:], later[order:]
    for t in range(len(weights)):
        arrived = (abs(new[t]) < 4) & (abs(old[t]) > 8) & (run[t] >= order)
        weights[t] = min(1.25 * max(weights[t], others[t], 1.0 * arrived), 1.0)


@lean
def moments(error: Floats, weights: Floats, floor: float) -> tuple[float, float]:
    """The errors' variance, and their kurtosis if that is above a Gaussian's."""
    rows = second = fourth = 0.0
    for t in range(len(error)):
        energy = weights[t] * error[t] * error[t]
        rows, second = add_up(rows, weights[t]), add_up(second, energy)
        fourth = add_up(fourth, (energy + floor) * (energy + floor))
    noise = floor + second / max(rows, 1.0)
    return noise, max(fourth / max(rows, 1.0) / noise**2, 3.0)


@kernel
def terms_of(y: Floats, error: Floats, weights: Floats, noise: float) -> Floats:
    """A row each for the weights, the lags and the errors, filled out in front to whole ticks."""
    order, spare = len(y) - len(error), -len(error) % TICK
    terms = np.empty((order + 2, spare + len(error)))
    for i in range(order + 2):
        given = weights if i == 0 else y[lagged(i, order) :] if i <= order else error
        row, gain = terms[i, spare:], 1.0 if i <= order else 1 / math.sqrt(noise)
        store(terms, i * terms.shape[1], 0.0)
        for t in range(len(error)):
            row[t] = min(max(given[t] * gain, -FARTHEST), FARTHEST)
    return terms


@hot
def cell(sums: Floats, i: int, j: int) -> int:
    return (i * len(sums) + j) * TICK


@lean
def add_rows(sums: Floats, terms: Floats, at: int) -> None:
    """Go a tick further back. Each lane then holds the sums from its own row to the end."""
    length = terms.shape[1]
    for i in range(len(sums)):
        weighted = load(terms, at) * load(terms, i * length + at) if i else load(terms, at)
        for j in range(i + 1):
            products = weighted * load(terms, j * length + at) if j else weighted
            store(
                sums, cell(sums, i, j), sums_from(products) + lane(load(sums, cell(sums, i, j)), 0)
            )


@lean
def eliminate(sums: Floats, work: Floats, blur: Lanes) -> tuple[Lanes, Lanes]:
    """The logarithm of the regressors' volume, and what they leave of the errors with `blur`."""
    size, volume, pivot = len(sums), spread(1.0), spread(0.0)
    for j in range(size):
        diagonal = load(sums, cell(sums, j, j)) * (1 + 1e-11) + blur * (j == size - 1)
        pivot = greater(diagonal - shared(work, j, j), diagonal * 1e-13 + 1e-200)
        if j < size - 1:
            volume, gain = greater(lesser(volume * pivot, 1e250), 1e-250), 1.0 / pivot
            for i in range(j + 1, size):
                rest = load(sums, cell(sums, i, j)) - shared(work, i, j)
                store(work, cell(work, i, j), rest)
                store(work, cell(work, j, i), rest * gain)
    return logarithm(volume) / 2.0, pivot


@hot
def shared(work: Floats, i: int, j: int) -> Lanes:
    found = spread(0.0)
    for k in range(j):
        found = add_product(found, load(work, cell(work, i, k)), load(work, cell(work, k, j)))
    return found


@lean
def any_change(
    sums: Floats, work: Floats, prior_rows: float, prior_volume: Lanes, floor: float, ratio: float
) -> Lanes:
    """The log marginal likelihood that the noise, the level, the model or all of them are new.

    The sums are of the old regime's errors, and `ratio` is a guess at the new noise.
    """
    weight, errors = load(sums, 0), len(sums) - 1
    rows, summed = greater(weight - prior_rows, 0.0), load(sums, cell(sums, errors, 0))
    squares = load(sums, cell(sums, errors, errors)) * (1 + 1e-11) + rows * floor
    volume, left = eliminate(sums, work, rows * floor)
    half, cost = (rows + 1.0) * 0.5, volume - prior_volume
    # Stirling's series stands in for the logarithm of the gamma function.
    gamma = (half - 0.5) * logarithm(half) - half + (1 / 12) / half + 0.5 * math.log(ratio)
    noise = squares * 0.5 + gamma - half * logarithm((squares + ratio) * 0.5)
    level = (summed * summed / weight - logarithm(weight * (1 / prior_rows))) * 0.5
    model = (squares - left) * 0.5 - cost
    both = squares * 0.5 + gamma - half * logarithm((left + ratio) * 0.5) - cost
    best, total = greater(greater(noise, level), greater(model, both)), spread(0.0)
    for hypothesis in (noise, level, model, both):
        total = total + exponential(hypothesis - best)
    return best + logarithm(total)
