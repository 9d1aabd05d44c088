"""The test: a likelihood ratio between two neighbouring stretches, split into its three parts."""

import math

import numpy as np

from streamcp.engine.ar.model import (
    MOST_ROWS,
    intact_lags,
    weigh_rows,
)
from streamcp.engine.ar.sums import (
    add_regressor,
    count_intact,
    factorise,
    lag_products,
    lagged_products,
    solve,
    unexplained,
)
from streamcp.engine.kernels import kernel, lean, lean_entry
from streamcp.engine.records import LEVEL, SPECTRUM, VARIANCE, Floats, Record, Runs
from streamcp.engine.tuning import SUM_COST, TREND_COST
from streamcp.engine.vectors import add_up, room, scratch, square


@lean_entry
def surprise(statistic: float, freedom: float) -> float:
    """Minus the logarithm of a chi-squared tail probability, close in the tail that matters."""
    half, shape = statistic / 2, freedom / 2
    if half <= shape:
        return max(half, 0.0) / shape * 0.8
    deviance = half - shape - shape * math.log(half / shape)
    excess = half - shape
    return deviance + math.log(2.2 + 2.5 * excess / math.sqrt(shape) * excess / (excess + 0.7))


@lean_entry
def variance_ratio(
    model: Record, left: float, right: float, n_left: float, n_right: float
) -> float:
    """The likelihood ratio for two sums of weighted squared errors, with Bartlett's correction."""
    n = n_left + n_right
    pooled = (left + right) / n
    left, right = left / n_left / pooled, right / n_right / pooled
    gain = model.gamma_gain
    gamma = -model.gamma_shape * (
        n_left * math.log(1 - gain + gain * left) + n_right * math.log(1 - gain + gain * right)
    )
    ratio = max(gamma, 0.0)
    if min(left, right) < 0.02:  # the gamma law's shift caps the evidence from a silent side
        ratio = max(ratio, -0.6 * (n_left * math.log(left) + n_right * math.log(right)))
    return ratio / (1 + (1 / n_left + 1 / n_right - 1 / n) / 3)


@lean
def misfit(sums: Floats, solved: Floats) -> float:
    """The sum of squared errors that the coefficients `solved` leave in a stretch."""
    total = sums[-1, -1]
    for i in range(len(solved)):
        total += solved[i] * (solved[i] * sums[i, i] - 2 * sums[-1, i])
        for j in range(i):
            total += 2 * solved[i] * solved[j] * sums[i, j]
    return float(max(total, 1e-13 * sums[-1, -1]))


@lean
def add_trend(factor: Floats, y: Floats, weights: Floats, sloped: Floats) -> None:
    """Fill in what each order leaves beside a straight line. The weights are overwritten."""
    squares = 0.0
    for t in range(len(weights)):
        weights[t] *= np.int32(t)
        squares = add_up(squares, weights[t] * np.int32(t))
    lagged_products(weights, y, len(factor) - 2, sloped[: len(factor)])
    add_regressor(factor, sloped, squares)


@lean
def pool(left: Floats, right: Floats, both: Floats, stepped: Floats) -> None:
    """Fill in the factor of both sides' sums, and what each order leaves if the level may step."""
    for i in range(len(left)):
        stepped[i] = right[i, 0]
        for j in range(len(left)):
            both[i, j] = left[i, j] + right[i, j]
    factorise(both)
    add_regressor(both, stepped, right[0, 0])


@kernel
def compare(
    model: Record,
    x: Floats,
    run: Runs,
    low: int,
    split: int,
    high: int,
    top: int,
    inflation: Floats,
) -> float:
    """The evidence that rows `low` to `split` and `split` to `high` follow different processes.

    It is minus the logarithm of a p-value. `model` is the steady state, which gives the rows
    their weights, and `inflation` says how far each part exceeds theory in this stream.
    """
    # Beyond the model's own lags, rows are worth more than the further lags that gaps would cost.
    top = intact_lags(run[split:high], intact_lags(run[low:split], top, MOST_ROWS), MOST_ROWS)
    top = min(max(top, model.order), low)
    n_left = float(count_intact(run[low:split], top))
    n_right = float(count_intact(run[split:high], top))
    n, shorter = n_left + n_right, min(n_left, n_right)
    if shorter < 10:
        return 0.0
    y, weights = room(high - low + top), room(high - low)
    left, right, pooled = square(top + 2), square(top + 2), square(top + 2)
    stepped, sloped, solved = scratch(), scratch(), scratch()
    weigh_rows(model, x[low - top : high], run[low:high], y, weights)
    lag_products(y, weights[: split - low], model.floor, left)
    lag_products(y[split - low :], weights[split - low :], model.floor, right)
    pool(left, right, pooled, stepped)
    add_trend(pooled, y, weights, sloped)

    least = min(model.order, top)
    for order in range(least + 1, top + 1):
        if n * math.log(stepped[least] / stepped[order]) > (order - least) * math.log(n):
            least = order
    solve(pooled, least, solved)
    persistence = 0.0
    for lag in range(1, least + 1):
        persistence += solved[lag]
    unit_root = 2 / (1 + shorter * abs(1 - persistence) / 10)

    solved = solved[: least + 1]
    common = variance_ratio(model, misfit(left, solved), misfit(right, solved), n_left, n_right)
    factorise(left)
    factorise(right)
    best = surprise(common / inflation[VARIANCE], 1.0)
    for order in range(least, top + 1):
        cost = 1.5 * math.log(1 + order - least)
        gain = (n - 1.5 * order - 2.5) / model.score_variance
        plain = unexplained(pooled, order)
        trend = max(gain * math.log(plain / sloped[order]) - TREND_COST, 0.0)
        level = gain * math.log(plain / stepped[order]) - trend
        if order == least:
            best = max(best, surprise(level / inflation[LEVEL], 1.0 + unit_root))
        if shorter < 2 * order + 6:
            break
        rest_left, rest_right = unexplained(left, order), unexplained(right, order)
        spectrum = gain * math.log(stepped[order] / (rest_left + rest_right)) + min(level, 0.0)
        spectrum = max(spectrum, 0.0) / inflation[SPECTRUM]
        if order:
            best = max(best, surprise(spectrum, order + unit_root / 3) - cost)
        spent = order + 1
        variance = variance_ratio(model, rest_left, rest_right, n_left - spent, n_right - spent)
        total = max(level, 0.0) / inflation[LEVEL] + variance / inflation[VARIANCE]
        total = total / (1 + model.skew) + spectrum
        best = max(best, surprise(total, order + 2 + unit_root) - cost - SUM_COST)
    return best
