"""A cycle can change its shape and keep its spectrum. Short stretches then find their nearest
likenesses on their own side of the change more often than chance allows."""

import math

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from streamcp.engine.arrays import sum_of
from streamcp.engine.kernels import hot, kernel, lean, lean_entry, long_entry
from streamcp.engine.records import TICK, Floats, Indices
from streamcp.engine.tuning import BLUR, STANDARD_ERROR
from streamcp.engine.vectors import (
    add_product,
    add_up,
    at_most,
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
WIDTH = 32  # samples in a stretch
FEW, QUERIES = 48, 256  # stretches that look for their likenesses: in a glimpse, and in full
NEIGHBOURS = 2
_LEFT = np.arange(LANES, 0, -1, dtype=float32)  # lanes from each to the end


@long_entry
def profile(y: Floats, period: int, queries: int, coarseness: int) -> Floats:
    """For each split of a signal, how many standard errors its sides keep to themselves.

    With a coarseness of 2, it is of pairs of samples, at a quarter of the cost.
    """
    width, coarse = WIDTH // coarseness, np.zeros(len(y) // coarseness)
    for part in range(coarseness):
        given = y[part:]
        for t in range(len(coarse)):
            coarse[t] += given[uint64(coarseness * t)]
    count = len(coarse) - width + 1
    apart = max(width, min(period // coarseness, count // 4) // 2)
    found, scores = (
        separations(coarse, _STATIC, width, apart, max(-(-count // queries), 2)),
        np.zeros(len(y)),
    )
    for part in range(coarseness):
        for t in range(len(found)):
            scores[uint64(coarseness * t + part)] = found[t]
    return scores


@lean_entry
def best_split(scores: Floats, low: int, high: int) -> tuple[int, float]:
    """The strongest split from `low` to `high`, and minus the logarithm of its p-value."""
    if low >= min(high, len(scores)):
        return low, 0.0
    split = low
    for at in range(low, min(high, len(scores))):
        split = at if scores[at] > scores[split] else split
    return split, max(scores[split], 0.0) ** 2 / 2


@lean_entry
def splits_around(scores: Floats, split: int) -> tuple[int, int]:
    """The first and last split that is nearly as strong."""
    lowest = highest = split
    for at in range(max(split - 8 * WIDTH, 0), min(split + 8 * WIDTH, len(scores))):
        if scores[at] >= 0.93 * scores[split]:
            lowest, highest = min(lowest, at), max(highest, at)
    return lowest - WIDTH // 2, highest + WIDTH // 2


@long_entry
def separations(y: Floats, static: Floats, width: int, apart: int, stride: int) -> Floats:
    count = len(y) - width + 1
    found = nearest(blurred(y, static), count, width, apart, stride)
    # Links that lead forward, and backward, are counted up where they begin and down at their end.
    links, scores = np.zeros((2, count)), np.zeros(len(y))
    for query in range(len(found)):
        for neighbour in range(NEIGHBOURS):
            asker, likeness = query * stride, found[query, neighbour]
            links[int(likeness < asker), min(asker, likeness)] += 1 / NEIGHBOURS
            links[int(likeness < asker), max(asker, likeness)] -= 1 / NEIGHBOURS
    forward = backward = 0.0
    for query in range(len(found)):
        per_before, per_after = 1 / (query + 1), 1 / max(len(found) - query - 1, 1)
        for at in range(query * stride, min((query + 1) * stride, count - 1)):
            forward, backward = forward + links[0, at], backward + links[1, at]
            # By chance, the shares of each side's links that cross the split add up to one.
            scores[width // 2 + at] = 1 - forward * per_before - backward * per_after
    inner, scale = scores[width // 2 :], 1 / (count * width * STANDARD_ERROR**2)
    for at in range(count - 1):
        inner[at] *= math.sqrt((at + 1.0) * (count - at - 1.0) * scale)
    return scores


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
    return first_of(row, first_of(tops, 0, best) // LANES * PART, best)


@hot
def first_of(row: Singles, at: int, best: float) -> int:
    """Where the largest value is first reached, from a whole number of lanes on."""
    while at + LANES < len(row) and at_most(load(row, at) - best, -1e-30):
        at += LANES
    return at + int(LANES - largest((load(row, at) >= best) * load(_LEFT, 0))) % LANES


def _static() -> Floats:
    """Noise of unit variance that no library's version can alter."""
    steps = np.arange(8192, dtype=np.uint64)
    mixed = (steps + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed / 2.0**64 - 0.5) * math.sqrt(12))


_STATIC = _static()
