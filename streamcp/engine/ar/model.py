"""An autoregression fitted so that heavy tails and rounding don't mislead it."""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.ar.sums import (
    ROUNDING,
    count_intact,
    factorise,
    lag_products,
    plain_products,
    solve,
)
from streamcp.engine.kernels import entry, kernel, lean, lean_entry
from streamcp.engine.records import TICK, Floats, Record, Runs, Samples
from streamcp.engine.vectors import (
    add_product,
    add_up,
    clear,
    greater,
    largest,
    load,
    magnitude,
    room,
    scratch,
    spread,
    store,
)

FARTHEST = 1e50  # in a model's units, so that squares stay finite
GAUSSIAN_REACH = 25.0  # in squared mean absolute errors: half weight at four deviations
# The variance and third moment of weighted squared Gaussian errors, over their mean.
GAUSSIAN_MOMENTS = (1.53, 3.78)
SOME_ROWS, MOST_ROWS = 0.25, 0.85  # shares
PRIOR_ROWS = 100.0
ANY = math.ulp(0.0)  # the least move


@entry
def standardised(model: Record, x: Floats) -> Floats:
    y = np.empty(len(x))
    standardise(model, x, y)
    return y


@lean
def standardise(model: Record, x: Floats, y: Floats) -> None:
    centre, gain = model.centre, 1 / model.unit
    for t in range(len(x)):
        y[t] = min(max((x[t] - centre) * gain, -FARTHEST), FARTHEST)


@lean_entry
def find_errors(model: Record, y: Floats, found: Floats) -> None:
    """Fill in the prediction errors of the last samples of `y`."""
    top = len(y) - len(found)
    order = min(model.order, top)
    if len(found) < 4 * TICK:
        for at in range(len(found)):
            found[at] = y[uint64(top + at)] - model.intercept
        for lag in range(order):
            for at in range(len(found)):
                found[at] -= model.ar[uint64(lag)] * y[uint64(top + at - 1 - lag)]
        return
    # Four ticks at a time, since each must wait for its last lag. The last four overlap.
    for start in range(0, len(found), 4 * TICK):
        at = min(start, len(found) - 4 * TICK)
        row = top + at
        a, b = load(y, row) - model.intercept, load(y, row + TICK) - model.intercept
        c, d = load(y, row + 2 * TICK) - model.intercept, load(y, row + 3 * TICK) - model.intercept
        for lag in range(order):
            row, ar = row - 1, spread(-model.ar[uint64(lag)])
            a, b = add_product(a, ar, load(y, row)), add_product(b, ar, load(y, row + TICK))
            c = add_product(c, ar, load(y, row + 2 * TICK))
            d = add_product(d, ar, load(y, row + 3 * TICK))
        for tick, error in ((0, a), (1, b), (2, c), (3, d)):
            store(found, at + tick * TICK, error)


@lean_entry
def weigh_errors(model: Record, error: Floats, run: Runs, lags: int, weights: Floats) -> None:
    """Less for a row with a large error, and none for one whose lags reach over a gap."""
    reach, whole = model.reach, len(error) // TICK * TICK
    for at in range(0, whole, TICK):
        errors = load(error, at)
        store(weights, at, (load(run, at) >= lags) * reach / (reach + errors * errors))
    for t in range(whole, len(error)):
        weights[t] = (run[t] >= lags) * reach / (reach + error[t] * error[t])


@kernel
def weigh_rows(model: Record, x: Floats, run: Runs, y: Floats, weights: Floats) -> None:
    """Fill in the samples in the model's units, and the weights of the rows after the lags."""
    error = room(len(run))
    standardise(model, x, y)
    find_errors(model, y, error)
    weigh_errors(model, error, run, len(x) - len(run), weights)


@lean_entry
def intact_lags(run: Runs, top: int, share: float) -> int:
    """The most lags, up to `top`, that a share of the rows have without a gap among them."""
    while top > 1 and count_intact(run, top) < share * len(run):
        top -= 1
    return top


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
    least = least_step(x, 0.5 * typical * blurred + ANY)
    # One move in a constant stretch may be a jump of many steps.
    return min(least, known) if known and count - ties == 1 else least


@lean
def least_step(x: Floats, shortest: float) -> float:
    """The least difference between neighbours that is `shortest` or more."""
    most, least = spread(-math.inf), math.inf
    for at in range(1, len(x) - TICK + 1, TICK):
        steps = magnitude(load(x, at) - load(x, at - 1))
        most = greater(most, ((steps >= shortest) - 1.0) * 1.7e308 - steps)
    for at in range(max(len(x) - TICK, 1), len(x)):
        step = abs(x[at] - x[at - 1])
        least = min(least, step) if step >= shortest else least
    return float(min(least, -largest(most)))


@entry
def fit(model: Record, x: Floats, run: Runs, low: int, high: int, top: int) -> Floats:
    """Fit rows `low` to `high` at the order, up to `top`, that BIC picks.

    Returns the Cholesky factor of the rows' sums.
    """
    top, runs = lags_to_fit(run, low, high, top), run[low:high]
    y, error, weights = room(high - low + top), room(high - low), room(high - low)
    factor = fit_plainly(model, x[low - top : high], runs, y)
    rows = max(round(factor[0, 0] ** 2), 1)
    model.reach = FARTHEST
    for passes in range(1, 4):
        find_errors(model, y, error)
        reach = model.reach
        heavy = choose_reach(model, error, runs, top)
        weigh_errors(model, error, runs, top, weights)
        if passes == 3 or not heavy or model.reach > 0.5 * reach:
            break
        lag_products(y, weights, model.floor, factor)
        factorise(factor)
        choose_order(model, factor, rows)
    weigh_tails(model, error, weights, rows)
    return factor


@lean
def lags_to_fit(run: Runs, low: int, high: int, top: int) -> int:
    return intact_lags(run[low:high], min(top, low, (high - low) // 4), SOME_ROWS)


@kernel
def fit_plainly(model: Record, x: Floats, run: Runs, y: Floats) -> Floats:
    """By least squares. Fills in the rows and lags in the model's units, and gives the factor."""
    choose_units(model, x)
    standardise(model, x, y)
    factor = plain_products(y, run, len(x) - len(run), model.floor)
    rows = max(int(factor[0, 0]), 1)
    factorise(factor)
    choose_order(model, factor, rows)
    return factor


@lean
def choose_order(model: Record, factor: Floats, rows: int) -> None:
    cost = math.exp((2.0 if model.eager else math.log(rows)) / rows)  # of each lag, as a factor
    left, best = 0.0, math.inf
    for order in range(len(factor) - 2, -1, -1):
        left, best = left + factor[-1, order + 1] ** 2, best * cost
        if left <= best:
            best, model.order = left, order
    solved = scratch()
    solve(factor, model.order, solved)
    model.intercept = solved[0]
    for lag in range(len(model.ar)):
        model.ar[lag] = solved[lag + 1] if lag < model.order else 0.0


@lean
def choose_units(model: Record, x: Floats) -> None:
    first, shift, size = x[0], 0.0, 0.0
    for t in range(len(x)):
        shift = add_up(shift, x[t] - first)
    centre = first + shift / len(x)
    for t in range(len(x)):
        size = add_up(size, abs(x[t] - centre))
    step = model.resolution = resolution(x, 1 / max(size, 1e-290), model.resolution)
    grain = 1e-15 * abs(centre)
    model.centre = centre
    model.unit = max(size / len(x), step, grain, 1e-290)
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


@lean_entry
def forget_model(s: Record, model: Record) -> None:
    clear(model)
    model.resolution = s.model.resolution


@entry
def fit_afresh(s: Record, samples: Samples, model: Record, low: int, high: int, top: int) -> None:
    forget_model(s, model)
    fit(model, samples.x, samples.run, low, high, top)
