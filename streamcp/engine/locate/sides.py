"""Say what changed: each side's regime, and the likelihood ratio's three parts."""

import math

from streamcp.engine.ar.likelihood import pool, surprise, variance_ratio
from streamcp.engine.ar.model import (
    FARTHEST,
    SOME_ROWS,
    intact_lags,
    standardise,
    weigh_rows,
)
from streamcp.engine.ar.sums import factorise, lag_products, unexplained
from streamcp.engine.kernels import kernel, lean, lean_entry
from streamcp.engine.records import LEVEL, SPECTRUM, TICK, VARIANCE, Floats, Record, Runs
from streamcp.engine.tuning import CLEAR, CLEAR_SLOPE, DESCRIBED
from streamcp.engine.vectors import add_up, clear, room, scratch, square


@lean_entry
def latest_start(s: Record) -> int:
    """Where the samples begin that describe the regime that holds now."""
    return int(
        max(min(s.start + min(s.max_order, 4), s.settled - TICK), s.settled - 2 * DESCRIBED, 0)
    )


@lean_entry
def measure(model: Record, x: Floats, side: Record) -> None:
    """Describe the samples to which a model was fitted."""
    n, first, shift = len(x), x[0], 0.0
    for t in range(n):
        shift = add_up(shift, (x[t] - first) * (1 / n))
    gain, rough, steps = 1 / model.unit, 0.0, 0.0
    opening = min(max(-shift * gain, -FARTHEST), FARTHEST)
    squares, along, later = opening * opening, -opening * (n - 1) / 2, x[1:]
    for t in range(n - 1):
        y = min(max((later[t] - first - shift) * gain, -FARTHEST), FARTHEST)
        step = min(abs(later[t] - x[t]) * gain, FARTHEST)
        squares, along = add_up(squares, y * y), add_up(along, y * (t - (n - 3) / 2))
        rough, steps = add_up(rough, step), add_up(steps, step * step)
    clear(side)
    side.mean, side.noise, side.peak = first, model.unit * model.size, math.nan
    if squares == 0:
        return
    slope = along / (n * (n * n - 1) / 12)
    # Around the line, the steps' share of the variance says how long the noise remembers.
    rest, steps = max(squares - slope * along, 1e-300), max(steps - n * slope * slope, 1e-300)
    if n > 8 and slope * along > CLEAR_SLOPE * rest / n * max(4 * rest / steps - 1, 1.0):
        side.slope = slope * model.unit
    side.mean, side.std = first + shift, model.unit * math.sqrt(squares / n)
    side.noise *= math.sqrt(n / max(n - model.order - 1, 1))
    side.rough, side.order = rough / (n - 1) * model.unit, model.order
    for lag in range(model.order):
        side.ar[lag] = model.ar[lag]


@lean_entry
def weigh_parts(
    case: Record, x: Floats, run: Runs, low: int, split: int, high: int, inflation: Floats
) -> None:
    """Set the evidence for a change in level, in variance and in spectrum, each by itself."""
    before, after = case.old, case.new
    order = min(max(before.order, after.order, 1), low, min(split - low, high - split) // 4)
    order = intact_lags(run[split:high], intact_lags(run[low:split], order, SOME_ROWS), SOME_ROWS)
    wider = before if before.unit >= after.unit else after
    left, right, pooled = square(order + 2), square(order + 2), square(order + 2)
    side_sums(before, wider, x[low - order : split], run[low:split], left)
    side_sums(after, wider, x[split - order : high], run[split:high], right)
    with_step = scratch()
    pool(left, right, pooled, with_step)
    n_left, n_right = max(left[0, 0] - order - 1, 1.0), max(right[0, 0] - order - 1, 1.0)
    factorise(left)
    factorise(right)
    stepped = with_step[order]
    rest_left, rest_right = unexplained(left, order), unexplained(right, order)
    rest = rest_left + rest_right
    # When the short side is the noisy one, its coefficients are less sure than pooling assumes.
    uneven = max((rest_left / n_left * n_right + rest_right / n_right * n_left) / rest, 1.0)
    gain = (n_left + n_right) / uneven
    level = gain * math.log(unexplained(pooled, order) / stepped)
    variance = variance_ratio(before, rest_left, rest_right, n_left, n_right)
    spectrum = gain * math.log(stepped / rest)
    case.parts[LEVEL] = surprise(level / inflation[LEVEL], 1.0)
    case.parts[VARIANCE] = surprise(variance / inflation[VARIANCE], 1.0)
    case.parts[SPECTRUM] = surprise(spectrum / inflation[SPECTRUM], max(order, 1.0))


@kernel
def side_sums(model: Record, units: Record, samples: Floats, run: Runs, sums: Floats) -> None:
    """Fill in one side's sums, weighted by its own model, in the units of another."""
    y, weights = room(len(samples)), room(len(run))
    weigh_rows(model, samples, run, y, weights)
    standardise(units, samples, y)
    lag_products(y, weights, units.floor, sums)


@lean
def strongest(case: Record) -> float:
    return float(max(case.parts[LEVEL], case.parts[VARIANCE], case.parts[SPECTRUM]))


@lean
def leads(case: Record, part: int) -> bool:
    return bool(case.parts[part] == strongest(case))


@lean
def is_clear(case: Record, part: int) -> bool:
    return bool(case.parts[part] >= min(CLEAR, strongest(case)))
