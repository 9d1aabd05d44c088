"""Turn the engine's findings into changes, keeping those that the settings ask for."""

import math
from dataclasses import replace

from streamcp.change import Change, Effect, Regime, Time
from streamcp.describe.spectrum import describe, shape_distance
from streamcp.describe.summary import summary_of
from streamcp.engine.api import CLEAR, UNREPORTED, Finding, Side
from streamcp.settings import EFFECTS, Settings

LARGEST_EFFECT = 1e12  # JSON has no infinity, and a constant side has no spread


def regime_of(side: Side, rate: float | None, stride: float = 1.0, counted: bool = False) -> Regime:
    """A counter's side describes what was added, which is the total's slope."""
    slope = side.mean if counted else side.slope
    return describe(side.mean, side.std, side.ar, rate, slope / stride)


def effect_of(before: Side, after: Side) -> Effect:
    ratio = (
        after.noise / before.noise
        if before.std or after.std or before.spikes or after.spikes
        else 1.0
    )
    return Effect(
        level=_in_spreads(after.mean - before.mean, before.std, after.std),
        variance=min(max(ratio, 1 / LARGEST_EFFECT), LARGEST_EFFECT),
        spectrum=shape_distance(before.ar, after.ar),
    )


def _in_spreads(shift: float, first: float, second: float) -> float:
    spread = max(math.hypot(first, second) / math.sqrt(2), abs(shift) / LARGEST_EFFECT, math.ulp(0))
    return shift / spread if shift else 0.0


def kinds_of(finding: Finding, effect: Effect, settings: Settings) -> tuple[str, ...]:
    """The kinds that clearly changed and are wanted: what the eye sees, then by evidence."""
    shift, least = abs(finding.after.mean - finding.before.mean), settings.min_effect
    large = (
        shift >= settings.min_shift and abs(effect["level"]) >= least["level"],
        max(effect["variance"], 1 / effect["variance"]) >= least["variance"],
        effect["spectrum"] >= least["spectrum"],
    )
    parts = finding.parts
    enough = max(min(CLEAR, max(parts)), 1e-9)
    ranked = sorted(range(len(EFFECTS)), key=parts.__getitem__, reverse=True)
    kinds = [EFFECTS[part] for part in ranked if parts[part] >= enough and large[part]]
    if finding.lead == "trend":
        plain = abs(_turn(finding)) >= settings.min_shift and abs(effect["trend"]) >= least["level"]
    elif finding.lead == "spike":
        plain = shift >= settings.min_shift
    else:
        plain = bool(kinds) or not finding.usual
    if finding.lead and plain:
        kinds.insert(0, finding.lead)
    return tuple(filter(settings.kinds.__contains__, kinds))


def _turn(finding: Finding) -> float:
    """How far the new slope has led from the old line."""
    before, after = finding.before, finding.after
    if finding.counted:
        return (after.mean - before.mean) * finding.rows
    return (after.slope - before.slope) * finding.rows


def _changes_rate(finding: Finding, effect: Effect) -> bool:
    """A count's noise follows from its rate, so the rate is what is told."""
    clear = finding.parts[0] >= min(CLEAR, max(finding.parts))
    return (clear or abs(effect["level"]) > 0.25) and finding.cause != "spikes"


def change_of(
    finding: Finding,
    settings: Settings,
    rate: float | None,
    time: Time,
    detected_index: int,
    detected_time: Time,
    step_rate: float | None = None,
) -> Change | None:
    """The change to report, or None if it is of no interest.

    `rate` counts usable samples a second, and `step_rate` the missing ones too.
    """
    if finding.cause in UNREPORTED:
        return None
    effect = effect_of(finding.before, finding.after)
    if finding.counted and not finding.lead and _changes_rate(finding, effect):
        finding = finding._replace(lead="trend", parts=[max(finding.parts), *finding.parts[1:]])
        effect = Effect(effect, trend=effect["level"])
    elif finding.lead == "trend":
        noise = max(finding.before.rough, finding.after.rough)
        effect = Effect(effect, trend=_in_spreads(_turn(finding), noise, noise))
    if not (kinds := kinds_of(finding, effect, settings)):
        return None
    before = regime_of(finding.before, rate, finding.stride, finding.counted)
    after = regime_of(finding.after, rate, finding.stride, finding.counted)
    summary = summary_of(finding, kinds, effect, before, after, rate, step_rate, settings.wraps_at)
    if settings.wraps_at:
        before, after = (wound(side, settings.wraps_at) for side in (before, after))
    return Change(
        index=finding.index,
        interval=finding.interval,
        detected_index=detected_index,
        time=time,
        detected_time=detected_time,
        kinds=kinds,
        effect=effect,
        log10_p=-finding.evidence / math.log(10),
        before=before,
        after=after,
        summary=summary,
        value=finding.value,
        regime=finding.regime,
        returned=finding.returned,
        severity=finding.severity,
    )


def wound(regime: Regime, wraps_at: float) -> Regime:
    """The engine follows an angle past each full turn."""
    return replace(regime, mean=regime.mean % wraps_at)
