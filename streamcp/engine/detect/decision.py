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
    for octave in range(OCTAVES):
        s.deflation[octave, 0] = gamma / s.inflation[octave, VARIANCE]
        s.deflation[octave, 1] = 1 / s.inflation[octave, LEVEL]
        for lag in range(2, TICK):
            s.deflation[octave, lag] = 1 / s.inflation[octave, SPECTRUM]
        # Long windows give fewer independent looks, so each may spend more of the budget.
        relieved = bar - LONG_WINDOW_RELIEF * min(octave, 5)
        s.bars[octave] = max(relieved * caution(s, octave), s.habit[octave], LEAST_BAR)
        # The square root of a chi-squared quantile is nearly linear in that of its freedom.
        root = math.sqrt(2 * s.bars[octave] - 3) - 0.92
        s.per_needed[octave, 0] = ease / (root + 0.92) ** 2
        s.per_needed[octave, 1] = ease / (root + 0.92 * math.sqrt(lags + 2.0)) ** 2
        s.per_needed[octave, 2] = ease / (root + 0.2 + 0.92 * math.sqrt(s.max_order + 1.0)) ** 2


@lean
def caution(s: Record, octave: int) -> float:
    """How much more evidence to ask for where theory's far tail is in doubt."""
    if s.cycle:
        return 1.0 if octave >= octave_of(s.span) else 2.5
    worst = max(s.inflation[octave, 0], s.inflation[octave, 1], s.inflation[octave, 2])
    # A signal that needs many lags is no short autoregression, and calibration has seen little.
    untried = s.model.order >= HIGH_ORDER and s.origin == 0
    return float(1 + 0.3 * (1 - 1 / worst) + 0.2 * s.model.skew + 1.0 * untried)
