"""Wild binary segmentation of Haar wavelet periodograms.

Korkas and Fryzlewicz (2017), "Multiple change-point detection for non-stationary time series
using wild binary segmentation", Statistica Sinica 27, 287-311. The steps and constants are those
of their R package wbsts.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from streamcp.block import Floats
from streamcp.errors import InputError
from streamcp.offline.published.cusum import contrasts, strongest_split
from streamcp.offline.published.search import Search, TooShortError, Verdict
from streamcp.offline.series import Indices, Series

LONGEST = 1_000_000
_LONGEST_SIMULATED = 6000
_BATCHES, _SERIES_A_BATCH = 10, 25
# The simulation looks at whole series only. Random intervals look in more places, and this much
# more brings false alarms on calm series back to about one in twenty.
_WILD = 1.1
# The largest share of an interval that may lie on one side of a split.
_BALANCE_OF_WHOLE, _BALANCE = 0.95, 0.75


def periodograms(values: Floats, scales: int) -> Floats:
    """Squared Haar coefficients from each sample on, finest scale first, along the last axis."""
    length = values.shape[-1] - 2**scales + 1
    smooth, power = values, []
    for scale in range(scales):
        early, late = smooth[..., : -(2**scale)], smooth[..., 2**scale :]
        power.append((early - late)[..., :length] ** 2 / 2 ** (scale + 1))
        smooth = early + late
    return np.stack(power, axis=-2)


@lru_cache(maxsize=64)
def universal_thresholds(length: int, scales: int) -> Floats:
    """For each scale, the 95% point of the largest CUSUM over log n, on calm AR(1) series."""
    rng = np.random.default_rng(0)
    largest = []
    for coefficient in (0, 0.3, 0.6, 0.9):
        for _ in range(_BATCHES):
            calm = lfilter([1], [1, -coefficient], rng.normal(size=(_SERIES_A_BATCH, length)))
            largest.extend(contrasts(periodograms(calm, scales)).max(axis=-1))
    return np.asarray(np.quantile(largest, 0.95, axis=0) / math.log(length))


@dataclass(frozen=True, slots=True)
class _Periodograms:
    """The periodograms, with each scale's threshold and the margin it keeps from an edge."""

    power: Floats
    thresholds: Floats
    margins: Indices
    spacing: int

    def split(
        self, start: int, stop: int, intervals: int, rng: np.random.Generator
    ) -> tuple[int, float]:
        """The best split over random intervals. The first is the whole, less the margins."""
        length, margin = stop - start, self.margins[-1]
        firsts = rng.integers(0, length - 1, min(intervals, length))
        lasts = rng.integers(firsts, length) + 1
        firsts[0], lasts[0] = margin, length - margin
        balances = np.r_[_BALANCE_OF_WHOLE, np.full(len(firsts) - 1, _BALANCE)]
        wide = lasts - firsts > self.spacing
        at, strength = strongest_split(
            np.ascontiguousarray(self.power[:, start:stop]),
            self.thresholds,
            self.margins,
            firsts[wide],
            lasts[wide],
            balances[wide],
        )
        return start + at, strength

    def holds(self, start: int, at: int, stop: int) -> bool:
        """Whether some scale still shows a change at `at`, between its two neighbours."""
        for power, threshold, margin in zip(self.power, self.thresholds, self.margins, strict=True):
            first, last = start + margin, stop - margin
            if first < at < last and contrasts(power[first:last])[at - first - 1] > threshold:
                return True
        return False


def search(series: Series, *, intervals: int, scales: int | None, seed: int) -> Search:
    n = len(series)
    if n > LONGEST:
        raise InputError(f"wbs takes at most {LONGEST:,} samples, not {n:,}; use auto or lrsm")
    scales = scales or max(2, math.floor(2.25 * math.log(math.log(max(n, 2)))))
    if n < (needed := max(32, 8 * 2**scales)):
        raise TooShortError(needed)

    # A wavelet that reaches across a gap is left out.
    reach = 2**scales - 1
    places = np.flatnonzero(series.run[reach:] >= reach)
    widths = 2 ** np.arange(1, scales + 1) * n / 2 ** math.floor(math.log2(n))
    simulated = max(min(n, _LONGEST_SIMULATED), needed)
    wavelets = _Periodograms(
        power=periodograms(series.values, scales)[:, places] + series.floor,
        thresholds=universal_thresholds(simulated, scales) * _WILD * math.log(n),
        margins=np.maximum(widths, math.sqrt(n) / 4).round().astype(np.intp),
        spacing=math.floor(math.log(n) ** 2 / 3),
    )
    found = _divide(wavelets, intervals, np.random.default_rng(seed))

    verdicts, start, order = [], 0, sorted(found)
    for at, stop in zip(order, [*order[1:], len(places)], strict=False):
        accepted = at > wavelets.spacing and wavelets.holds(start, at, stop)
        verdicts.append(Verdict(int(places[at]), found[at], accepted))
        start = at if accepted else start
    return Search(verdicts, {"scales": scales})


def _divide(wavelets: _Periodograms, intervals: int, rng: np.random.Generator) -> dict[int, float]:
    """Split the series, then its parts, for as long as a split passes the finest threshold."""
    found: dict[int, float] = {}
    parts = [(0, wavelets.power.shape[1])]
    for start, stop in parts:
        if stop - start <= max(wavelets.margins[0], wavelets.spacing) + 2:
            continue
        at, strength = wavelets.split(start, stop, intervals, rng)
        if strength > wavelets.thresholds[0]:
            parts += [(start, at), (at, stop)]
            if all(abs(at - other) > wavelets.spacing for other in found):
                found[at] = strength
    return found
