"""Where exactly a change happened, and how sure that is.

The regime before is known well. The one after is known only from a few rows, picked for looking
different, so its parameters are integrated out for each possible place.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcp.engine.model import errors, fit, row_weights, standardise
from streamcp.engine.state import Floats, Record, Runs

MARGIN = 6  # rows that either side keeps
REACH = 384  # how far from the first guess one pass looks
TAIL = 0.025


class Place(NamedTuple):
    lowest: int
    split: int
    highest: int


def locate(
    sides: Record, x: Floats, run: Runs, low: int, split: int, high: int, top: int, temper: float
) -> Place:
    """The posterior's median and outer quantiles for a change near `split`.

    The two models in `sides` are left fitted to either side of the median.
    """
    place, moved = Place(split, split, split), math.inf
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
        mass = np.cumsum(np.exp(temper * (scores - scores.max())))
        quantiles = np.searchsorted(mass, mass[-1] * np.array([TAIL, 0.5, 1 - TAIL]))
        place = Place(*(first + quantiles).tolist())
        moved = abs(place.split - split)
    return place


def log_likelihoods(
    sides: Record, x: Floats, run: Runs, low: int, first: int, split: int, last: int, high: int
) -> Floats:
    """Of a change at each place from `first` to `last`, against no change."""
    before, after = sides
    order = min(max(before["order"], after["order"], 1), low)
    samples, runs = x[low - order : high], run[low:high]
    y = standardise(before, samples)
    error = errors(before, y, order)
    later = errors(after, standardise(after, samples), order)
    # Only a row that surprises both regimes is an outlier.
    weights = np.maximum(
        *(row_weights(*pair, runs, order) for pair in ((before, error), (after, later)))
    )
    weights = np.minimum(1.25 * weights, 1.0)
    known = slice(split - low)
    floor = before["floor"]
    noise = floor + float(weights[known] @ error[known] ** 2) / max(weights[known].sum(), 1.0)

    terms = np.empty((high - low, order + 2))
    terms[:, 0], terms[:, -1] = 1.0, error / math.sqrt(noise)
    terms[:, 1:-1] = sliding_window_view(y[:-1], order)
    terms = np.clip(terms, -1e9, 1e9) * np.sqrt(weights)[:, None]
    squares = terms[known, -1] ** 2 + floor / noise
    kurtosis = max(float(squares @ squares) / max(weights[known].sum(), 1.0), 3.0)

    # One row's worth of the regime before is the prior for the one after.
    prior = terms[known].T @ terms[known] / (split - low)
    prior[-1] = prior[:, -1] = 0.0
    prior[np.diag_indices(order + 2)] += floor + 1e-9
    rows, rest = terms[first - low : last - low], terms[last - low :]
    products = np.concatenate([rows[:, :, None] * rows[:, None, :], [rest.T @ rest]])
    sums = np.cumsum(products[::-1], axis=0)[::-1]
    count = sums[:, 0, 0].copy()
    plain = sums[:, -1, -1] + count * floor / noise
    sums += prior
    sums[:, -1, -1] = plain
    diagonal = np.arange(order + 2)
    sums[:, diagonal, diagonal] *= 1 + 1e-11
    sums[:, -1, -1] += 1e-12
    factors, prior_factor = np.linalg.cholesky(sums), np.linalg.cholesky(prior)
    costs = np.log(np.diagonal(factors, 0, 1, 2) / np.diagonal(prior_factor))[:, :-1]
    explained = factors[:, -1, :-1] ** 2

    ratio = min(after["unit"] * after["size"] / (before["unit"] * before["size"]), 1.0) ** 2
    half = (count + 1) / 2  # Stirling's series stands in for the logarithm of its gamma function
    gamma = (half - 0.5) * np.log(half) - half + 1 / (12 * half) + 0.5 * math.log(ratio + 1e-300)

    def any_noise(residual: Floats) -> Floats:
        spread = np.log((ratio + residual) / 2 + 1e-300)
        return np.asarray(plain / 2 + gamma - half * spread)

    hypotheses = [
        any_noise(plain),
        explained[:, 0] / 2 - costs[:, 0],
        explained.sum(axis=1) / 2 - costs.sum(axis=1),
        any_noise(factors[:, -1, -1] ** 2) - costs.sum(axis=1),
    ]
    return np.asarray(np.logaddexp.reduce(hypotheses, axis=0) * math.sqrt(2 / (kurtosis - 1)))
