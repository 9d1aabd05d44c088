"""Where exactly a change happened, and how sure that is."""

import math

import numpy as np

from streamcp.engine.ar.model import fit
from streamcp.engine.kernels import entry, lean_entry, long_entry
from streamcp.engine.locate.marginal import log_likelihoods
from streamcp.engine.records import Floats, Record, Runs

MARGIN = 6  # rows that either side keeps
REACH = 384  # how far from the first guess one pass looks
COVERED = 0.95
UNLIKELY = 9.0  # the log of the posterior, below its peak, at which the search turns back


@long_entry
def locate(
    old: Record,
    new: Record,
    x: Floats,
    run: Runs,
    low: int,
    split: int,
    high: int,
    top: int,
    temper: float,
) -> tuple[int, int, int]:
    """The posterior's median for a change near `split`, between the ends of its shortest interval.

    The two models are left fitted to either side of the median.
    """
    lowest, middle, highest = edge_of_constant(x, low, split, high)
    moved = 0 if middle else high
    if not middle:
        lowest = middle = highest = split
    for attempt in range(4):
        fit(old, x, run, low, middle, top)
        fit(new, x, run, middle, high, top)
        if attempt == 3 or moved <= max(4, (high - split) // 16):
            break
        split = middle
        reach = min(4 * (high - split), 2 * (split - low), REACH)
        first, last = max(low + MARGIN, split - reach), min(high - MARGIN, split + reach)
        if first >= last:
            break
        start = max(low, first - REACH)
        scores = log_likelihoods(
            old, new, x, run, start, first, split, last, high, UNLIKELY / temper
        )
        lowest, middle, highest = summarise(scores, temper)
        lowest, middle, highest = first + lowest, first + middle, first + highest
        moved = abs(middle - split)
    return lowest, middle, highest


@entry
def summarise(scores: Floats, temper: float) -> tuple[int, int, int]:
    """The posterior's median, between the ends of the shortest stretch that covers enough."""
    best, below = -math.inf, np.zeros(len(scores) + 1)
    for at in range(len(scores)):
        best = max(best, scores[at])
    for at in range(len(scores)):
        fall = temper * (best - scores[at])
        below[at + 1] = below[at] + (math.exp(-fall) if fall < UNLIKELY else 0.0)
    total, start, middle = below[-1], 0, 0
    lowest, highest, held = 0, len(scores) - 1, 0.0
    for at in range(len(scores)):
        middle += below[at + 1] < total / 2
        while below[at + 1] - below[start + 1] >= COVERED * total:
            start += 1
        mass, spared = below[at + 1] - below[start], highest - lowest - (at - start)
        if mass >= COVERED * total and (spared > 0 or (spared == 0 and mass > held)):
            lowest, highest, held = start, at, mass
    return lowest, middle, highest


@lean_entry
def edge_of_constant(x: Floats, low: int, split: int, high: int) -> tuple[int, int, int]:
    """Where the signal stopped or started moving, if one side of the split is mostly constant.

    The more often the other side repeats a value, the less sure that place is. It is 0 if none.
    """
    if x[high - 1] != x[high - 2] and x[low] != x[low + 1]:
        return 0, 0, 0
    moves = first = last = 0
    for t in range(low + 1, high):
        if x[t] != x[t - 1]:
            moves, first, last = moves + 1, first or t, t
    if not moves:
        return 0, 0, 0
    doubt = int(math.log(1 - COVERED) / math.log(1 - moves / (last - first + 1.01)))
    if first - low >= max(0.75 * (split - low), MARGIN, 3 * doubt) and high - first >= 2:
        return max(first - doubt, low + 1), first, first
    if high - last >= max((high - split) / 2, MARGIN, 3 * doubt) and last - low >= MARGIN:
        # A sensor that sticks repeats its last good value, and no one can say which that was.
        return last, last, min(last + 1 + doubt, high - 2)
    return 0, 0, 0
