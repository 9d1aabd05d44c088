"""Turn the engine's findings into changes, keeping those that the settings ask for."""

import math

from streamcp.change import Change, Effect, Regime, Time
from streamcp.describe import sentences
from streamcp.describe.spectrum import describe, shape_distance
from streamcp.engine.api import UNREPORTED, Finding, Side
from streamcp.settings import KINDS, Settings

CLEAR = 5.0  # the evidence that names a kind beside the strongest: p below 0.007
LARGEST_EFFECT = 1e12  # JSON has no infinity, and a constant side has no spread


def regime_of(side: Side, rate: float | None) -> Regime:
    return describe(side.mean, side.std, side.ar, rate)


def effect_of(before: Side, after: Side) -> Effect:
    shift = after.mean - before.mean
    spread = max(math.hypot(before.std, after.std) / math.sqrt(2), abs(shift) / LARGEST_EFFECT)
    ratio = after.noise / before.noise if before.std or after.std else 1.0
    return Effect(
        level=shift / spread if shift else 0.0,
        variance=min(max(ratio, 1 / LARGEST_EFFECT), LARGEST_EFFECT),
        spectrum=shape_distance(before.ar, after.ar),
    )


def kinds_of(finding: Finding, effect: Effect, settings: Settings) -> tuple[str, ...]:
    """The kinds that clearly changed and are wanted, strongest first."""
    evidence = dict(zip(KINDS, finding.parts, strict=True))
    sizes = {
        "level": abs(effect["level"]),
        "variance": max(effect["variance"], 1 / effect["variance"]),
        "spectrum": effect["spectrum"],
    }
    shift = abs(finding.after.mean - finding.before.mean)
    enough = max(min(CLEAR, max(finding.parts)), 1e-9)
    return tuple(
        kind
        for kind in sorted(settings.kinds, key=lambda kind: -evidence[kind])
        if evidence[kind] >= enough and sizes[kind] >= settings.min_effect[kind]
        if kind != "level" or shift >= settings.min_shift
    )


def change_of(
    finding: Finding,
    settings: Settings,
    rate: float | None,
    time: Time,
    detected_index: int,
    detected_time: Time,
) -> Change | None:
    """The change to report, or None if it is of no interest."""
    effect = effect_of(finding.before, finding.after)
    kinds = kinds_of(finding, effect, settings)
    if not kinds or finding.cause in UNREPORTED:
        return None
    before, after = regime_of(finding.before, rate), regime_of(finding.after, rate)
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
        summary=_summary(finding, kinds, effect, before, after, rate),
    )


def _summary(
    finding: Finding,
    kinds: tuple[str, ...],
    effect: Effect,
    before: Regime,
    after: Regime,
    rate: float | None,
) -> str:
    if finding.cause == "stopped routine":
        return sentences.routine_stopped(finding.period, rate, before, after)
    if finding.cause == "swing" and after.std and "variance" in kinds:
        return sentences.pattern_resized(effect["variance"])
    if finding.cause == "shape" and kinds == ("spectrum",):
        return sentences.pattern_reshaped(before, after)
    if finding.two_valued and kinds[0] == "level":
        return sentences.share_moved(before, after)
    return sentences.summarise(kinds, effect, before, after)
