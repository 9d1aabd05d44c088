"""Say what changed: each side's regime, and the likelihood ratio's three parts."""

import math
from typing import Literal, NamedTuple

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
from streamcp.engine.kernels import entry, lean_entry, part
from streamcp.engine.records import LEVEL, SPECTRUM, VARIANCE, Floats, Record, Runs

Cause = Literal["test", "jump", "shape", "shift", "swing", "stopped routine", "routine", "rounding"]
UNREPORTED = ("routine", "rounding")


class Side(NamedTuple):
    """A fitted stretch, in the signal's own units."""

    mean: float
    std: float
    noise: float
    ar: tuple[float, ...]


class Finding(NamedTuple):
    """A change that passed the test, in the caller's indices and times."""

    position: int  # in usable samples since the stream began
    index: int  # type: ignore[assignment]
    interval: tuple[int, int]
    time: float
    evidence: float
    parts: list[float]  # the evidence for each kind
    before: Side
    after: Side
    cause: Cause = "test"
    period: int = 0  # of that routine
    two_valued: bool = False


def side_of(model: Record, x: Floats) -> Side:
    mean, std, noise, order = _measure(model, x)
    return Side(mean, std, noise, tuple(model["ar"][:order].tolist()))


@lean_entry
def _measure(model: Record, x: Floats) -> tuple[float, float, float, int]:
    first, shift, squares = x[0], 0.0, 0.0
    for t in range(len(x)):
        shift += (x[t] - first) / len(x)
    for t in range(len(x)):
        squares += min(abs(x[t] - first - shift) / model.unit, FARTHEST) ** 2
    if squares == 0:
        return first, 0.0, model.unit * model.size, 0
    spent = math.sqrt(len(x) / max(len(x) - model.order - 1, 1))
    std = model.unit * math.sqrt(squares / len(x))
    return first + shift, std, model.unit * model.size * spent, model.order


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


@part
def side_sums(model: Record, units: Record, samples: Floats, run: Runs) -> Floats:
    """One side's sums, weighted by its own model, in the units of another."""
    order = len(samples) - len(run)
    weights = row_weights(model, errors(model, standardise(model, samples), order), run, order)
    return lag_products(standardise(units, samples), weights, order, units.floor)
