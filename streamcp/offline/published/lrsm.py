"""LRSM: scan, select among the peaks by minimum description length, then refine each place.

Yau and Zhao (2016), "Inference for multiple change points in time series via likelihood ratio
scan statistics", Journal of the Royal Statistical Society B 78, 895-916.
"""

import math
from itertools import pairwise

import numpy as np

from streamcp.block import Floats
from streamcp.offline.published.model import affordable_order, noise_by_order, split_deviance, sums
from streamcp.offline.published.scan import peaks, scan, scan_radius
from streamcp.offline.published.search import Search, Verdict
from streamcp.offline.series import Series

# The description includes log m for m changes. Past this many it is taken as constant.
_COUNTED = 32


def search(series: Series, *, window: int | None, scan_order: int, max_order: int) -> Search:
    square = math.log(max(len(series), 1)) ** 2
    usual = max(50, 2 * square) if len(series) > 800 else max(25, square)
    window = scan_radius(len(series), window, usual, scan_order)
    curve = scan(series, window, scan_order)
    candidates = peaks(curve, window)
    highest = affordable_order(window, max_order)
    chosen, orders = select(series, candidates, highest)

    refined: dict[int, int] = {}
    start = 0
    for place, stop, sides in zip(
        chosen, [*chosen[1:], len(series)], pairwise(orders), strict=False
    ):
        span = max(start, place - 2 * window), min(stop, place + 2 * window)
        start = refined[place] = _refine(series, place, span, window, sides)
    verdicts = [
        Verdict(refined.get(place, place), float(curve[place]), place in refined)
        for place in candidates
    ]
    return Search(sorted(verdicts), {"window": window}, curve)


def segment_lengths(total: Floats, floor: float) -> Floats:
    """The description length of a segment with these sums, at each order."""
    count = np.maximum(total[..., 0, :1], 1)
    orders = np.arange(total.shape[-1] - 1)
    parameters = np.log(np.maximum(orders, 1)) + (orders + 2) / 2 * np.log(count)
    return np.asarray(parameters + total[..., 0, :1] / 2 * np.log(noise_by_order(total, floor)))


def select(series: Series, candidates: list[int], highest: int) -> tuple[list[int], list[int]]:
    """The subset of the candidates with the shortest description, and its segments' orders.

    Dynamic programming over the last segment and the number of changes before it.
    """
    edges, log_n = [0, *candidates, len(series)], math.log(len(series))
    # By edge and number of segments so far: the least length, and the last segment's start, order
    # and number.
    best = np.full((len(edges), _COUNTED + 1), np.inf)
    best[0, 0] = 0
    choices = np.zeros((len(edges), _COUNTED + 1, 3), int)
    # A start this far behind can't win later: it is more than one more segment could cost.
    hopeless = (highest + 6) * log_n
    starts, totals = np.zeros(0, int), np.zeros((0, highest + 2, highest + 2))
    centre = 0.0
    for end in range(1, len(edges)):
        level = float(series.values[edges[end - 1] : edges[end]].mean())
        starts = np.append(starts, end - 1)
        totals = np.concatenate([_moved(totals, level - centre), np.zeros((1, *totals.shape[1:]))])
        totals += sums(series, edges[end - 1], edges[end], highest, level)
        centre = level
        lengths = segment_lengths(totals, series.floor)
        costs = best[starts] + lengths.min(axis=1, keepdims=True) + log_n
        for count, winner in enumerate(np.argmin(costs, axis=0)):
            reached = end, min(count + 1, _COUNTED)
            if costs[winner, count] < best[reached]:
                best[reached] = costs[winner, count]
                choices[reached] = starts[winner], np.argmin(lengths[winner]), count
        alive = costs.min(axis=1) <= costs.min() + hopeless
        starts, totals = starts[alive], totals[alive]

    end, places, orders = len(edges) - 1, [], []
    count = int(np.argmin(best[end] + np.log(np.maximum(np.arange(_COUNTED + 1) - 1, 1))))
    while end:
        end, order, count = choices[end, count].tolist()
        places.append(edges[end])
        orders.append(order)
    return places[-2::-1], orders[::-1]


def _moved(totals: Floats, shift: float) -> Floats:
    """The same sums about a centre that is higher by `shift`."""
    move = np.eye(totals.shape[-1])
    move[1:, 0] = -shift
    return np.asarray(move @ totals @ move.T)


def _refine(
    series: Series, place: int, span: tuple[int, int], window: int, orders: tuple[int, int]
) -> int:
    """The likeliest place within h, leaving each side enough of `span` for a fit."""
    room = 3 * (max(orders) + 2)
    places = range(max(place - window, span[0] + room), min(place + window, span[1] - room) + 1)
    if not places:
        return place
    return places[int(np.argmin(split_deviance(series, span, places, orders)))]
