"""MCP2: scan, test each peak against its neighbours, and adjust for the number of tests.

Ma, Grant and Sofronov (2020), "Multiple change point detection and validation in autoregressive
time series data", Statistical Papers 61, 1507-1528.
"""

import math
from collections.abc import Callable

import numpy as np

from streamcp.block import Floats
from streamcp.offline.published.discrimination import discriminate, fixed_order
from streamcp.offline.published.model import affordable_order, log_chi2_tail
from streamcp.offline.published.scan import peaks, scan, scan_radius
from streamcp.offline.published.search import Search, Verdict
from streamcp.offline.series import Series


def benjamini_hochberg(log_p: Floats) -> Floats:
    """Adjust log p-values so that those up to alpha are the step-up rule's discoveries."""
    ranked = np.argsort(log_p)
    scaled = log_p[ranked] + np.log(len(log_p) / np.arange(1, len(log_p) + 1))
    adjusted = np.empty_like(log_p)
    adjusted[ranked] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def wright(log_p: Floats) -> Floats:
    """Adjust log p-values by Bonferroni's factor, as the paper takes it from Wright."""
    return np.minimum(log_p + math.log(max(len(log_p), 1)), 0)


def search(
    adjust: Callable[[Floats], Floats],
    series: Series,
    *,
    window: int | None,
    scan_order: int,
    alpha: float,
    order: str,
    order_exponent: float,
    max_order: int,
    mean_shift: bool,
) -> Search:
    usual = 2 * math.log(max(len(series), 1)) ** 2
    window = scan_radius(len(series), window, usual, scan_order)
    curve = scan(series, window, scan_order)
    places = peaks(curve, window)

    tests = []
    for edges in zip([0, *places], places, [*places[1:], len(series)], strict=False):
        shorter = min(edges[1] - edges[0], edges[2] - edges[1])
        bic = order == "bic"
        lags = affordable_order(shorter, max_order) if bic else fixed_order(shorter, order_exponent)
        tests.append(discriminate(series, edges, lags, bic=bic, mean_shift=mean_shift))

    log_p = np.array([log_chi2_tail(*test) for test in tests])
    verdicts = [
        Verdict(place, float(statistic), adjusted <= math.log(alpha), raw, adjusted)
        for place, (statistic, _), raw, adjusted in zip(
            places, tests, log_p.tolist(), adjust(log_p).tolist(), strict=True
        )
    ]
    return Search(verdicts, {"window": window}, curve)
