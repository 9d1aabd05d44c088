"""A cycle can change its shape and keep its spectrum. Short stretches then find their nearest
likenesses on their own side of the change more often than chance allows."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamcp.engine.records import Floats
from streamcp.engine.tuning import BLUR, STANDARD_ERROR

WIDTH = 32  # samples in a stretch
QUERIES = 512
NEIGHBOURS = 2


class Profile(NamedTuple):
    """For each split of a signal, how many standard errors its sides keep to themselves."""

    scores: Floats

    def best(self, low: int, high: int) -> tuple[int, float]:
        """The strongest split from `low` to `high`, and minus the logarithm of its p-value."""
        if low >= high:
            return low, 0.0
        split = low + int(np.argmax(self.scores[low:high]))
        return split, max(float(self.scores[split]), 0.0) ** 2 / 2

    def around(self, split: int) -> tuple[int, int]:
        """The splits that are nearly as strong."""
        reach = slice(max(split - 8 * WIDTH, 0), split + 8 * WIDTH)
        near = np.flatnonzero(self.scores[reach] >= 0.93 * self.scores[split]) + reach.start
        return int(near[0]) - WIDTH // 2, int(near[-1]) + WIDTH // 2


def profile(y: Floats, period: int, queries: int = QUERIES) -> Profile:
    count = len(y) - WIDTH + 1
    asking, found = nearest(y, max(WIDTH, min(period, count // 4) // 2), queries)
    crossing = np.zeros(count - 1)
    before = np.searchsorted(asking, np.arange(1, count))
    for links, askers in ((found > asking, before), (found < asking, len(asking) - before)):
        ends = np.minimum(found, asking)[links], np.maximum(found, asking)[links]
        opened, closed = (np.bincount(end, minlength=count)[:-1] for end in ends)
        crossing += np.cumsum(opened - closed) / (NEIGHBOURS * np.maximum(askers, 1))
    # By chance, the shares of each side's links that cross the split add up to one.
    left = np.arange(1, count)
    scores = (1 - crossing) * np.sqrt(left * (count - left) / count / WIDTH) / STANDARD_ERROR
    return Profile(np.pad(scores, WIDTH // 2))


def nearest(y: Floats, apart: int, queries: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Evenly spaced stretches, and the starts of those most like each, at least `apart` away."""
    blurred = (y - y.mean()) / (y.std() + 1e-300) + BLUR * np.resize(_static(), len(y))
    stretches = sliding_window_view(blurred.astype(np.float32), WIDTH)
    stretches = stretches - stretches.mean(axis=1, keepdims=True)
    stretches /= np.sqrt(np.einsum("ij,ij->i", stretches, stretches))[:, None] + 1e-20
    count = len(stretches)
    asking = np.arange(0, count, max(math.ceil(count / queries), 2))
    likeness, rows = stretches[asking] @ stretches.T, np.arange(len(asking))[:, None]
    found = [asking]
    for reach in [apart] + [WIDTH // 2] * (NEIGHBOURS - 1):
        likeness[
            rows, np.clip(found[-1][:, None] + np.arange(-reach, reach + 1), 0, count - 1)
        ] = -2
        found.append(likeness.argmax(axis=1))
    return asking, np.array(found[1:])


@cache
def _static() -> Floats:
    """Noise of unit variance that no library's version can alter."""
    steps = np.arange(8192, dtype=np.uint64)
    mixed = (steps + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed / 2.0**64 - 0.5) * math.sqrt(12))
