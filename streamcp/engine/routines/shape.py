"""A cycle can change its shape and keep its spectrum. Short stretches then find their nearest
likenesses on their own side of the change more often than chance allows."""

import math

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from streamcp.engine.ar.sums import sum_of
from streamcp.engine.kernels import kernel, lean, lean_entry, long_entry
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
TOGETHER = 6  # stretches that look for their likenesses in one pass
WIDTH = 32  # samples in a stretch
FEW, QUERIES = 48, 256  # stretches that look for their likenesses: in a glimpse, and in full
NEIGHBOURS = 2


@long_entry
def profile(y: Floats, period: int, queries: int) -> Floats:
    """For each split of a signal, how many standard errors its sides keep to themselves."""
    count = len(y) - WIDTH + 1
    apart, stride = max(WIDTH, min(period, count // 4) // 2), max(-(-count // queries), 2)
    return separations(y, _STATIC, apart, stride)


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
def separations(y: Floats, static: Floats, apart: int, stride: int) -> Floats:
    count = len(y) - WIDTH + 1
    found = nearest(blurred(y, static), count, apart, stride)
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
            scores[WIDTH // 2 + at] = 1 - forward * per_before - backward * per_after
    inner, scale = scores[WIDTH // 2 :], 1 / (count * WIDTH * STANDARD_ERROR**2)
    for at in range(count - 1):
        inner[at] *= math.sqrt((at + 1.0) * (count - at - 1.0) * scale)
    return scores


@kernel
def blurred(y: Floats, static: Floats) -> Singles:
    """The signal in units of its spread, with a little noise, and then room for whole lanes."""
    mean, square, found = sum_of(y) / len(y), 0.0, np.zeros(len(y) + 2 * LANES, float32)
    for t in range(len(y)):
        square = add_up(square, (y[t] - mean) * (y[t] - mean))
    gain = 1 / (math.sqrt(square / len(y)) + 1e-300)
    for start in range(0, len(y), len(static)):
        given, part = y[start : start + len(static)], found[start:]
        for t in range(len(given)):
            part[t] = (given[t] - mean) * gain + BLUR * static[t]
    return found


@kernel
def nearest(y: Singles, count: int, apart: int, stride: int) -> Indices:
    """For evenly spaced stretches, the starts of those most like each, at least `apart` away."""
    room = -(-count // (2 * LANES)) * 2 * LANES
    gains, likeness = inverse_sizes(y, count, room), np.empty((TOGETHER, room), float32)
    asking = np.zeros((WIDTH, TOGETHER), float32)
    found = np.empty((-(-count // stride), NEIGHBOURS), np.int64)
    for first in range(0, len(found), TOGETHER):
        queries = range(first, min(first + TOGETHER, len(found)))
        for query in queries:
            stretch, mean = y[query * stride :], 0.0
            for t in range(WIDTH):
                mean = add_up(mean, stretch[t] / WIDTH)
            for t in range(WIDTH):
                asking[t, query - first] = (stretch[t] - mean) * gains[query * stride]
        correlate(asking, y, gains, likeness)
        for query in queries:
            row, at, reach = likeness[query - first], query * stride, apart
            rule_out(row[count:])
            for neighbour in range(NEIGHBOURS):
                rule_out(row[max(at - reach, 0) : at + reach + 1])
                at = found[query, neighbour] = place_of_largest(row)
                reach = WIDTH // 2
    return found


@kernel
def inverse_sizes(y: Singles, count: int, room: int) -> Singles:
    """One over the length of each stretch, as a vector around its own mean."""
    gains, first, second = np.zeros(room, float32), 0.0, 0.0
    for t in range(WIDTH - 1):
        first, second = first + y[t], second + np.float64(y[t]) ** 2
    entering, gone = y[WIDTH - 1 :], 0.0
    for at in range(count):
        new = np.float64(entering[at])
        first, second = first + (new - gone), second + (new * new - gone * gone)
        gains[at], gone = second - first * first * (1 / WIDTH), np.float64(y[at])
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
def place_of_largest(row: Singles) -> int:
    early = late = spread(float32(-3))
    for at in range(0, len(row), 2 * LANES):
        early, late = greater(load(row, at), early), greater(load(row, at + LANES), late)
    best, at = largest(greater(early, late)), 0
    while at + LANES < len(row) and at_most(load(row, at) - best, -1e-30):
        at += LANES
    while at + 1 < len(row) and row[at] < best:
        at += 1
    return at


def _static() -> Floats:
    """Noise of unit variance that no library's version can alter."""
    steps = np.arange(8192, dtype=np.uint64)
    mixed = (steps + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed / 2.0**64 - 0.5) * math.sqrt(12))


_STATIC = _static()
