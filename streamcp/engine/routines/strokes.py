"""Follow a cycle stroke by stroke, however long it is.

A stroke begins when the smoothed level, or activity, rises through the middle of its range. The
strokes' lengths, means and spreads are slow streams, which the ladder tests like any other.
"""

import math

from streamcp.engine.detect.blocks import block
from streamcp.engine.detect.decision import bar_every, offer
from streamcp.engine.detect.ladder import weigh_series
from streamcp.engine.detect.tails import t_surprise
from streamcp.engine.kernels import lean
from streamcp.engine.records import (
    INDEX,
    KEPT,
    LENGTH,
    MEAN,
    OVERDUE,
    POSITION,
    RESUMED,
    RETIMED,
    SHARE,
    SPREAD,
    STROKES,
    TICK,
    TIME,
    Record,
)
from streamcp.engine.tuning import (
    LATE,
    LEAST_BLOCKS,
    LEAST_LATE,
    LEAST_SINCE,
    REPEATS,
    SHORTEST_STROKE,
    STEADY,
)

LOWEST, HIGHEST, WIDEST = range(3)


@lean
def follow_strokes(s: Record) -> None:
    stroke, ladder, now = s.stroke, s.ladder, s.origin + s.watched - TICK
    level, spread = block(ladder, 0, MEAN, 0), block(ladder, 0, SPREAD, 0)
    stroke.smooth += stroke.pace * ((level if stroke.by_level else spread) - stroke.smooth)
    doubt = (stroke.rise - stroke.fall) / 4 * (stroke.stopped > 0)  # noise is no resumption
    if stroke.smooth < stroke.fall - doubt if stroke.on else stroke.smooth > stroke.rise + doubt:
        stroke.on, stroke.turned = not stroke.on, now
        if stroke.stopped:
            split = s.watched - TICK - int(TICK / stroke.pace / 2)
            offer(s, RESUMED, split - 8 * TICK, split, s.watched, stroke.stopped, 0.0)
            stroke.stopped = stroke.began = 0
            stroke.steady = max(stroke.steady - 2, 0)
            stroke.known = stroke.steady > 2
        if stroke.on:
            begin_stroke(s, now)

    stroke.least, stroke.most = min(stroke.least, stroke.smooth), max(stroke.most, stroke.smooth)
    unit, reach = stroke.rise - stroke.fall, stroke.reach[0]
    height = min(abs(level - stroke.centre) / unit, 1e50)
    stroke.sums[0] += stroke.on
    stroke.sums[1] += math.copysign(height, level - stroke.centre)
    stroke.sums[2] += height * height + min(spread / unit, 1e50) ** 2
    reach[LOWEST], reach[HIGHEST] = min(reach[LOWEST], level), max(reach[HIGHEST], level)
    reach[WIDEST] = max(reach[WIDEST], spread)

    late = now - stroke.began - stroke.period
    if (
        stroke.known
        and stroke.steady > REPEATS
        and stroke.began
        and not stroke.stopped
        and late > max(LATE * stroke.period, LEAST_LATE)
    ):
        share = block(ladder, STROKES, SHARE, 0)
        due = stroke.turned + int(stroke.period * (share if stroke.on else 1 - share)) - s.origin
        evidence = t_surprise((late / (stroke.jitter + TICK / 2)) ** 2, stroke.steady + 2.0)
        low = due - int(2 * stroke.period)
        offer(
            s,
            OVERDUE,
            low,
            min(due, s.watched - 2 * TICK),
            s.watched,
            evidence,
            bar_every(s, stroke.period),
        )


@lean
def begin_stroke(s: Record, now: int) -> None:
    stroke, ladder = s.stroke, s.ladder
    if stroke.began:
        keep_stroke(s, now - stroke.began)
        if stroke.known:
            test_strokes(s)
        if stroke.steady > 1 and not s.verdict.kind:
            move_marks(stroke)
    stroke.least = stroke.most = stroke.smooth
    stroke.began, stroke.centre = now, block(ladder, 0, MEAN, 0)
    stroke.index, stroke.time = block(ladder, 0, INDEX, 0), block(ladder, 0, TIME, 0)
    stroke.sums[0] = stroke.sums[1] = stroke.sums[2] = 0.0
    reach = stroke.reach[0]
    reach[LOWEST], reach[HIGHEST], reach[WIDEST] = math.inf, -math.inf, 0.0


@lean
def marks(by_level: bool, least: float, most: float) -> tuple[float, float]:
    """Where a stroke ends and begins. Activity is marked low, since blows vary in strength."""
    span = most - least
    if by_level:
        return least + 0.3 * span, least + 0.7 * span
    return least + max(0.15 * span, min(0.3 * least, 0.3 * span)), least + max(
        0.3 * span, min(0.8 * least, 0.7 * span)
    )


@lean
def move_marks(stroke: Record) -> None:
    fall, rise = marks(stroke.by_level, stroke.least, stroke.most)
    stroke.fall += (fall - stroke.fall) / min(stroke.steady, 8)
    stroke.rise += (rise - stroke.rise) / min(stroke.steady, 8)


@lean
def keep_stroke(s: Record, length: int) -> None:
    stroke, ladder, ticks = s.stroke, s.ladder, length / TICK
    blocks, place = ladder.blocks[STROKES], ladder.closed[STROKES] % KEPT
    unit, mean = stroke.rise - stroke.fall, stroke.sums[1] / ticks
    blocks[MEAN, place] = stroke.centre + unit * mean
    blocks[SPREAD, place] = unit * math.sqrt(max(stroke.sums[2] / ticks - mean * mean, 0.0))
    blocks[LENGTH, place], blocks[SHARE, place] = length, stroke.sums[0] / ticks
    blocks[POSITION, place], blocks[INDEX, place] = stroke.began, stroke.index
    blocks[TIME, place] = stroke.time
    ladder.closed[STROKES] += 1

    miss = length - stroke.period
    if abs(miss) < STEADY * (1 + 0.5 * stroke.known) * stroke.period + TICK:
        stroke.steady = min(stroke.steady + 1, KEPT)
        stroke.idle *= stroke.period < 0.8 * SHORTEST_STROKE
        stroke.period += miss / min(stroke.steady, 16)
        stroke.jitter += (1.25 * abs(miss) - stroke.jitter) / min(stroke.steady, 16)
        stroke.known |= stroke.steady > REPEATS and stroke.period > 0.8 * SHORTEST_STROKE
    elif stroke.known:
        stroke.steady = min(stroke.steady, 3 * REPEATS) - 3
        stroke.known = stroke.steady > 2
    elif not (stroke.steady > 2 and skips_beats(length / stroke.period)):
        stroke.steady, stroke.period, stroke.jitter = 1, length, STEADY / 2 * length
    for i in range(3):
        now, lately = stroke.reach[0, i], stroke.reach[1, i]
        outward = now < lately if i == LOWEST else now > lately
        stroke.reach[1, i] = now if outward or stroke.steady < 2 else lately + (now - lately) / 8


@lean
def skips_beats(periods: float) -> bool:
    """Whether a length is that of two or three strokes, as over a weekend."""
    return min(abs(periods - 2), abs(periods - 3)) < STEADY


@lean
def test_strokes(s: Record) -> None:
    ladder = s.ladder
    count = min(ladder.closed[STROKES] - ladder.first[STROKES], KEPT)
    if count < LEAST_BLOCKS + LEAST_SINCE:
        return
    for series in range(LENGTH + 1):
        back, evidence = weigh_series(s, STROKES, series, count, count)
        low = int(block(ladder, STROKES, POSITION, count - 1)) - s.origin
        split = int(block(ladder, STROKES, POSITION, max(back - 1, 0))) - s.origin
        bar = bar_every(s, s.stroke.period)
        if evidence and offer(s, RETIMED, low, split, s.watched, evidence, bar):
            s.verdict.rung, s.verdict.series = STROKES, series
