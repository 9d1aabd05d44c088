"""Say what changed: each side's regime, and the likelihood ratio's three parts."""

import math
from typing import Literal, NamedTuple

from streamcp.change import Severity
from streamcp.engine.ar.likelihood import pool, surprise, variance_ratio
from streamcp.engine.ar.model import (
    FARTHEST,
    SOME_ROWS,
    errors,
    intact_lags,
    row_weights,
    standardise,
)
from streamcp.engine.ar.sums import factorise, lag_products, unexplained
from streamcp.engine.kernels import entry, kernel, lean_entry
from streamcp.engine.records import LEVEL, SPECTRUM, VARIANCE, Floats, Record, Runs
from streamcp.engine.tuning import CLEAR_SLOPE
from streamcp.engine.vectors import add_up

Cause = Literal[
    "test", "step", "course", "hold", "shape", "swing", "spikes", "spike",
    "departure", "return", "stopped routine", "resumed", "retimed", "routine", "rounding",
]  # fmt: skip
UNREPORTED = ("routine", "rounding")


class Side(NamedTuple):
    """A fitted stretch, in the signal's own units."""

    mean: float
    std: float
    noise: float
    ar: tuple[float, ...]
    slope: float = 0.0  # for each usable sample; 0 unless it is clear
    rough: float = 0.0  # the mean distance between neighbours
    spikes: float = 0.0  # the share of samples set aside


class Usual(NamedTuple):
    """A half hour's value beside what the calendar expected of it."""

    value: float
    expected: float
    slot: int  # counted from 1970, by the local clock
    of_level: bool


class Finding(NamedTuple):
    """A change that passed the test, in the caller's indices and times."""

    position: int  # in usable samples since the stream began
    index: int  # type: ignore[assignment]
    interval: tuple[int, int]
    time: float
    evidence: float
    parts: list[float]  # the evidence for a change of level, variance and spectrum
    before: Side
    after: Side
    rows: int  # that `after` describes
    cause: Cause = "test"
    lead: str = ""  # the kind that the eye sees first, where the evidence doesn't say
    period: int = 0  # of the routine
    strokes: tuple[float, ...] = ()  # their length and on-share before, then after
    usual: Usual | None = None
    two_valued: bool = False
    counted: bool = False  # the samples are what a counter added
    stride: float = 1.0  # sampling steps for each usable sample
    amends: bool = False  # it takes the place of the last, whose end is now known
    value: float = math.nan
    regime: int = 0
    returned: bool = False
    severity: Severity = "warning"


def side_of(model: Record, x: Floats) -> Side:
    mean, std, noise, order, slope, rough = _measure(model, x)
    return Side(mean, std, noise, tuple(model["ar"][:order].tolist()), slope, rough)


@lean_entry
def _measure(model: Record, x: Floats) -> tuple[float, float, float, int, float, float]:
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
    if squares == 0:
        return first, 0.0, model.unit * model.size, 0, 0.0, 0.0
    spent = math.sqrt(n / max(n - model.order - 1, 1))
    slope = along / (n * (n * n - 1) / 12)
    # Around the line, the steps' share of the variance says how long the noise remembers.
    rest, steps = max(squares - slope * along, 1e-300), max(steps - n * slope * slope, 1e-300)
    clear = n > 8 and slope * along > CLEAR_SLOPE * rest / n * max(4 * rest / steps - 1, 1.0)
    std, noise = model.unit * math.sqrt(squares / n), model.unit * model.size * spent
    return (
        first + shift,
        std,
        noise,
        model.order,
        slope * clear * model.unit,
        rough / (n - 1) * model.unit,
    )


@entry
def weigh_parts(
    sides: Record, x: Floats, run: Runs, low: int, split: int, high: int, inflation: Floats
) -> tuple[float, float, float]:
    """The evidence for a change in level, in variance and in spectrum, each by itself."""
    before, after = sides[0], sides[1]
    order = min(max(before.order, after.order, 1), low, min(split - low, high - split) // 4)
    order = intact_lags(run[split:high], intact_lags(run[low:split], order, SOME_ROWS), SOME_ROWS)
    wider = before if before.unit >= after.unit else after
    left = side_sums(before, wider, x[low - order : split], run[low:split])
    right = side_sums(after, wider, x[split - order : high], run[split:high])
    pooled, with_step = pool(left, right)
    stepped = with_step[order]
    rest_left, rest_right = (
        unexplained(factorise(left), order),
        unexplained(factorise(right), order),
    )
    n_left, n_right = max(left[0, 0] - order - 1, 1.0), max(right[0, 0] - order - 1, 1.0)
    rest = rest_left + rest_right
    # When the short side is the noisy one, its coefficients are less sure than pooling assumes.
    uneven = max((rest_left / n_left * n_right + rest_right / n_right * n_left) / rest, 1.0)
    gain = (n_left + n_right) / uneven
    level = gain * math.log(unexplained(pooled, order) / stepped)
    variance = variance_ratio(before, rest_left, rest_right, n_left, n_right)
    return (
        surprise(level / inflation[LEVEL], 1.0),
        surprise(variance / inflation[VARIANCE], 1.0),
        surprise(gain * math.log(stepped / rest) / inflation[SPECTRUM], max(order, 1.0)),
    )


@kernel
def side_sums(model: Record, units: Record, samples: Floats, run: Runs) -> Floats:
    """One side's sums, weighted by its own model, in the units of another."""
    order = len(samples) - len(run)
    weights = row_weights(model, errors(model, standardise(model, samples), order), run, order)
    return lag_products(standardise(units, samples), weights, order, units.floor)
