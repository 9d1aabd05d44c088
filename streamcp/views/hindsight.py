"""How plainly a stretch stands out, now that all of it has been seen.

A detector speaks as soon as it is sure, so its p-value for a real fault is often no lower than that
of the worst false alarm among many streams. The rest of the stretch tells them apart.
"""

import math

import numpy as np

from streamcp.block import Floats
from streamcp.views.layout import Lane

_USUAL, _LEAST_USUAL, _LEAST = 1000, 20, 3  # buckets
_ROUGHNESS = 1.5  # the spread of one step's share in the log of a roughness, with heavy tails


def borne_out(lane: Lane, start: float, end: float) -> float:
    """A rough log10 p that its level or roughness differs from before. It only serves to rank."""
    outline = lane.sketch.outline
    present = np.isfinite(outline.low)
    first, stop = np.searchsorted(lane.timeline.at(outline.indices[present]), [start, end])
    extremes = np.array([outline.low[present], outline.high[present]])
    usual, odd = (
        extremes[:, max(0, first - 1 - _USUAL) : max(0, first - 1)],
        extremes[:, first:stop],
    )
    if usual.shape[1] < _LEAST_USUAL or odd.shape[1] < _LEAST:
        return 0.0
    with np.errstate(all="ignore"):  # A constant or a huge signal has no score.
        scores = [_level_score(usual.mean(axis=0), odd.mean(axis=0)), _roughness_score(usual, odd)]
        squares = np.square(scores)
    return -float(squares[np.isfinite(squares)].max(initial=0)) / 2 / math.log(10)


def _level_score(usual: Floats, odd: Floats) -> float:
    low, middle, high = _quantiles(usual, 0.01, 0.5, 0.99)
    away = np.clip(usual, low, high) - middle
    memory = np.clip(away[1:] @ away[:-1] / (away @ away), 0, 1)
    # Samples that follow each other count as fewer.
    counts = np.maximum(1, np.array([len(usual), len(odd)]) * (1 - memory) / (1 + memory))
    return float((_quantiles(odd, 0.5)[0] - middle) / away.std() / np.sqrt(2 * (1 / counts).sum()))


def _roughness_score(usual: Floats, odd: Floats) -> float:
    old, new = (_quantiles(abs(high[1:] - low[:-1]), 0.5)[0] for low, high in (usual, odd))
    return float(np.log(new / old) / _ROUGHNESS / np.sqrt(1 / usual.shape[1] + 1 / odd.shape[1]))


def _quantiles(values: Floats, *shares: float) -> Floats:
    """As `np.quantile`, whose overhead is most of the time that thousands of streams take."""
    places = np.arange(len(values))
    return np.asarray(np.interp(np.multiply(shares, places[-1]), places, np.sort(values)))
