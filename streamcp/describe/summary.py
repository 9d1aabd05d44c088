"""One true sentence for a finding, which leads with what the eye sees."""

import math
from dataclasses import replace

from streamcp.change import Effect, Regime
from streamcp.describe import sentences
from streamcp.describe.figures import figure, span, speeds, told_apart
from streamcp.engine.api import SLOTS, Finding, Usual, is_weekend


def summary_of(
    finding: Finding,
    kinds: tuple[str, ...],
    effect: Effect,
    before: Regime,
    after: Regime,
    rate: float | None,
    wraps_at: float | None,
) -> str:
    """`rate` counts usable samples, as the finding's lengths and slopes do."""
    if finding.usual:
        return _against_usual(finding, finding.usual, rate, wraps_at)
    if finding.lead == "rhythm":
        return _of_cycle(finding, before, after, rate)
    if finding.lead == "spike":
        return _of_spike(before, after, finding.counted, wraps_at)
    if finding.counted:
        return _of_counter(finding, kinds, effect, before, after, rate)
    if finding.lead == "trend":
        return _of_trend(finding, rate, wraps_at)
    if wraps_at and kinds[0] == "level":
        shift = after.mean - before.mean
        old, new = (figure(side.mean % wraps_at, 3) for side in (before, after))
        return f"The level {'rose' if shift > 0 else 'fell'} by {figure(abs(shift))}, from {old} to {new}."
    if wraps_at:
        before, after = (replace(side, mean=side.mean % wraps_at) for side in (before, after))
    if finding.cause == "spikes":
        return _of_spikes(finding, rate)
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
    return f"Changes that recur every {span(period, rate)} now count as its routine, and are not reported."


def _against_usual(
    finding: Finding, usual: Usual, rate: float | None, wraps_at: float | None
) -> str:
    day, slot = divmod(usual.slot, SLOTS)
    when = f"{'at the weekend' if is_weekend(day) else 'on a weekday'} at {slot // 2:02}:{slot % 2 * 30:02}"
    pair, subject = [usual.value, usual.expected], "The level" if usual.of_level else "Noise"
    value, expected = told_apart(*(number % wraps_at if wraps_at else number for number in pair))
    if finding.counted and usual.of_level:
        (value, expected), unit = speeds(pair, rate)
        value, subject = f"{value} {unit}", "The rate"
    if finding.cause == "return":
        level = (
            value
            if finding.counted
            else figure(usual.value % wraps_at if wraps_at else usual.value, 3)
        )
        return f"{subject} is back to what is usual {when}, at {level}."
    return f"{subject} is {value} where about {expected} is usual {when}."


def _of_cycle(finding: Finding, before: Regime, after: Regime, rate: float | None) -> str:
    every = span(finding.period, rate)
    if finding.cause == "resumed":
        return f"The routine that recurred every {every} resumed."
    if not finding.strokes:
        return f"A routine that recurred every {every} stopped, with the level at {after.mean:.4g}."
    length, share, new_length, new_share = finding.strokes
    if abs(math.log(new_length / length)) > abs(math.log((new_share + 0.01) / (share + 0.01))):
        pace = "quickened" if new_length < length else "slowed"
        return f"The cycle {pace} from one every {span(length, rate)} to one every {span(new_length, rate)}."
    return f"The signal is now up for {new_share:.0%} of each cycle, where {share:.0%} was usual."


def _of_spike(before: Regime, after: Regime, counted: bool, wraps_at: float | None) -> str:
    usual, peak = told_apart(
        *(side.mean % wraps_at if wraps_at else side.mean for side in (before, after))
    )
    if counted:
        return f"The count jumped by {peak} where about {usual} is usual."
    return f"The signal {'spiked' if after.mean > before.mean else 'dipped'} from {usual} to {peak} and came back."


def _of_spikes(finding: Finding, rate: float | None) -> str:
    old, new = finding.before.spikes, finding.after.spikes
    paces = [f"one in {span(1 / share, rate)}" if share else "none" for share in (old, new)]
    if not (old and new):
        return f"Brief moves went from {paces[0]} to {paces[1]}."
    factor = f"{figure(max(new / old, old / new))} times {'more' if new > old else 'less'} often"
    return f"Brief moves now come {factor}: {paces[1]}, where it was {paces[0]}."


def _of_counter(
    finding: Finding,
    kinds: tuple[str, ...],
    effect: Effect,
    before: Regime,
    after: Regime,
    rate: float | None,
) -> str:
    (old, new), unit = speeds([before.mean, after.mean], rate)
    if not after.mean:
        return f"The count stopped, after rising by {old} {unit}."
    if kinds[0] in ("trend", "level"):
        return f"The count's rate {'rose' if after.mean > before.mean else 'fell'} from {old} to {new} {unit}."
    if kinds[0] == "variance":
        return f"The count's rate became {'less' if effect['variance'] > 1 else 'more'} steady."
    return "The pattern of the count's rate changed."


def _of_trend(finding: Finding, rate: float | None, wraps_at: float | None) -> str:
    old, new = finding.before.slope, finding.after.slope
    (was, now), unit = speeds([abs(old), abs(new)], rate)
    half = new * finding.rows / 2
    ends = (finding.after.mean - half, finding.after.mean + half)
    start, end = told_apart(*(level % wraps_at if wraps_at else level for level in ends))
    verb = "rise" if new > 0 else "fall"
    if abs(old) < abs(new) / 4:
        return f"The signal began to {verb} by {now} {unit}, and went from {start} to {end} in {span(finding.rows, rate)}."
    if abs(new) < abs(old) / 4:
        level = figure(finding.after.mean % wraps_at if wraps_at else finding.after.mean, 4)
        return f"The signal levelled off near {level}, after {'rising' if old > 0 else 'falling'} by {was} {unit}."
    if old * new < 0:
        return f"The signal turned from {'rising' if old > 0 else 'falling'} by {was} to {'rising' if new > 0 else 'falling'} by {now} {unit}."
    return (
        f"The {verb} {'steepened' if abs(new) > abs(old) else 'eased'} from {was} to {now} {unit}."
    )
