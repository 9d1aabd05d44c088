"""How much evidence confirms a change: Benjamini and Hochberg's step-up rule, for a rate."""

import math

from streamcp.engine.ar.scores import few_lags
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.input.clock import rate_of
from streamcp.engine.kernels import lean
from streamcp.engine.records import HIGH_ORDER, LEVEL, OCTAVES, SPECTRUM, TICK, VARIANCE, Record
from streamcp.engine.tuning import (
    LEAST_BAR,
    LONG_WINDOW_RELIEF,
    LOOKS_PER_SAMPLE,
    RECENT,
    SIDE_SHARE,
    YOUNG,
    YOUTH_RELIEF,
)
from streamcp.engine.vectors import lane, load, root, store


@lean
def budget(s: Record) -> float:
    """The samples allowed for each false alarm."""
    rate = rate_of(s)
    if rate > 0 and s.budget_seconds > 0:
        return max(float(s.least_budget), float(s.budget_seconds * rate))
    return float(s.budget_samples)


@lean
def offer(
    s: Record, kind: int, low: int, split: int, high: int, evidence: float, bar: float
) -> bool:
    """The one decision: a candidate stands if it passes its bar by more than any other has."""
    verdict, margin = s.verdict, evidence - max(bar, LEAST_BAR)
    if not margin > (verdict.margin if verdict.kind else 0.0) or s.origin + high <= max(
        s.studied, s.since
    ):
        return False
    verdict.kind, verdict.evidence, verdict.margin = kind, evidence, margin
    verdict.rung, verdict.series, verdict.size = 0, 0, 0.0
    verdict.low, verdict.split, verdict.high = low, split, high
    return True


@lean
def bar_every(s: Record, spacing: float) -> float:
    """The bar of a test that has one chance in every `spacing` samples."""
    return math.log(LOOKS_PER_SAMPLE * budget(s) / rank(s) / spacing / SIDE_SHARE)


@lean
def rank(s: Record) -> int:
    found = 1
    for i in range(len(s.discoveries)):
        found += 0 < s.discoveries[i] > s.origin + s.watched - RECENT
    return found


@lean
def set_bars(s: Record) -> None:
    """Set the evidence that confirms a change at each scale, and the scan's match for it."""
    bar = s.bar = math.log(LOOKS_PER_SAMPLE * budget(s) / rank(s))
    young = s.cursor - s.start < YOUNG
    if young and s.start + s.origin == 0 and not s.cycle:
        bar -= YOUTH_RELIEF
    # A young regime's model is rough, and so is the scan that rests on it.
    ease = 1.25 if young else 1.0
    lags = min(few_lags(s.model), s.max_order)
    gamma = 0.5 * s.model.gamma_shape * s.model.gamma_gain**2
    few, every = 0.92 * math.sqrt(lags + 2.0), 0.2 + 0.92 * math.sqrt(s.max_order + 1.0)
    # A signal that needs many lags is no short autoregression, and calibration has seen little.
    untried = s.model.order >= HIGH_ORDER and s.origin == 0
    whole_cycles, doubt = octave_of(s.span), 1 + 0.2 * s.model.skew + 1.0 * untried
    for octave in range(OCTAVES):
        inflation, deflation = s.inflation[octave], s.deflation[octave]
        level, variance = 1 / inflation[LEVEL], 1 / inflation[VARIANCE]
        spectrum = 1 / inflation[SPECTRUM]
        store(deflation, 0, spectrum)
        deflation[0], deflation[1] = gamma * variance, level
        # More is asked for where theory's far tail is in doubt.
        caution = doubt + 0.3 * (1 - min(level, variance, spectrum))
        if s.cycle:
            caution = 1.0 if octave >= whole_cycles else 2.5
        # Long windows give fewer independent looks, so each may spend more of the budget.
        relieved = bar - LONG_WINDOW_RELIEF * min(octave, 5)
        s.bars[octave] = max(relieved * caution, s.habit[octave], LEAST_BAR)
    # The square root of a chi-squared quantile is nearly linear in that of its freedom.
    for first in (0, OCTAVES - TICK):
        roots = root(load(s.bars, first) * 2.0 - 3.0) - 0.92
        for part, offset in enumerate((0.92, few, every)):
            shares = ease / ((roots + offset) * (roots + offset))
            for i in range(TICK):
                s.per_needed[first + i, part] = lane(shares, i)
