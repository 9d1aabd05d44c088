"""For short stretches of a signal, find the others that are most like each."""

import math

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from streamcp.engine.arrays import sum_of
from streamcp.engine.kernels import hot, kernel, lean
from streamcp.engine.records import TICK, Floats, Indices
from streamcp.engine.tuning import BLUR
from streamcp.engine.vectors import (
    add_product,
    add_up,
    greater,
    largest,
    load,
    spread,
    store,
)

Singles = NDArray[float32]

LANES = 2 * TICK
PART = 4 * LANES  # likenesses whose largest are kept, lane by lane
TOGETHER = 6  # stretches that look for their likenesses in one pass
NEIGHBOURS = 2
_LEFT = np.arange(LANES, 0, -1, dtype=float32)  # lanes from each to the end


@kernel
def blurred(y: Floats, static: Floats) -> Singles:
    """The signal in units of its spread, with a little noise, and then room for whole lanes."""
    mean, square, found = sum_of(y) / len(y), 0.0, np.zeros(len(y) + PART, float32)
    for t in range(len(y)):
        square = add_up(square, (y[t] - mean) * (y[t] - mean))
    gain = 1 / (math.sqrt(square / len(y)) + 1e-300)
    for start in range(0, len(y), len(static)):
        given, part = y[start : start + len(static)], found[start:]
        for t in range(len(given)):
            part[t] = (given[t] - mean) * gain + BLUR * static[t]
    return found


@kernel
def nearest(y: Singles, count: int, width: int, apart: int, stride: int) -> Indices:
    """For evenly spaced stretches, the starts of those most like each, at least `apart` away."""
    room = -(-count // PART) * PART
    gains, likeness = inverse_sizes(y, count, width, room), np.empty((TOGETHER, room), float32)
    asking, tops = np.zeros((width, TOGETHER), float32), np.empty(room // PART * LANES, float32)
    found = np.empty((-(-count // stride), NEIGHBOURS), np.int64)
    for first in range(0, len(found), TOGETHER):
        queries = range(first, min(first + TOGETHER, len(found)))
        for query in queries:
            stretch, mean = y[query * stride :], 0.0
            for t in range(width):
                mean = add_up(mean, stretch[t] * (1 / width))
            for t in range(width):
                asking[t, query - first] = (stretch[t] - mean) * gains[query * stride]
        correlate(asking, y, gains, likeness)
        for query in queries:
            row, at, reach = likeness[query - first], query * stride, apart
            rule_out(row[count:])
            for neighbour in range(NEIGHBOURS):
                low, high = max(at - reach, 0), min(at + reach + 1, room)
                rule_out(row[low:high])
                find_tops(row, tops, low * neighbour, high if neighbour else room)
                at = found[query, neighbour] = place_of_largest(row, tops)
                reach = width // 2
    return found


@kernel
def inverse_sizes(y: Singles, count: int, width: int, room: int) -> Singles:
    """One over the length of each stretch, as a vector around its own mean."""
    gains, first, second = np.zeros(room, float32), 0.0, 0.0
    for t in range(width - 1):
        first, second = first + y[t], second + np.float64(y[t]) ** 2
    entering, gone = y[width - 1 :], 0.0
    for at in range(count):
        new = np.float64(entering[at])
        first, second = first + (new - gone), second + (new * new - gone * gone)
        gains[at], gone = second - first * first * (1 / width), np.float64(y[at])
    for at in range(count):
        gains[at] = float32(1) / math.sqrt(max(gains[at], float32(1e-12)))
    return gains


@lean
def correlate(asking: Singles, y: Singles, gains: Singles, likeness: Singles) -> None:
    """Fill a row with each asking stretch's correlations. Six sums keep the processor busy."""
    room = likeness.shape[1]
    for at in range(0, room, LANES):
        a = b = c = d = e = f = spread(float32(0))
        for t in range(len(asking)):
            near = load(y, at + t)
            a, b = add_product(a, near, asking[t, 0]), add_product(b, near, asking[t, 1])
            c, d = add_product(c, near, asking[t, 2]), add_product(d, near, asking[t, 3])
            e, f = add_product(e, near, asking[t, 4]), add_product(f, near, asking[t, 5])
        for row, found in ((0, a), (1, b), (2, c), (3, d), (4, e), (5, f)):
            store(likeness, row * room + at, found * load(gains, at))


@lean
def rule_out(likeness: Singles) -> None:
    for at in range(len(likeness)):
        likeness[at] = -2


@lean
def find_tops(row: Singles, tops: Singles, low: int, high: int) -> None:
    for part in range(low // PART, -(-high // PART)):
        at = part * PART
        early = greater(load(row, at), load(row, at + LANES))
        store(
            tops,
            part * LANES,
            greater(early, greater(load(row, at + 2 * LANES), load(row, at + 3 * LANES))),
        )


@lean
def place_of_largest(row: Singles, tops: Singles) -> int:
    most = spread(float32(-3))
    for at in range(0, len(tops), LANES):
        most = greater(load(tops, at), most)
    best = largest(most)
    part = first_of(tops, best) // LANES * PART
    return part + first_of(row[part : part + PART], best)


@hot
def first_of(values: Singles, best: float) -> int:
    """Where the largest value is first reached. A branch would be guessed wrongly each time."""
    left, most = load(_LEFT, 0) + float32(len(values) - LANES), spread(float32(1))
    for at in range(0, len(values), LANES):
        left, most = left - LANES, greater((load(values, at) >= best) * left, most)
    return len(values) - int(largest(most))
