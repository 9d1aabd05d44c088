"""LRSM: scan, select among the peaks by minimum description length, then refine each place.

Yau and Zhao (2016), "Inference for multiple change points in time series via likelihood ratio
scan statistics", Journal of the Royal Statistical Society B 78, 895-916.
"""

import math
from itertools import pairwise

import numpy as np

from streamcp.block import Floats
from streamcp.offline.model import affordable_order, noise_by_order, split_deviance, sums
from streamcp.offline.scan import peaks, scan, scan_radius
from streamcp.offline.search import Search, Verdict
from streamcp.offline.series import Series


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

    Dynamic programming over the last change, where the m-th change costs log n + log(m / (m-1))
    on the best path to it.
    """
    edges = [0, *candidates, len(series)]
    best, counts = np.zeros(len(edges)), np.zeros(len(edges))
    previous, orders = [0] * len(edges), [0] * len(edges)
    # A start this far behind can't win later: it is more than one more segment could cost.
    hopeless = (highest + 6) * math.log(len(series))
    starts, totals = np.zeros(0, int), np.zeros((0, highest + 2, highest + 2))
    centre = 0.0
    for end in range(1, len(edges)):
        level = float(series.values[edges[end - 1] : edges[end]].mean())
        starts = np.append(starts, end - 1)
        totals = np.concatenate([_moved(totals, level - centre), np.zeros((1, *totals.shape[1:]))])
        totals += sums(series, edges[end - 1], edges[end], highest, centre := level)
        lengths = segment_lengths(totals, series.floor)
        changes = counts[starts]
        numbering = np.log(np.maximum(changes, 1) / np.maximum(changes - 1, 1))
        costs = best[starts] + lengths.min(axis=1) + math.log(len(series)) + numbering
        winner = int(np.argmin(costs))
        best[end], counts[end] = costs[winner], changes[winner] + 1
        previous[end], orders[end] = int(starts[winner]), int(np.argmin(lengths[winner]))
        alive = costs <= best[end] + hopeless
        starts, totals = starts[alive], totals[alive]

    path = [len(edges) - 1]
    while previous[path[-1]]:
        path.append(previous[path[-1]])
    return [edges[end] for end in path[:0:-1]], [orders[end] for end in path[::-1]]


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
