"""An autoregression fitted so that heavy tails and rounding don't mislead it."""

import math

import numpy as np

from streamcp.engine.ar.sums import ROUNDING, coefficients, factorise, lag_products, unexplained
from streamcp.engine.kernels import entry, lean, lean_entry
from streamcp.engine.records import Floats, Record, Runs
from streamcp.engine.vectors import add_up

FARTHEST = 1e50  # in a model's units, so that squares stay finite
GAUSSIAN_REACH = 25.0  # in squared mean absolute errors: half weight at four deviations
# The variance and third moment of weighted squared Gaussian errors, over their mean.
GAUSSIAN_MOMENTS = (1.53, 3.78)
SOME_ROWS, MOST_ROWS = 0.25, 0.85  # shares
PRIOR_ROWS = 100.0


@entry
def standardise(model: Record, x: Floats) -> Floats:
    y = np.empty(len(x))
    centre, gain = model.centre, 1 / model.unit
    for t in range(len(x)):
        y[t] = min(max((x[t] - centre) * gain, -FARTHEST), FARTHEST)
    return y


@entry
def errors(model: Record, y: Floats, top: int) -> Floats:
    """The prediction error of each sample of `y` after the first `top`."""
    found = np.empty(len(y) - top)
    target, intercept = y[top:], model.intercept
    for t in range(len(found)):
        found[t] = target[t] - intercept
    for lag in range(1, min(model.order, top) + 1):
        lagged, coefficient = y[top - lag :], model.ar[lag - 1]
        for t in range(len(found)):
            found[t] -= coefficient * lagged[t]
    return found


@entry
def row_weights(model: Record, error: Floats, run: Runs, lags: int) -> Floats:
    """Less for a row with a large error, and none for one whose lags reach over a gap."""
    weights = np.empty(len(error))
    reach = model.reach
    for t in range(len(error)):
        weights[t] = (run[t] >= lags) * reach / (reach + error[t] * error[t])
    return weights


@lean_entry
def intact_lags(run: Runs, top: int, share: float) -> int:
    """The most lags, up to `top`, that a share of the rows have without a gap among them."""
    while top > 1 and count_intact(run, top) < share * len(run):
        top -= 1
    return top


@lean
def count_intact(run: Runs, lags: int) -> int:
    count = 0
    for t in range(len(run)):
        count += run[t] >= lags
    return count


@lean
def resolution(x: Floats, gain: float, known: float) -> float:
    """The sensor's step, if differences between neighbours are either next to nothing or steps.

    `gain` brings the differences to a size that can be squared.
    """
    later, count = x[1:], len(x) - 1
    sizes = squares = 0.0
    for t in range(count):
        step = abs(later[t] - x[t]) * gain
        sizes, squares = add_up(sizes, step), add_up(squares, step * step)
    if sizes == 0:
        return known
    typical = squares / sizes / gain
    ties = small = large = 0
    for t in range(count):
        step = abs(later[t] - x[t])
        ties += step == 0
        small += step < 0.1 * typical
        large += step >= 0.5 * typical
    # Calibration and averaging leave a rounded signal's ties not quite equal.
    blurred = min(small, large) >= max(3, count // 32) and count - small - large < 0.1 * large
    if not (blurred or ties):
        return 0.0
    least, blur = math.inf, 0.5 * typical * blurred
    for t in range(count):
        step = abs(later[t] - x[t])
        if blur < step < least:
            least = step
    # One move in a constant stretch may be a jump of many steps.
    return min(least, known) if known and count - ties == 1 else least


@entry
def fit(model: Record, x: Floats, run: Runs, low: int, high: int, top: int) -> Floats:
    """Fit rows `low` to `high` at the order, up to `top`, that BIC picks.

    Returns the Cholesky factor of the rows' sums.
    """
    top = intact_lags(run[low:high], min(top, low, (high - low) // 4), SOME_ROWS)
    samples, runs = x[low - top : high], run[low:high]
    choose_units(model, samples)
    y = standardise(model, samples)
    rows = max(count_intact(runs, top), 1)
    model.order, model.intercept, model.reach = 0, 0.0, FARTHEST
    error = errors(model, y, top)
    cost = 2.0 if model.eager else math.log(rows)
    for _ in range(3):
        weights = row_weights(model, error, runs, top)
        factor = factorise(lag_products(y, weights, top, model.floor))
        best = math.inf
        for order in range(top + 1):
            score = rows * math.log(unexplained(factor, order)) + order * cost
            if score < best:
                best, model.order = score, order
        solved = coefficients(factor, model.order)
        model.intercept = solved[0]
        for lag in range(len(model.ar)):
            model.ar[lag] = solved[lag + 1] if lag < model.order else 0.0
        error = errors(model, y, top)
        reach = model.reach
        if not choose_reach(model, error, runs, top) or model.reach > 0.5 * reach:
            break
    weigh_tails(model, error, row_weights(model, error, runs, top), rows)
    return factor


@lean
def choose_units(model: Record, x: Floats) -> None:
    first, shift, spread = x[0], 0.0, 0.0
    for t in range(len(x)):
        shift = add_up(shift, x[t] - first)
    centre = first + shift / len(x)
    for t in range(len(x)):
        spread = add_up(spread, abs(x[t] - centre))
    step = model.resolution = resolution(x, 1 / max(spread, 1e-290), model.resolution)
    grain = 1e-15 * abs(centre)
    model.centre = centre
    model.unit = max(spread / len(x), step, grain, 1e-290)
    model.floor = (step / model.unit) ** 2 / 12 + (grain / model.unit) ** 2 + 10 * ROUNDING


@lean
def choose_reach(model: Record, error: Floats, run: Runs, lags: int) -> bool:
    """Shorten the weights' reach as the errors' tails get heavier; True if they are heavy."""
    rows, sizes, squares, floor = 1e-9, 0.0, 0.0, model.floor
    for t in range(len(error)):
        intact = 1.0 * (run[t] >= lags)
        square = intact * (error[t] * error[t] + floor)
        rows, squares = add_up(rows, intact), add_up(squares, square)
        sizes = add_up(sizes, math.sqrt(square))
    size = model.size = max(sizes / rows, math.sqrt(floor))
    model.energy = max(squares / rows, floor)
    # The root mean square is 1.25 times the mean size for Gaussian errors, and 1.57 for t3.
    heaviness = max(math.sqrt(squares / rows) / size - 1.27 - 0.4 / math.sqrt(rows), 0.0)
    model.reach = size * size / min(1 / GAUSSIAN_REACH + 1.3 * heaviness, 0.4)
    return heaviness > 0


@lean
def weigh_tails(model: Record, error: Floats, weights: Floats, rows: int) -> None:
    """Measure the weighted errors' moments, which the tests need in place of Gaussian ones."""
    total, scores, first, second, third, floor = 0.0, 0.0, 0.0, 0.0, 0.0, model.floor
    lopsided = 0.0
    for t in range(len(error)):
        square = weights[t] * (error[t] * error[t] + floor)
        total, scores = add_up(total, weights[t]), add_up(scores, weights[t] * square)
        first, second = add_up(first, square), add_up(second, square * square)
        third = add_up(third, square * square * square)
        lopsided = add_up(lopsided, square * weights[t] * error[t])
    noise = model.noise = max(first / rows, 0.5 * floor)
    model.mean_weight = max(total / rows, 1e-9)
    model.score_variance = min(max(scores / rows / (model.mean_weight * noise), 0.5), 1.0)
    second, third = second / rows / noise**2, third / rows / noise**3
    trust = rows / (rows + PRIOR_ROWS)
    variance = max(trust * (second - 1) + (1 - trust) * GAUSSIAN_MOMENTS[0], 1.0)
    skew = max(trust * (third - 3 * second + 2) + (1 - trust) * GAUSSIAN_MOMENTS[1], variance**2)
    model.skew = max(
        abs(lopsided) / rows / math.sqrt(variance * noise**3) - 2 / math.sqrt(rows), 0.0
    )
    model.gamma_gain = min(skew / (2 * variance**2), 1.0)
    model.gamma_shape = 2 / (variance * model.gamma_gain**2)
