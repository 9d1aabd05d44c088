"""The autoregression that the published methods share.

A row is (1, x[t-1], ..., x[t-P], x[t]). The sums of the rows' products describe a stretch, and
one Cholesky factorisation of them gives its least-squares fit at every order up to P.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from streamcp.block import Floats
from streamcp.offline.series import Series

_CHUNK = 1 << 16
_ROUNDING = 1e-13  # of a sum of squares: what its own arithmetic may have got wrong


class Fit(NamedTuple):
    """A stretch's model, in the units of its `Series`. `noise` is the innovations' variance."""

    mean: float
    std: float
    ar: tuple[float, ...]
    noise: float
    length: int


def rows(series: Series, start: int, stop: int, order: int, centre: float) -> Floats:
    """The rows that predict samples start to stop. One whose lags cross a gap is all zeros."""
    places = np.arange(start, stop)
    lags = np.array([0, *range(1, order + 1), 0])
    table: Floats = series.values[np.maximum(places[:, None] - lags, 0)] - centre
    table[:, 0] = 1
    table[series.run[start:stop] < order] = 0
    return table


def sums(series: Series, start: int, stop: int, order: int, centre: float) -> Floats:
    total = np.zeros((order + 2, order + 2))
    for first in range(start, stop, _CHUNK):
        table = rows(series, first, min(first + _CHUNK, stop), order, centre)
        total += table.T @ table
    return total


def running_sums(table: Floats) -> Floats:
    """The sums of the first 0, 1, 2, ... rows."""
    products = np.zeros((len(table) + 1, table.shape[1], table.shape[1]))
    np.multiply(table[:, :, None], table[:, None, :], out=products[1:])
    return np.cumsum(products, axis=0, out=products)


def factorise(total: Floats, floor: float) -> Floats:
    """The Cholesky factor of the mean products, with rounding noise added to every sample."""
    means = total / np.maximum(total[..., :1, :1], 1)
    diagonal = np.arange(1, total.shape[-1])
    means[..., diagonal, diagonal] = means[..., diagonal, diagonal] * (1 + _ROUNDING) + floor
    means[..., 0, 0] = 1
    return np.asarray(np.linalg.cholesky(means), np.float64)


def noise_by_order(total: Floats, floor: float) -> Floats:
    """The innovations' variance at orders 0 to P, for one set of sums or a stack of them."""
    explained = factorise(total, floor)[..., -1, :0:-1] ** 2
    return np.cumsum(explained, axis=-1)[..., ::-1]


def deviance(total: Floats, floor: float, order: int = -1) -> Floats:
    """Minus twice the best log-likelihood, less a constant for each row."""
    return total[..., 0, 0] * np.log(noise_by_order(total, floor)[..., order])


def bic_order(noise: Floats, count: float) -> int:
    return int(np.argmin(count * np.log(noise) + np.arange(len(noise)) * math.log(max(count, 2))))


def coefficients(total: Floats, floor: float, order: int) -> Floats:
    """The intercept, then the coefficients of x[t-1] to x[t-order]."""
    factor, size = factorise(total, floor), order + 1
    return np.asarray(np.linalg.solve(factor[:size, :size].T, factor[-1, :size]), np.float64)


def affordable_order(length: int, max_order: int) -> int:
    """The highest order that leaves a stretch several rows for each coefficient."""
    return min(max_order, length // 6)


def fit(series: Series, start: int, stop: int, max_order: int) -> Fit:
    """Fit a stretch on its own, at the order that BIC prefers."""
    values = series.values[start:stop]
    offsets = values - values[0]
    mean, highest = float(values[0] + offsets.mean()), affordable_order(len(values), max_order)
    total = sums(series, start + highest, stop, highest, mean)
    noise = noise_by_order(total, series.floor)
    order = bic_order(noise, total[0, 0])
    ar = coefficients(total, series.floor, order)[1:]
    return Fit(mean, float(offsets.std()), tuple(ar.tolist()), float(noise[order]), len(values))


def split_deviance(
    series: Series, span: tuple[int, int], places: range, orders: tuple[int, int]
) -> Floats:
    """For a change at each of `places`, the deviance of `span` with a model for either side."""
    (start, stop), first, last, highest = span, places[0], places[-1], max(orders)
    centres = series.values[[first - 1, last]]
    before = running_sums(rows(series, first, last, highest, centres[0]))
    before += sums(series, start, first, highest, centres[0])
    after = running_sums(rows(series, first, last, highest, centres[1])[::-1])[::-1]
    after += sums(series, last, stop, highest, centres[1])
    return deviance(before, series.floor, orders[0]) + deviance(after, series.floor, orders[1])


def log_chi2_tail(statistic: float, freedom: int) -> float:
    """The logarithm of a chi-squared p-value, which never underflows.

    >>> round(log_chi2_tail(5000, 2))
    -2500
    """
    shape, half = freedom / 2, max(statistic, 0) / 2
    if (tail := gammaincc(shape, half)) > 1e-300:
        return math.log(tail)
    return shape * math.log(half) - half - math.lgamma(shape) - math.log(half - shape + 1)
