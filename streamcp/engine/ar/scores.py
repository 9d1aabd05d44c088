"""The scan statistic: a cheap stand-in for the likelihood ratio, from running sums.

Each row's error under the regime's model is multiplied by itself, by one and by each lag. These
scores are summed from the start of the buffer, so any stretch costs one subtraction.
"""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.ar.model import FARTHEST
from streamcp.engine.kernels import hot, lean
from streamcp.engine.records import LEVEL, SPECTRUM, TICK, VARIANCE, Floats, Record, Runs
from streamcp.engine.vectors import (
    COUNTING,
    Lanes,
    add_product,
    at_most,
    clip,
    lane,
    lesser,
    load,
    spread,
    store,
    total,
    totals,
)

# Columns of the running sums. The lags start at the last, and fill whole sets of lanes.
ROWS, ENERGY, LEVERAGE, SQUARES, ERRORS, LAGS = range(6)
# Adding this and taking it off again rounds a score to a grid on which sums are exact, so a
# difference of two sums doesn't depend on where the summing began.
COARSE = 1.5 * 2.0**30
GLANCE = 0.56  # the rough strength that earns the exact one
# How far `contrast` may raise the variance, level and first lag: if the noise rose, or if it fell.
_ALONE = np.array([[variance, 1.0, 1.4, *[0.0] * 5] for variance in (1.0, 2.3)])
LEFT_RATIO = 8  # the left stretch is at most this many times the right


@lean
def set_whitener(whiten: Floats, model: Record, factor: Floats) -> None:
    """Find the matrix that turns sums of error times (lags, 1) into independent unit scores.

    It has a row for each lag, oldest first, then one for the constant; and a column for each lag.
    """
    size, width = len(factor) - 1, whiten.shape[1]
    model.score_gain = 1 / math.sqrt(model.noise * model.score_variance * model.mean_weight)
    scale = factor[0, 0] * model.score_gain
    if size > 1:
        model.lag_mean, model.lag_gain = factor[1, 0] / factor[0, 0], factor[0, 0] / factor[1, 1]
    for j in range(width + 1):
        for i in range(width):
            whiten[j, i] = 0.0
    # Each column follows from those before it, and its entries don't wait for one another.
    for i in range(1, size):
        gain = 1 / factor[i, i]
        for j in range(i + 1):
            row = uint64(width - j)
            rest = scale * (i == j) - factor[i, 0] * model.score_gain * (j == 0)
            for k in range(max(j, 1), i):
                rest -= factor[i, uint64(k)] * whiten[row, uint64(k - 1)]
            whiten[row, uint64(i - 1)] = rest * gain


@lean
def add_scores(
    model: Record, whiten: Floats, x: Floats, run: Runs, sums: Floats, first: int, stop: int
) -> None:
    """Extend the running sums from tick `first` to tick `stop`."""
    width, columns = whiten.shape[1], sums.shape[1]
    centre, gain, reach = model.centre, 1 / model.unit, model.reach
    per_noise, per_energy = 1 / model.noise, 1 / model.energy
    running = load(sums, first * columns)
    for tick in range(first, stop):
        at = tick * TICK
        error = load(x, at) - centre
        for lag in range(model.order):
            error = add_product(error, -model.ar[uint64(lag)], load(x, at - 1 - lag) - centre)
        error = clip(error * gain - model.intercept, FARTHEST)
        intact, square = load(run, at) >= max(model.order, 1), error * error
        weight = intact * reach / (reach + square)
        score, square = weight * error, square + model.floor
        lagged = ((load(x, at - 1) - centre) * gain - model.lag_mean) * model.lag_gain
        energy, leverage = lesser(square * per_energy, 1e3), lesser(lagged * lagged, 1e3)
        squares, errors = weight * square * per_noise, score * model.score_gain
        added = totals((intact, intact * energy, intact * leverage, squares, errors))
        running = running + (added + COARSE - COARSE)
        store(sums, (tick + 1) * columns, running)
        store(sums, (tick + 1) * columns + LAGS, score)  # until the lags' sums replace them
    # A loop of its own lets the processor overlap the ticks.
    for tick in range(first, stop):
        at, score = tick * TICK, load(sums, (tick + 1) * columns + LAGS)
        # With the lags side by side, oldest first, each row adds to all their products at once.
        for lags in range(width // TICK):
            out = lags * TICK
            white = total(score) * load(whiten, width * width + out)
            for back in range(lags + 1):
                oldest, even, odd = width - TICK * (back + 1), spread(0.0), spread(0.0)
                for row in range(0, TICK, 2):
                    earlier = at + row - width + oldest
                    even = add_product(even, lane(score, row), load(x, earlier) - centre)
                    odd = add_product(odd, lane(score, row + 1), load(x, earlier + 1) - centre)
                products = clip((even + odd) * gain, FARTHEST)
                other = spread(0.0)
                for i in range(0, TICK, 2):
                    row = (oldest + i) * width + out
                    white = add_product(white, lane(products, i), load(whiten, row))
                    other = add_product(other, lane(products, i + 1), load(whiten, row + width))
                white = white + other
            here = tick * columns + LAGS + out
            store(sums, here + columns, load(sums, here) + (clip(white, 1e3) + COARSE - COARSE))


@hot
def glance(s: Record, sums: Floats, low: int, split: int, high: int, octave: int) -> float:
    """A rough `strength`, which errs high near the bar: enough to pass over nearly every split."""
    a, k, b, columns = uint64(low), uint64(split), uint64(high), sums.shape[1]
    n_left, n_right = sums[k, ROWS] - sums[a, ROWS], sums[b, ROWS] - sums[k, ROWS]
    left, right = sums[k, SQUARES] - sums[a, SQUARES], sums[b, SQUARES] - sums[k, SQUARES]
    unit = n_left * n_right * (left + right) + 1e-12
    # One set of lanes holds the variance, the level and the first lags.
    gaps = squared_gaps(sums, low, split, high, SQUARES, n_left, n_right)
    parts = gaps * load(s.deflation, TICK * octave)
    alone = load(_ALONE, TICK * (right * n_left < left * n_right))
    if not at_most(parts * (alone * s.per_needed[uint64(octave), 0]), GLANCE * unit):
        return 1.0
    # A change in the further lags alone is too faint for a short window.
    for at in range(SQUARES + TICK, columns if octave > 1 else 0, TICK):
        gaps = squared_gaps(sums, low, split, high, min(at, columns - TICK), n_left, n_right)
        unseen = load(COUNTING, 0) >= at + TICK + 1 - columns
        parts = parts + gaps * unseen * s.deflation[uint64(octave), TICK - 1]
    share: float = total(parts) * s.per_needed[uint64(octave), 2] / unit
    return share


@hot
def squared_gaps(
    sums: Floats, low: int, split: int, high: int, column: int, n_left: float, n_right: float
) -> Lanes:
    """For eight columns, the square of the sides' difference in mean times both their lengths."""
    columns = sums.shape[1]
    middle = load(sums, split * columns + column)
    gaps = (load(sums, high * columns + column) - middle) * n_left
    gaps = add_product(gaps, load(sums, low * columns + column) - middle, n_right)
    return gaps * gaps


@lean
def contrast(
    model: Record, sums: Floats, low: int, split: int, high: int
) -> tuple[float, float, float, float, float]:
    """Score statistics for a split at a tick: level, variance, and the first, few and all lags."""
    columns = sums.shape[1]
    a, k, b = uint64(low), uint64(split), uint64(high)  # unsigned indices need no checks
    n_left, n_right = sums[k, ROWS] - sums[a, ROWS], sums[b, ROWS] - sums[k, ROWS]
    if min(n_left, n_right) < TICK:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    per_left, per_right, share = 1 / n_left, 1 / n_right, n_left / (n_left + n_right)
    left, right = (
        (sums[k, SQUARES] - sums[a, SQUARES]) * per_left,
        (sums[b, SQUARES] - sums[k, SQUARES]) * per_right,
    )
    per_pooled = 1 / (share * left + (1 - share) * right + 1e-12)
    size = share * n_right * per_pooled

    # A rational function that follows the likelihood ratio without its logarithms.
    change = model.gamma_gain * (right - left) * per_pooled
    bend = max(1 + (2 * share - 1) * change * (2 / 3), 0.2)
    variance = 0.5 * model.gamma_shape * share * n_right * change * change / bend
    level = (
        size
        * (
            (sums[b, ERRORS] - sums[k, ERRORS]) * per_right
            - (sums[k, ERRORS] - sums[a, ERRORS]) * per_left
        )
        ** 2
    )
    leverage = share * (sums[b, LEVERAGE] - sums[k, LEVERAGE]) * per_right
    leverage += (1 - share) * (sums[k, LEVERAGE] - sums[a, LEVERAGE]) * per_left
    gap = (sums[b, LAGS] - sums[k, LAGS]) * per_right - (sums[k, LAGS] - sums[a, LAGS]) * per_left
    first = size * gap * gap / max(leverage, 0.3)
    few = every = spread(0.0)
    for at in range(LAGS, columns, TICK):
        middle = load(sums, split * columns + at)
        gaps = (load(sums, high * columns + at) - middle) * per_right
        gaps = gaps - (middle - load(sums, low * columns + at)) * per_left
        every = every + gaps * gaps
        few = few + gaps * gaps * (few_lags(model) - (at - LAGS) >= load(COUNTING, 0))
    energy = share * (sums[b, ENERGY] - sums[k, ENERGY]) * per_right
    size /= max(energy + (1 - share) * (sums[k, ENERGY] - sums[a, ENERGY]) * per_left, 0.5)
    rest = first - size * gap * gap
    return level, variance, first, rest + size * total(few), rest + size * total(every)


@lean
def few_lags(model: Record) -> int:
    return int(max(model.order, 2))


@lean
def lags_to_test(s: Record, sums: Floats, low: int, split: int, high: int) -> int:
    """All the lags, unless the window is long, and so dear to test, and the further ones quiet."""
    _, _, _, few, every = contrast(s.model, sums, low, split, high)
    near = min(few_lags(s.model) + 1, s.max_order)
    quiet = high - split > TICK and every - few < 1.5 * (s.max_order - near + 1)
    return int(near if quiet else s.max_order)


@lean
def strength(s: Record, sums: Floats, low: int, split: int, high: int, octave: int) -> float:
    """The scan statistic as a share of what would confirm a change."""
    level, variance, first, few, every = contrast(s.model, sums, low, split, high)
    level, variance = level / s.inflation[octave, LEVEL], variance / s.inflation[octave, VARIANCE]
    scale = 1 / s.inflation[octave, SPECTRUM]
    share: float = max(
        max(level, variance, first * scale) * s.per_needed[octave, 0],
        (level + variance + few * scale) * s.per_needed[octave, 1],
        (variance + every * scale) * s.per_needed[octave, 2],
    )
    return share
