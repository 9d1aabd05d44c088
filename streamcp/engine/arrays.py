"""Sums, counts and ranks of an array. numba's own are slower, and take seconds to compile."""

import numpy as np

from streamcp.engine.kernels import kernel, lean
from streamcp.engine.records import TICK, Floats
from streamcp.engine.vectors import add_up, greater, largest, lesser, load, spread


@lean
def sum_of(a: Floats) -> float:
    found = 0.0
    for at in range(len(a)):
        found = add_up(found, a[at])
    return found


@lean
def extent(a: Floats) -> tuple[float, float]:
    """The least and the most."""
    least = most = spread(a[0])
    for at in range(0, len(a) - TICK + 1, TICK):
        least, most = lesser(least, load(a, at)), greater(most, load(a, at))
    for at in range(len(a) // TICK * TICK, len(a)):
        least, most = lesser(least, a[at]), greater(most, a[at])
    return -largest(least * -1.0), largest(most)


@lean
def count_equal(x: Floats, value: float) -> int:
    count = 0
    for t in range(len(x)):
        count += x[t] == value
    return count


@lean
def count_values(x: Floats) -> int:
    count = 0
    for t in range(len(x)):
        count += count_equal(x[:t], x[t]) == 0
    return count


@lean
def count_moves(x: Floats, least: float) -> int:
    later, count = x[1:], 0
    for t in range(len(later)):
        count += abs(later[t] - x[t]) >= least
    return count


@kernel
def in_order(values: Floats) -> Floats:
    """By counting each value's rank, since the inputs are short. None may be NaN."""
    ordered = np.empty(len(values))
    for i in range(len(values)):
        rank = 0
        for j in range(len(values)):
            rank += (values[j] < values[i]) | ((values[j] == values[i]) & (j < i))
        ordered[rank] = values[i]
    return ordered


@kernel
def median(values: Floats) -> float:
    ordered = in_order(values)
    return float(ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2)
