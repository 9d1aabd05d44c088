"""Grant and Quinn's test of whether two neighbouring stretches have the same spectrum."""

import math

import numpy as np
from scipy.linalg import toeplitz

from streamcp.block import Floats
from streamcp.offline.published.model import affordable_order, bic_order, noise_by_order
from streamcp.offline.series import Series


def fixed_order(shorter: int, exponent: float) -> int:
    """The paper's order rule.

    >>> fixed_order(100, 1.01)
    4
    """
    return affordable_order(shorter, math.floor(math.log(shorter) ** exponent))


def discriminate(
    series: Series, edges: tuple[int, int, int], order: int, *, bic: bool, mean_shift: bool
) -> tuple[float, int]:
    """The likelihood-ratio statistic for the middle edge, and its degrees of freedom.

    With `bic`, `order` is the highest that each of the three models may choose.
    """
    start, middle, stop = edges
    spans = (start, middle), (middle, stop)
    sides = [_yule_walker_sums(series, a, b, order, series.values[a:b].mean()) for a, b in spans]
    if mean_shift:
        mean = series.values[start:stop].mean()
        pooled = [_yule_walker_sums(series, a, b, order, mean) for a, b in spans]
    else:
        pooled = sides
    statistic, freedom = 0.0, 1 + mean_shift
    for sign, total in ((1, pooled[0] + pooled[1]), (-1, sides[0]), (-1, sides[1])):
        noise = noise_by_order(total, series.floor)
        chosen = bic_order(noise, total[0, 0]) if bic else order
        statistic += sign * total[0, 0] * math.log(noise[chosen])
        freedom -= sign * chosen
    # Orders chosen apart needn't nest, and then the paper's count can fall below one.
    return statistic, max(freedom, 1)


def _yule_walker_sums(series: Series, start: int, stop: int, order: int, mean: float) -> Floats:
    """Sums whose least-squares fit is the Yule-Walker fit, as from Levinson and Durbin."""
    values = series.values[start:stop] - mean
    lagged = [values[lag:] @ values[: len(values) - lag] for lag in range(order + 1)]
    lags = [*range(1, order + 1), 0]
    total = np.zeros((order + 2, order + 2))
    total[1:, 1:] = toeplitz(lagged)[np.ix_(lags, lags)]
    # Rows that reach across a gap would show a drifting signal a step that never happened.
    broken = order + np.flatnonzero(series.run[start + order : stop] < order)
    crossing = values[broken[:, None] - np.array(lags)]
    total[1:, 1:] -= crossing.T @ crossing
    total[0, 0] = len(values) - len(broken)
    return total
