from itertools import combinations, pairwise

import numpy as np
import pytest

from streamcp import segment
from streamcp.offline.published.lrsm import select
from streamcp.offline.series import Series
from tests.offline.signals import least_squares
from tools.paper_models import simulations


@pytest.mark.parametrize("seed", range(4))
def test_selection_finds_the_shortest_description_of_all_subsets(seed):
    series = Series.of(simulations("G", 1, seed)[0])
    candidates, highest = [125, 300, 532, 704, 850], 3

    def cost(start, stop, order):
        start = max(start, highest)
        deviance = least_squares(series.values, start, stop, order)[1]
        return np.log(max(order, 1)) + (order + 2) / 2 * np.log(stop - start) + deviance / 2

    costs = {
        span: [cost(*span, order) for order in range(highest + 1)]
        for span in combinations([0, *candidates, 1024], 2)
    }

    def length(changes):
        segments = sum(min(costs[span]) for span in pairwise([0, *changes, 1024]))
        return np.log(max(len(changes), 1)) + (len(changes) + 1) * np.log(1024) + segments

    best = min((s for m in range(6) for s in combinations(candidates, m)), key=length)
    orders = [np.argmin(costs[span]) for span in pairwise([0, *best, 1024])]
    assert select(series, candidates, highest) == (list(best), orders)


def test_refinement_reaches_a_change_that_the_scan_cannot():
    results = [segment(values, "lrsm") for values in simulations("D", 40)]
    assert results[0].options["window"] == 96
    near = [any(abs(change.index - 50) <= 5 for change in result.changes) for result in results]
    assert np.mean(near) >= 0.5  # about 0.77


def test_the_window_is_that_of_the_papers_stock_example():
    assert segment(simulations("A 0.4", 1)[0][:634], "lrsm").options["window"] == 41
