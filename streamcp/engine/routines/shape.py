"""A cycle can change its shape and keep its spectrum. Short stretches then find their nearest
likenesses on their own side of the change more often than chance allows."""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.kernels import lean_entry, long_entry
from streamcp.engine.records import Floats
from streamcp.engine.routines.likeness import (
    NEIGHBOURS,
    blurred,
    nearest,
)
from streamcp.engine.tuning import STANDARD_ERROR

WIDTH = 32  # samples in a stretch
FEW, QUERIES = 48, 256  # stretches that look for their likenesses: in a glimpse, and in full


@long_entry
def profile(y: Floats, period: int, queries: int, coarseness: int) -> Floats:
    """For each split of a signal, how many standard errors its sides keep to themselves.

    With a coarseness of 2, it is of pairs of samples, at a quarter of the cost; and so on.
    """
    if len(y) < 2 * WIDTH:
        return np.zeros(len(y))
    width, coarse = WIDTH // coarseness, np.zeros(len(y) // coarseness)
    for part in range(coarseness):
        given = y[part:]
        for t in range(len(coarse)):
            coarse[t] += given[uint64(coarseness * t)]
    count = len(coarse) - width + 1
    apart = max(width, min(period // coarseness, count // 4) // 2)
    found = separations(coarse, _STATIC, width, apart, max(-(-count // queries), 2))
    scores = np.zeros(len(y))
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


def _static() -> Floats:
    """Noise of unit variance that no library's version can alter."""
    steps = np.arange(8192, dtype=np.uint64)
    mixed = (steps + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed / 2.0**64 - 0.5) * math.sqrt(12))


_STATIC = _static()
