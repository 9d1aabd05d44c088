"""Tell the follower of strokes what to follow: a cycle found in the samples, or a change that
may yet prove to be the first of a long one."""

import math

import numpy as np

from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.input.wild import median
from streamcp.engine.kernels import entry, lean
from streamcp.engine.records import STROKE, STROKES, TICK, Floats, Record
from streamcp.engine.routines.strokes import marks
from streamcp.engine.tuning import IDLE_CHANGES, REPEATS, SHORTEST_STROKE, STEADY
from streamcp.engine.vectors import load, total


def seed_from_samples(history: History, low: int, high: int, period: int) -> None:
    """Follow the level or the activity, whichever swings more clearly over these few cycles."""
    stroke = history.s["stroke"]
    now = history.s["origin"] + high
    waiting = stroke["pace"] and now - stroke["turned"] < max(
        8 * period, 2 * stroke["period"], len(history.x) * 2
    )
    if period < SHORTEST_STROKE or (waiting and not _is_lost(history)):
        return
    x = history.x[high - (high - low) // TICK * TICK : high]
    pace = min(24 * TICK / period, 1.0)
    by_level, lowest, highest, last = swing_of(x, period // TICK, pace)
    if _seed(history, by_level, lowest, highest, last, pace):
        stroke["period"], stroke["jitter"], stroke["steady"] = (
            period,
            STEADY / 2 * period,
            REPEATS - 2,
        )


@entry
def swing_of(x: Floats, period: int, pace: float) -> tuple[bool, float, float, float]:
    """Whether the level swings more than the activity; and that one's usual low, high and last.

    The period is in ticks. Without a whole cycle of smoothed ticks, the low is the high.
    """
    reach, unit = int(3 / pace), 1e-290
    count = len(x) // TICK - reach + 1
    if count <= period:
        return False, 0.0, 0.0, 0.0
    for t in range(len(x)):
        unit = max(unit, abs(x[t] - x[0]))
    level, activity = np.zeros(count), np.zeros(count)
    for tick in range(len(x) // TICK):
        values = (load(x, tick * TICK) - x[0]) / unit
        mean, weight = total(values) / TICK, pace / (1 - (1 - pace) ** reach)
        spread = math.sqrt(total((values - mean) * (values - mean)) / TICK)
        for at in range(tick - reach + 1, min(tick + 1, count)):
            if at >= 0:
                level[at], activity[at] = level[at] + weight * mean, activity[at] + weight * spread
            weight *= 1 - pace
    (least, most), (calmest, liveliest) = _extent(level), _extent(activity)
    by_level = most - least > 1.5 * (liveliest - calmest)
    smooth, base = level if by_level else activity, x[0] * by_level
    lows, highs = np.empty(count // period), np.empty(count // period)
    for cycle in range(len(lows)):
        lows[cycle], highs[cycle] = _extent(smooth[count % period + cycle * period :][:period])
    return (
        by_level,
        base + unit * median(lows),
        base + unit * median(highs),
        base + unit * smooth[-1],
    )


@lean
def _extent(values: Floats) -> tuple[float, float]:
    least = most = values[0]
    for at in range(len(values)):
        least, most = min(least, values[at]), max(most, values[at])
    return least, most


def seed_from_change(history: History, finding: Finding) -> None:
    stroke, before, after = history.s["stroke"], finding.before, finding.after
    stroke["idle"] += 1
    left = beyond(stroke, finding) if stroke["known"] else _is_lost(history)
    if stroke["pace"] and stroke["idle"] <= IDLE_CHANGES and not left:
        return
    stroke["pace"] = stroke["known"] = stroke["steady"] = 0
    if history.s["cycle"] and finding.rows > history.s["cycle"]:
        return  # the next review seeds it from whole cycles
    shift, widest = abs(after.mean - before.mean), max(before.std, after.std)
    if shift > 1.5 * widest:
        pace = min((shift / widest) ** 2 / 32, 0.5) if shift < 4 * widest else 0.5
        _seed(
            history,
            True,
            min(before.mean, after.mean),
            max(before.mean, after.mean),
            after.mean,
            pace,
        )
    elif widest > 1.5 * min(before.std, after.std):
        _seed(history, False, min(before.std, after.std), widest, after.std, 0.2)


def beyond(stroke: Record, finding: Finding) -> bool:
    """Whether a change leaves the signal outside all that the strokes have shown."""
    (lowest, highest, widest), after = stroke["reach"][1], finding.after
    slack = (highest - lowest) / 4
    stuck = not after.std and finding.before.std and finding.rows > stroke["period"]
    wide = after.std > 1.5 * max(widest, 2 * slack)
    return bool(stuck or wide or not lowest - slack <= after.mean <= highest + slack)


def _is_lost(history: History) -> bool:
    """Whether several strokes have come, at no steady pace."""
    stroke, count = history.s["stroke"], history.s["ladder"]["closed"][STROKES]
    return bool(count > 2 and not stroke["known"] and (stroke["steady"] < 2 or count > 2 * REPEATS))


def _seed(
    history: History, by_level: bool, low: float, high: float, now: float, pace: float
) -> bool:
    s, span = history.s, high - low
    if not span > 1e-9 * abs(high):
        return False
    s["stroke"] = np.zeros((), STROKE)
    stroke = s["stroke"]
    stroke["fall"], stroke["rise"] = marks(bool(by_level), float(low), float(high))
    stroke["by_level"], stroke["smooth"], stroke["pace"] = by_level, now, pace
    stroke["on"], stroke["turned"] = now > stroke["fall"], s["origin"] + s["watched"]
    s["ladder"]["closed"][STROKES] = s["ladder"]["first"][STROKES] = 0
    s["ladder"]["habit"][STROKES] = 0
    return True
