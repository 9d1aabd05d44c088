"""The CUSUM of a periodogram, relative to its mean."""

import math

import numpy as np

from streamcp.block import Floats
from streamcp.engine.api import long_entry
from streamcp.offline.series import Indices


def contrasts(power: Floats) -> Floats:
    """The CUSUM for a split after 1, 2, ... n - 1 values, along the last axis."""
    n = power.shape[-1]
    left = np.arange(1, n)
    shares = np.cumsum(power[..., :-1], axis=-1) / power.mean(axis=-1, keepdims=True)
    return np.asarray(np.abs(shares - left) * np.sqrt(n / (left * (n - left))))


@long_entry
def strongest_split(
    power: Floats,
    thresholds: Floats,
    margins: Indices,
    firsts: Indices,
    lasts: Indices,
    balances: Floats,
) -> tuple[int, float]:
    """The split, over all intervals, with the largest sum of the CUSUMs that pass their thresholds.

    A scale takes no part in an interval that starts within its margin.
    """
    best_at, best = 0, 0.0
    weights, running, summed = np.empty((3, power.shape[1] + 1))
    for draw in range(len(firsts)):
        first, n = firsts[draw], lasts[draw] - firsts[draw]
        low = max(math.floor((1 - balances[draw]) * n), 1)
        high = min(math.ceil(balances[draw] * n), n)
        for left in range(low, high):
            weights[left], summed[left] = math.sqrt(n / (left * (n - left))), 0.0
        for scale in range(len(thresholds)):
            if first + 1 < margins[scale]:
                continue
            total = 0.0
            for left in range(n):
                running[left] = total
                total += power[scale, first + left]
            inverse_mean = n / total
            for left in range(low, high):
                cusum = abs(running[left] * inverse_mean - left) * weights[left]
                summed[left] += cusum if cusum > thresholds[scale] else 0.0
        for left in range(low, high):
            if summed[left] > best:
                best_at, best = first + left, summed[left]
    return best_at, best
