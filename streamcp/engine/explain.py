"""Say what changed: each side's regime, and the likelihood ratio's three parts."""

import math
from typing import Literal, NamedTuple

import numpy as np

from streamcp.engine.likelihood import surprise, variance_ratio
from streamcp.engine.model import errors, intact_lags, row_weights, standardise
from streamcp.engine.state import Floats, Record, Runs
from streamcp.engine.sums import factorise, lag_products, unexplained, unexplained_with

Cause = Literal["test", "jump", "shape", "shift", "routine", "stopped routine"]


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


def side_of(model: Record, x: Floats) -> Side:
    if x[0] == x[-1] and x.min() == x.max():
        return Side(float(x[0]), 0.0, float(model["unit"] * model["size"]), ())
    unit, order = float(model["unit"]), int(model["order"])
    y = standardise(model, x)
    shift = float(y.sum()) / len(y)
    y -= shift
    spent = math.sqrt(len(y) / max(len(y) - order - 1, 1))
    return Side(
        mean=float(model["centre"]) + unit * shift,
        std=unit * math.sqrt(float(y @ y) / len(y)),
        noise=unit * float(model["size"]) * spent,
        ar=tuple(model["ar"][:order].tolist()),
    )


def weigh_parts(
    sides: Record, x: Floats, run: Runs, low: int, split: int, high: int, inflation: Floats
) -> list[float]:
    """The evidence for a change in level, in variance and in spectrum, each by itself."""
    order = min(max(*sides["order"].tolist(), 1), low, min(split - low, high - split) // 4)
    order = min(intact_lags(run[low:split], order), intact_lags(run[split:high], order))
    wider = sides[int(np.argmax(sides["unit"]))]
    sums = []
    for model, first, stop in ((sides[0], low, split), (sides[1], split, high)):
        samples = x[first - order : stop]
        error = errors(model, standardise(model, samples), order)
        weights = row_weights(model, error, run[first:stop], order)
        sums.append(lag_products(standardise(wider, samples), weights, order, wider["floor"]))
    left, right = sums
    pooled = factorise(left + right)
    stepped = unexplained_with(pooled, right[:, 0].copy(), right[0, 0])[order]
    rests = [unexplained(factorise(side), order) for side in sums]
    n_left, n_right = (max(side[0, 0] - order - 1, 1.0) for side in sums)
    n = n_left + n_right
    # When the short side is the noisy one, its coefficients are less sure than pooling assumes.
    uneven = max((rests[0] / n_left * n_right + rests[1] / n_right * n_left) / sum(rests), 1.0)
    level = n * math.log(unexplained(pooled, order) / stepped) / uneven
    variance = variance_ratio(sides[0], rests[0], rests[1], n_left, n_right)
    spectrum = n * math.log(stepped / sum(rests)) / uneven
    parts = zip((level, variance, spectrum), inflation, (1.0, 1.0, max(order, 1.0)), strict=True)
    return [surprise(part / inflated, freedom) for part, inflated, freedom in parts]
