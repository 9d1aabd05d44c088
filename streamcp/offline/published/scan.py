"""The likelihood-ratio scan of Yau and Zhao, which proposes candidates to MCP2 and LRSM."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from streamcp.block import Floats
from streamcp.errors import UsageError
from streamcp.offline.published.model import deviance, rows, running_sums
from streamcp.offline.published.search import TooShortError
from streamcp.offline.series import Series
from streamcp.settings import MIN_WINDOW

_FLAT = 1e-6  # a constant stretch scans as zero, give or take rounding


def scan_radius(length: int, asked: int | None, usual: float, order: int) -> int:
    """The radius asked for, or else the method's usual one, narrowed to suit a short series."""
    least = max(MIN_WINDOW, 4 * order)
    if asked is not None and asked < least:
        raise UsageError(f"a scan_order of {order} needs a window of at least {least}, not {asked}")
    window = asked or max(least, min(int(usual), length // 4))
    if length < 2 * window:
        raise TooShortError(2 * window)
    return window


def scan(series: Series, window: int, order: int) -> Floats:
    """At each place, (L(left) + L(right) - L(both)) / h for h samples either side.

    It is NaN within h of the ends.
    """
    halves, wholes = _sliding(series, window, order), _sliding(series, 2 * window, order)
    curve = np.full(len(series), np.nan)
    gain = wholes - halves[:-window] - halves[window:]
    curve[window : window + len(gain)] = gain / (2 * window)
    return curve


def peaks(curve: Floats, window: int) -> list[int]:
    """The places whose scan is the highest within h either way; of equals, the first."""
    heights = np.nan_to_num(curve)
    tops = (heights == maximum_filter1d(heights, 2 * window + 1)) & (heights > _FLAT)
    places: list[int] = []
    for place in np.flatnonzero(tops).tolist():
        if not places or place - places[-1] > window:
            places.append(place)
    return places


def _sliding(series: Series, width: int, order: int) -> Floats:
    """The deviance of every stretch of `width` samples.

    Every stretch holds exactly one pivot. Summing outward from it, about its value, needs no
    subtraction, so neither an offset nor a loud passage nearby can cancel a quiet one away.
    """
    parts = []
    for pivot in range(width - 1, len(series), width):
        stop = min(pivot + width, len(series))
        table = rows(series, pivot + 1 - width, stop, order, series.values[pivot])
        tails = running_sums(table[width:])
        heads = running_sums(table[width - 1 :: -1])[:0:-1]
        parts.append(deviance(heads[: len(tails)] + tails, series.floor))
    return np.concatenate(parts)
