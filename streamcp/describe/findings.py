"""Turn the engine's findings into changes."""

import math
from dataclasses import replace

from streamcp.change import Change, Effect, Regime, Time
from streamcp.describe.spectrum import describe
from streamcp.describe.summary import summary_of
from streamcp.engine.api import ANYTHING, Finding, Side, weighed

_LN10 = math.log(10)


def regime_of(side: Side, rate: float | None, stride: float = 1.0, counted: bool = False) -> Regime:
    """A counter's side describes what was added, which is the total's slope."""
    slope = side.mean if counted else side.slope
    return describe(side.mean, side.std, side.ar, rate, slope / stride)


def effect_between(before: Side, after: Side) -> Effect:
    finding = Finding(0, 0, (0, 0), math.nan, 0.0, [0.0] * 3, before, after, 0)
    return _effect_of(weighed(finding, ANYTHING))


def change_of(finding: Finding, wraps_at: float | None, time: Time, detected_time: Time) -> Change:
    """For a finding whose effects have been weighed, and that has a kind."""
    effect, before, after = _effect_of(finding), *_regimes_of(finding)
    summary = summary_of(finding, effect, before, after, wraps_at)
    if wraps_at:
        before, after = wound(before, wraps_at), wound(after, wraps_at)
    return Change(
        finding.index,
        finding.interval,
        finding.seen.index,
        time,
        detected_time,
        finding.kinds,
        effect,
        -finding.evidence / _LN10,
        before,
        after,
        summary,
        value=finding.value,
        regime=finding.regime,
        returned=finding.returned,
        severity=finding.severity,
    )


def _effect_of(finding: Finding) -> Effect:
    level, variance, spectrum, trend = finding.effect
    if math.isnan(trend):
        return Effect(level=level, variance=variance, spectrum=spectrum)
    return Effect(level=level, variance=variance, spectrum=spectrum, trend=trend)


def _regimes_of(finding: Finding) -> list[Regime]:
    """As `regime_of`, with the peaks that are already known."""
    regimes, rate = [], finding.seen.usable_rate
    for mean, std, _, ar, slope, _, _, peak in (finding.before, finding.after):
        peaks = (None, None) if math.isnan(peak) else (peak, peak * rate or None)
        slope = mean if finding.counted else slope
        regimes.append(Regime(mean, std, ar, *peaks, slope=slope / finding.stride))
    return regimes


def wound(regime: Regime, wraps_at: float) -> Regime:
    """The engine follows an angle past each full turn."""
    return replace(regime, mean=regime.mean % wraps_at)
