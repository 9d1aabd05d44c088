"""Tell the follower of strokes what to follow: a cycle found in the samples, or a change that
may yet prove to be the first of a long one."""

import math

import numpy as np

from streamcp.engine.arrays import extent, median
from streamcp.engine.kernels import entry, lean
from streamcp.engine.records import STROKES, TICK, Floats, Record
from streamcp.engine.routines.strokes import HIGHEST, LOWEST, WIDEST, marks
from streamcp.engine.tuning import IDLE_CHANGES, REPEATS, SHORTEST_STROKE, STEADY
from streamcp.engine.vectors import clear, load, total


@lean
def seed_from_samples(s: Record, x: Floats, low: int, high: int) -> None:
    """Follow the level or the activity, whichever swings more clearly over these few cycles."""
    stroke, period = s.stroke, s.cycle
    patience = max(8 * period, 2 * stroke.period, 2 * len(x))
    waiting = stroke.pace > 0 and s.origin + high - stroke.turned < patience
    if period < SHORTEST_STROKE or (waiting and not is_lost(s)):
        return
    ticks, pace = x[high - (high - low) // TICK * TICK : high], min(24 * TICK / period, 1.0)
    by_level, lowest, highest, last = swing_of(ticks, period // TICK, pace)
    if seed(s, by_level, lowest, highest, last, pace):
        stroke.period, stroke.jitter, stroke.steady = period, STEADY / 2 * period, REPEATS - 2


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
    (least, most), (calmest, liveliest) = extent(level), extent(activity)
    by_level = most - least > 1.5 * (liveliest - calmest)
    smooth, base = level if by_level else activity, x[0] * by_level
    lows, highs = np.empty(count // period), np.empty(count // period)
    for cycle in range(len(lows)):
        lows[cycle], highs[cycle] = extent(smooth[count % period + cycle * period :][:period])
    return (
        by_level,
        base + unit * median(lows),
        base + unit * median(highs),
        base + unit * smooth[-1],
    )


@lean
def seed_from_change(s: Record, case: Record) -> None:
    stroke, before, after = s.stroke, case.before, case.after
    stroke.idle += 1
    left = beyond(stroke, case) if stroke.known else is_lost(s)
    if stroke.pace and stroke.idle <= IDLE_CHANGES and not left:
        return
    stroke.pace, stroke.known, stroke.steady = 0.0, False, 0
    if 0 < s.cycle < case.rows:
        return  # the next review seeds it from whole cycles
    low, high = min(before.mean, after.mean), max(before.mean, after.mean)
    narrowest, widest = min(before.std, after.std), max(before.std, after.std)
    if high - low > 1.5 * widest:
        seed(s, True, low, high, after.mean, min(((high - low) / widest) ** 2 / 32, 0.5))
    elif widest > 1.5 * narrowest:
        seed(s, False, narrowest, widest, after.std, 0.2)


@lean
def beyond(stroke: Record, case: Record) -> bool:
    """Whether a change leaves the signal outside all that the strokes have shown."""
    reach, after = stroke.reach[1], case.after
    slack = (reach[HIGHEST] - reach[LOWEST]) / 4
    stuck = not after.std and case.before.std > 0 and case.rows > stroke.period
    wide = after.std > 1.5 * max(reach[WIDEST], 2 * slack)
    return bool(stuck or wide or not reach[LOWEST] - slack <= after.mean <= reach[HIGHEST] + slack)


@lean
def is_lost(s: Record) -> bool:
    """Whether several strokes have come, at no steady pace."""
    stroke, count = s.stroke, s.ladder.closed[STROKES]
    return bool(count > 2 and not stroke.known and (stroke.steady < 2 or count > 2 * REPEATS))


@lean
def seed(s: Record, by_level: bool, low: float, high: float, now: float, pace: float) -> bool:
    if not high - low > 1e-9 * abs(high):
        return False
    stroke, habits = s.stroke, s.ladder.habit[STROKES]
    clear(stroke)
    stroke.fall, stroke.rise = marks(by_level, low, high)
    stroke.by_level, stroke.smooth, stroke.pace = by_level, now, pace
    stroke.on, stroke.turned = now > stroke.fall, s.origin + s.watched
    s.ladder.closed[STROKES] = s.ladder.first[STROKES] = 0
    for series in range(len(habits)):
        habits[series, 0] = habits[series, 1] = habits[series, 2] = 0.0
    return True
