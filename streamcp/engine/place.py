"""Where exactly a change happened, and how sure that is."""

import math

import numpy as np

from streamcp.engine.compiling import kernel
from streamcp.engine.model import errors, fit, standardise
from streamcp.engine.state import Floats, Record, Runs

MARGIN = 6  # rows that either side keeps
TEMPER = 0.75  # the models are fitted to the same rows, which makes the posterior too sure
TAIL = 0.02


@kernel
def advantage(before: Record, after: Record, x: Floats, run: Runs, top: int) -> Floats:
    """Each row's log-likelihood ratio, before over after, with the tails of the first."""
    old = errors(before, standardise(before, x), top)
    new = errors(after, standardise(after, x), top)
    widen = before.reach / before.size**2
    old_reach, new_reach = before.reach, widen * after.size**2
    power = 0.5 * max(before.reach / before.noise, 4.0)
    shift = math.log(after.unit) + math.log(after.size) - math.log(before.unit * before.size)
    lags = min(max(before.order, after.order), top)
    for t in range(len(old)):
        ratio = (1 + new[t] ** 2 / new_reach) / (1 + old[t] ** 2 / old_reach)
        old[t] = (run[t] >= lags) * (shift + power * math.log(ratio))
    return old


@kernel
def locate(
    sides: Record, x: Floats, run: Runs, low: int, split: int, high: int, top: int, temper: float
) -> tuple[int, int, int]:
    """The posterior's lower quantile, median and upper quantile for a change near `split`.

    The two models in `sides` are left fitted to either side of the median.
    """
    before, after = sides[0], sides[1]
    lowest = highest = split
    for attempt in range(4):
        fit(before, x, run, low, split, top)
        fit(after, x, run, split, high, top)
        if attempt == 3:
            break
        span = min(high - split, split - low)
        first, last = max(low + MARGIN, split - 3 * span), min(high - MARGIN, split + 3 * span)
        lags = min(top, first)
        gains = advantage(before, after, x[first - lags : last], run[first:last], lags)
        posterior = np.empty(len(gains) + 1)
        posterior[0] = peak = total = 0.0
        for t in range(len(gains)):
            posterior[t + 1] = posterior[t] + gains[t]
            peak = max(peak, posterior[t + 1])
        for t in range(len(posterior)):
            total += math.exp(TEMPER * temper * (posterior[t] - peak))
            posterior[t] = total
        lowest = middle = highest = first
        for t in range(len(posterior)):
            lowest += posterior[t] < TAIL * total
            middle += posterior[t] < 0.5 * total
            highest += posterior[t] < (1 - TAIL) * total
        if middle == split:
            break
        split = middle
    return lowest, split, highest
