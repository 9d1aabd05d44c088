"""One true sentence for a finding, which leads with what the eye sees."""

import math
from collections.abc import Callable
from dataclasses import replace

from streamcp.change import Effect, Regime
from streamcp.describe import sentences
from streamcp.describe.figures import figure, span, speeds, told_apart
from streamcp.engine.api import SLOTS, Finding, Usual, is_weekend

Wind = Callable[[float], float]  # brings an angle back within one turn


def summary_of(
    finding: Finding, effect: Effect, before: Regime, after: Regime, wraps_at: float | None
) -> str:
    # Periods count usable samples, and regimes' slopes all of them.
    kinds, rate, step_rate = finding.kinds, finding.seen.usable_rate, finding.seen.rate

    def wind(level: float) -> float:
        return level % wraps_at if wraps_at else level

    if finding.usual:
        return _against_usual(finding, finding.usual, step_rate, wind)
    shift = after.mean - before.mean
    if wraps_at:
        before, after = (replace(side, mean=wind(side.mean)) for side in (before, after))
    if finding.lead == "rhythm":
        return _of_cycle(finding, after, rate)
    if finding.lead == "spike":
        return _of_spike(before, after, shift, finding.counted)
    if finding.counted:
        return _of_counter(kinds, effect, before, after, step_rate)
    if finding.lead == "trend":
        return _of_trend(finding, step_rate, wind)
    if wraps_at and "level" in kinds:
        way, size = "rose" if shift > 0 else "fell", figure(abs(shift))
        old, new = told_apart(before.mean, after.mean)
        return f"The level {way} by {size}, from {old} to {new}."
    if finding.cause == "spikes":
        return _of_spikes(finding.before.spikes, finding.after.spikes, rate)
    if finding.cause == "swing" and after.std and "variance" in kinds:
        if before.peak_frequency and not after.peak_frequency and after.std < 0.6 * before.std:
            return f"The oscillation at {sentences.pitch(before)} stopped."
        return sentences.pattern_resized(effect["variance"])
    if finding.cause == "shape" and kinds == ("spectrum",):
        return sentences.pattern_reshaped(before, after)
    if finding.two_valued and kinds[0] == "level":
        return sentences.share_moved(before, after)
    return sentences.summarise(kinds, effect, before, after)


def routine_known(period: int, rate: float | None) -> str:
    every = span(period, rate)
    return f"Changes that recur every {every} now count as its routine, and are not reported."


def _against_usual(finding: Finding, usual: Usual, rate: float | None, wind: Wind) -> str:
    day, slot = divmod(usual.slot, SLOTS)
    days = "at the weekend" if is_weekend(day) else "on a weekday"
    when = f"{days} at {slot // 2:02}:{slot % 2 * 30:02}"
    subject = "Noise" if not usual.of_level else "The rate" if finding.counted else "The level"
    if finding.cause == "return":
        return f"{subject} is back to what is usual {when}."
    if finding.counted:
        counting = usual.value > 1e-5 * usual.expected  # the calendar keeps only seven digits
        slopes = usual.value * counting / finding.stride, usual.expected / finding.stride
        (value, expected), unit = speeds(slopes, rate)
        return f"{subject} is {value} {unit} where about {expected} is usual {when}."
    value, expected = told_apart(wind(usual.value), wind(usual.expected))
    return f"{subject} is {value} where about {expected} is usual {when}."


def _of_cycle(finding: Finding, after: Regime, rate: float | None) -> str:
    every = span(finding.period, rate)
    if finding.cause == "resumed":
        return f"The routine that recurred every {every} resumed."
    if not finding.strokes:
        return f"A routine that recurred every {every} stopped, with the level at {after.mean:.4g}."
    length, share, new_length, new_share = finding.strokes
    if abs(math.log(new_length / length)) > abs(math.log((new_share + 0.01) / (share + 0.01))):
        pace = "quickened" if new_length < length else "slowed"
        old, new = span(length, rate), span(new_length, rate)
        return f"The cycle {pace} from one every {old} to one every {new}."
    return f"The signal is now up for {new_share:.0%} of each cycle, where {share:.0%} was usual."


def _of_spike(before: Regime, after: Regime, shift: float, counted: bool) -> str:
    usual, peak = told_apart(before.mean, after.mean)
    if counted:
        return f"The count rose by {peak} at once, where about {usual} is usual."
    return f"The signal {'spiked' if shift > 0 else 'dipped'} from {usual} to {peak} and came back."


def _of_spikes(old: float, new: float, rate: float | None) -> str:
    was, now = (f"one in {span(1 / share, rate)}" if share else "none" for share in (old, new))
    if not (old and new):
        return f"Brief moves went from {was} to {now}."
    factor, way = figure(max(new / old, old / new)), "more" if new > old else "less"
    return f"Brief moves now come {factor} times {way} often: {now}, where it was {was}."


def _of_counter(
    kinds: tuple[str, ...], effect: Effect, before: Regime, after: Regime, rate: float | None
) -> str:
    (old, new), unit = speeds([before.slope, after.slope], rate)
    if not after.mean:
        return f"The count stopped, after rising by {old} {unit}."
    if kinds[0] in ("trend", "level"):
        way = "rose" if after.mean > before.mean else "fell"
        return f"The count's rate {way} from {old} to {new} {unit}."
    if kinds[0] == "variance":
        return f"The count's rate became {'less' if effect['variance'] > 1 else 'more'} steady."
    return "The pattern of the count's rate changed."


def _of_trend(finding: Finding, rate: float | None, wind: Wind) -> str:
    old, new, middle = finding.before.slope, finding.after.slope, finding.after.mean
    (was, now), unit = speeds([abs(old) / finding.stride, abs(new) / finding.stride], rate)
    verb = "rise" if new > 0 else "fall"
    going, goes = ("rising" if slope > 0 else "falling" for slope in (old, new))
    if abs(old) < abs(new) / 4:
        half = new * finding.rows / 2
        start, end = told_apart(wind(middle - half), wind(middle + half))
        journey = f"from {start} to {end} in {span(finding.rows * finding.stride, rate)}"
        return f"The signal began to {verb} by {now} {unit}, and went {journey}."
    if abs(new) < abs(old) / 4:
        knee = figure(wind(middle - new * finding.rows / 2), 3)
        return f"The signal nearly levelled off, at {knee}, after {going} by {was} {unit}."
    if old * new < 0:
        return f"The signal turned from {going} by {was} to {goes} by {now} {unit}."
    way = "steepened" if abs(new) > abs(old) else "eased"
    return f"The {verb} {way} from {was} to {now} {unit}."
