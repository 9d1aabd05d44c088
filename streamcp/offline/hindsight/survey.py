"""The engine's statistics over a whole recording, with both sides of each split in view."""

import math

import numpy as np

from streamcp.engine.api import (
    SHORTEST,
    TICK,
    Floats,
    Record,
    Runs,
    add_scores,
    compare,
    fit,
    learn,
    long_entry,
    octave_of,
    set_bars,
    set_whitener,
    strength,
)


@long_entry
def score(
    s: Record, x: Floats, run: Runs, sums: Floats, whiten: Floats, low: int, high: int, study: bool
) -> tuple[int, int]:
    """Fit a stretch as one regime, sum its scores, and return its first and last tick.

    With `study`, its windows go into the calibration.
    """
    first, last = (max(low, 1) + TICK - 1) // TICK, high // TICK
    set_whitener(whiten, s.model, fit(s.model, x, run, low, high, s.max_order))
    for column in range(sums.shape[1]):
        sums[first, column] = 0.0
    add_scores(s.model, whiten, x, run, sums, first, last)
    learn(s, sums, first, first, last if study else first)
    set_bars(s)
    return first, last


@long_entry
def peaks(s: Record, sums: Floats, first: int, last: int, margin: int) -> list[int]:
    """The best split of the scored ticks at each radius, from the shortest to the whole."""
    found = []
    radius = max(margin, SHORTEST) // TICK
    margin = radius
    while radius < 2 * (last - first):
        best, peak = 0.5, 0
        for split in range(first + margin, last - margin + 1, 1 + radius // 64):
            low, high = max(first, split - radius), min(last, split + radius)
            octave = octave_of(TICK * min(split - low, high - split))
            height = strength(s, sums, low, split, high, octave)
            if height > best:
                best, peak = height, split
        if peak:
            found.append(TICK * peak)
        radius *= 4
    return found


@long_entry
def level_split(x: Floats, low: int, high: int, margin: int) -> int:
    """Where two levels fit a stretch best, by least squares."""
    count, mean = high - low, 0.0
    for at in range(low, high):
        mean += (x[at] - x[low]) / count
    total, best, split = 0.0, 0.0, low + count // 2
    for left in range(1, count - margin + 1):
        total += (x[low + left - 1] - x[low] - mean) / count
        height = abs(total) / math.sqrt(left * (count - left))
        if left >= margin and height > best:
            best, split = height, low + left
    return split


@long_entry
def evidence_at(s: Record, x: Floats, run: Runs, low: int, split: int, high: int) -> float:
    """Minus the logarithm of the calibrated p-value of one split."""
    fit(s.model, x, run, low, high, s.max_order)
    inflation = np.empty(3)
    for part in range(3):
        inflation[part] = s.inflation[octave_of(min(split - low, high - split)), part]
    return compare(s.model, x, run, low, split, high, s.max_order, inflation)
