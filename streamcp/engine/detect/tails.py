"""Evidence is minus the logarithm of a p-value. These are the laws beside the scan's."""

import math

from streamcp.engine.kernels import lean
from streamcp.engine.tuning import MOST_WINDOWS


@lean
def t_surprise(square: float, freedom: float) -> float:
    """For the square of Student's t, both tails; close where p is below a tenth."""
    square = min(square, 1e200)
    near = 0.5 * math.log(1 + math.pi / 2 * square * freedom / (square + freedom))
    return freedom / 2 * math.log(1 + square / freedom) + near


@lean
def record_surprise(ratio: float, windows: float) -> float:
    """For a size that is `ratio` times the largest of `windows` earlier ones.

    It is exact when the sizes' squares are exponential, whatever their scale.
    """
    square, count = min(ratio, 1e6) ** 2, min(max(windows, 0.0), MOST_WINDOWS)
    return math.lgamma(count + 1 + square) - math.lgamma(count + 1) - math.lgamma(1 + square)
