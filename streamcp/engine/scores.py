"""The scan statistic: a cheap stand-in for the likelihood ratio, from running sums.

Each row's error under the regime's model is multiplied by itself, by one and by each lag. These
scores are summed from the start of the buffer, so any stretch costs one subtraction.
"""

import math

import numpy as np

from streamcp.engine.compiling import kernel
from streamcp.engine.model import FARTHEST
from streamcp.engine.state import LEVEL, SPECTRUM, TICK, VARIANCE, Floats, Record, Runs

# Columns of the running sums. The lags follow the last.
ROWS, SQUARES, LEVERAGE, ERRORS = range(4)
LEFT_RATIO = 8  # the left stretch is at most this many times the right


@kernel
def whitener(model: Record, factor: Floats, top: int) -> Floats:
    """The matrix that turns sums of error times (1, lags) into independent unit scores."""
    inverse = np.zeros((top + 1, top + 1))
    scale = factor[0, 0] / math.sqrt(model.noise * model.score_variance * model.mean_weight)
    for j in range(len(factor) - 1):
        for i in range(j, len(factor) - 1):
            rest = scale * (i == j)
            for k in range(j, i):
                rest -= factor[i, k] * inverse[k, j]
            inverse[i, j] = rest / factor[i, i]
    return inverse


@kernel
def add_scores(
    model: Record,
    whiten: Floats,
    x: Floats,
    run: Runs,
    sums: Floats,
    work: Floats,
    first: int,
    stop: int,
) -> None:
    """Extend the running sums from tick `first` to tick `stop`."""
    top = len(whiten) - 1
    centre, gain, reach, floor = model.centre, 1 / model.unit, model.reach, model.floor
    lags = min(max(model.order, 1), top)
    y, error, products = work[0], work[1], work[2]
    for tick in range(first, stop):
        window, runs = x[tick * TICK - top :], run[tick * TICK :]
        for t in range(top + TICK):
            y[t] = min(max((window[t] - centre) * gain, -FARTHEST), FARTHEST)
        current = y[top:]
        for t in range(TICK):
            error[t] = current[t] - model.intercept
        for lag in range(model.order):
            lagged, coefficient = y[top - 1 - lag :], model.ar[lag]
            for t in range(TICK):
                error[t] -= coefficient * lagged[t]
        rows, squares, total = 0.0, 0.0, 0.0
        for t in range(TICK):
            intact = 1.0 * (runs[t] >= lags)
            square = error[t] * error[t]
            weight = intact * reach / (reach + square)
            error[t] *= weight
            rows += intact
            squares += weight * (square + floor)
            total += error[t]
        products[0] = total
        for lag in range(top):
            lagged, total = y[top - 1 - lag :], 0.0
            for t in range(TICK):
                total += error[t] * lagged[t]
            products[lag + 1] = total
        leverage = 0.0
        if top:
            lagged = y[top - 1 :]
            for t in range(TICK):
                leverage += (whiten[1, 0] + whiten[1, 1] * lagged[t]) ** 2
        old, new = sums[tick], sums[tick + 1]
        new[ROWS] = old[ROWS] + rows
        new[SQUARES] = old[SQUARES] + squares / model.noise
        new[LEVERAGE] = old[LEVERAGE] + min(leverage / whiten[0, 0] ** 2, 1e4) * rows / TICK
        for i in range(top + 1):
            total, row = 0.0, whiten[i]
            for j in range(i + 1):
                total += row[j] * products[j]
            new[ERRORS + i] = old[ERRORS + i] + min(max(total, -1e3), 1e3)


@kernel
def contrast(
    model: Record, sums: Floats, low: int, split: int, high: int
) -> tuple[float, float, float, float, float]:
    """Score statistics for a split at a tick: level, variance, and the first, few and all lags."""
    a, k, b = sums[low], sums[split], sums[high]
    n_left, n_right = k[ROWS] - a[ROWS], b[ROWS] - k[ROWS]
    if min(n_left, n_right) < TICK:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    n = n_left + n_right
    per_left, per_right, share = 1 / n_left, 1 / n_right, n_left / n
    left, right = (k[SQUARES] - a[SQUARES]) * per_left, (b[SQUARES] - k[SQUARES]) * per_right
    pooled = share * left + (1 - share) * right + 1e-12
    size = share * n_right / pooled

    # A rational function that follows the likelihood ratio without its logarithms.
    change = model.gamma_gain * (right - left) / pooled
    bend = max(1 + (2 * share - 1) * change * 2 / 3, 0.2)
    variance = 0.5 * model.gamma_shape * share * n_right * change * change / bend

    level = size * ((b[ERRORS] - k[ERRORS]) * per_right - (k[ERRORS] - a[ERRORS]) * per_left) ** 2
    first = few = every = 0.0
    spread = size / max(share * right + (1 - share) * left, 0.1)
    for column in range(ERRORS + 1, len(a)):
        gap = (b[column] - k[column]) * per_right - (k[column] - a[column]) * per_left
        if column == ERRORS + 1:
            leverage = share * (b[LEVERAGE] - k[LEVERAGE]) * per_right
            leverage += (1 - share) * (k[LEVERAGE] - a[LEVERAGE]) * per_left
            first = every = size * gap * gap / max(leverage, 0.1)
        else:
            every += spread * gap * gap
        if column <= ERRORS + few_lags(model):
            few = every
    return level, variance, first, few, every


@kernel
def few_lags(model: Record) -> int:
    return max(int(model.order), 2)


@kernel
def strength(
    model: Record, sums: Floats, low: int, split: int, high: int, inflation: Floats, bar: float
) -> float:
    """The scan statistic as a share of what would give the evidence `bar`."""
    level, variance, first, few, every = contrast(model, sums, low, split, high)
    top = sums.shape[1] - ERRORS - 1
    level, variance = level / inflation[LEVEL], variance / inflation[VARIANCE]
    scale, lags = 1 / inflation[SPECTRUM], min(few_lags(model), top)
    # The square root of a chi-squared quantile is nearly linear in that of its freedom.
    root = math.sqrt(2 * bar - 3) - 0.92
    return max(
        max(level, variance, first * scale) / (root + 0.92) ** 2,
        (level + variance + few * scale) / (root + 0.92 * math.sqrt(lags + 2)) ** 2,
        (variance + every * scale) / (root + 0.2 + 0.92 * math.sqrt(top + 1)) ** 2,
    )
