"""What is usual at this time of day: each half hour against the same on like days.

The level and the roughness of three weeks' half hours are kept. Working days are alike, and so
are the days of a weekend. What came on the same weekday in both of the last weeks is usual too.
"""

import math

import numpy as np
from numpy import uint32, uint64

from streamcp.engine.detect.decision import bar_every, offer
from streamcp.engine.detect.tails import t_surprise
from streamcp.engine.kernels import entry, hot, lean, lean_entry
from streamcp.engine.records import (
    DAYS,
    DEPARTED,
    LATEST_SLOTS,
    RETURNED,
    SLOT,
    SLOTS,
    TICK,
    ZONE,
    Floats,
    Record,
)
from streamcp.engine.tuning import (
    ARRHYTHMIC,
    FIRST_DATE,
    FORGIVEN,
    RHYTHMIC,
    SAMPLED,
    SLOT_FREEDOM,
    SLOT_MEMORY,
    VISIBLE,
)
from streamcp.engine.vectors import at_most, greater, largest, load, scratch, spread, store

SURPRISE, DEPARTURE, USUAL = range(3)  # what is kept of the latest slots
LEVEL, ROUGHNESS = range(2)
FARTHEST = 1e30  # units that a 32-bit float can hold
# For each day of the week, how many days ago the days of its kind were; then zeros.
_WEEKEND = (np.arange(7)[:, None] - np.arange(DAYS) + 3) % 7 >= 5
_LIKE_DAYS = -np.sort(-np.arange(DAYS) * (_WEEKEND[:, :1] == _WEEKEND))


@hot
def may_interrupt(calendar: Record, times: Floats, at: int) -> bool:
    """Whether one of a tick's times could leave a verdict."""
    first, last = calendar.slot_end - SLOT, calendar.slot_end
    if calendar.idle:
        first, last = max(calendar.zone_from, FIRST_DATE + 1), calendar.zone_until
    return not (at_most(first - load(times, at), 0.0) and at_most(load(times, at), last - 1e-3))


@hot
def follow_calendar(s: Record, x: Floats, at: int, moment: float) -> None:
    """Add the sample at a position to the slot of its time."""
    calendar, value = s.calendar, x[uint64(at)]
    if calendar.slot_end - SLOT <= moment < calendar.slot_end or turn_slot(s, x, at, moment):
        calendar.sums[LEVEL] += value - calendar.base
        calendar.sums[ROUGHNESS] += abs(value - calendar.last)
        calendar.last = value
        calendar.members += 1


@lean
def turn_slot(s: Record, x: Floats, at: int, moment: float) -> bool:
    """Close the open slot and open that of `moment`, unless something must be known first."""
    calendar = s.calendar
    if not s.watched or moment > 1e11:
        return False
    if not calendar.zone_from <= moment < calendar.zone_until:
        s.verdict.kind, s.verdict.size = ZONE, moment
        return False
    if not calendar.unit:
        calendar.base = calendar.last = x[s.watched - 1]
        calendar.unit = s.roughness if s.roughness > 1e-12 * abs(calendar.base) else 1.0
    if calendar.members:
        close_slot(s)
    calendar.slot = math.floor((moment + calendar.offset) / SLOT)
    calendar.slot_end = (calendar.slot + 1) * SLOT - calendar.offset
    calendar.sums[LEVEL] = calendar.sums[ROUGHNESS] = calendar.members = 0
    calendar.start = s.origin + at
    return True


@hot
def day_and_place(slot: int) -> tuple[int, int]:
    """Without a sign, a division is one multiplication."""
    return int(uint32(slot) // uint32(SLOTS)), int(uint32(slot) % uint32(SLOTS))


@hot
def row_of(day: int) -> int:
    return int(uint32(day) % uint32(DAYS))


@lean_entry
def is_weekend(day: int) -> bool:
    return (day + 3) % 7 >= 5


@lean_entry
def is_rhythmic(calendar: Record, series: int) -> bool:
    return bool(
        calendar.judged > SLOTS and calendar.miss[series] < RHYTHMIC * calendar.swing[series]
    )


@lean
def is_idle(calendar: Record) -> bool:
    idle = calendar.judged >= 7 * SLOTS and not calendar.away
    for series in range(2):
        idle &= calendar.miss[series] >= ARRHYTHMIC * calendar.swing[series]
    return bool(idle)


@lean
def usual_at(
    calendar: Record, series: int, slot: int, near: float, room: Floats
) -> tuple[float, int]:
    """The usual value in a slot that is nearest to `near`, and how many like days there are.

    `room` is left with their values.
    """
    (day, at), count = day_and_place(slot), 0
    values, alike = calendar.days[series, at], _LIKE_DAYS[day % 7]
    store(room, 0, math.inf)
    store(room, TICK, math.inf)
    for ago in alike:
        if not ago:
            break
        value = on_day(calendar, values, day - ago)
        if not math.isnan(value):
            room[uint64(count)], count = value, count + 1
    if not count:
        return near, 0
    usual = middle_of(room, count)
    last, before = on_day(calendar, values, day - 7), on_day(calendar, values, day - 14)
    if not math.isnan(last + before):
        usual = min(max(near, min(usual, max(last, before))), max(usual, min(last, before)))
    return usual, count


@hot
def on_day(calendar: Record, values: Floats, day: int) -> float:
    return float(values[row_of(day)]) if calendar.dates[row_of(day)] == day else math.nan


@hot
def middle_of(room: Floats, count: int) -> float:
    """The median of the first few of sixteen values. The rest are infinite."""
    early, late = load(room, 0), load(room, TICK)
    early_ranks = late_ranks = spread(0.0)
    for at in range(count):
        early_ranks, late_ranks = early_ranks + (early >= room[at]), late_ranks + (late >= room[at])
    both = 0.0
    for rank in ((count + 1) // 2, count // 2 + 1):
        # Those that rank too low are put out of reach, and the least of the others is taken.
        first = (1.0 - (early_ranks >= rank)) * -1e300 - early
        both -= largest(greater(first, (1.0 - (late_ranks >= rank)) * -1e300 - late))
    return both / 2


@lean
def usual_miss(calendar: Record, series: int, slot: int) -> float:
    """About the standard deviation of a slot's value around the usual one."""
    day, at = day_and_place(slot)
    kind = int(is_weekend(day))
    errors, visits, total, weight = calendar.errors[series, kind], calendar.visits[kind], 0.0, 1.0
    for other in range(at - 2, at + 3):
        beside = uint64(other + SLOTS * ((other < 0) - (other >= SLOTS)))
        total, weight = total + visits[beside] * errors[beside], weight + visits[beside]
    overall = calendar.miss[series]
    least = 0.4 * overall + 0.01 * calendar.swing[series] + 1e-6
    return float(1.25 * max((total + 2 * overall) / weight, 0.8 * errors[at], least))


@entry
def usual_band(
    calendar: Record, series: int, first: int, last: int, near: float
) -> tuple[float, float, float, float, float, float]:
    """Over some slots: the least, mean and most usual value; its miss; like days' extremes."""
    room, total, miss, count = np.empty(DAYS), 0.0, 0.0, 0
    least, most, lowest, highest = math.inf, -math.inf, math.inf, -math.inf
    for slot in range(max(first, last - 7 * SLOTS), last + 1):
        usual, like_days = usual_at(calendar, series, slot, near, room)
        if like_days:
            least, most, total, count = (
                min(least, usual),
                max(most, usual),
                total + usual,
                count + 1,
            )
            for at in range(like_days):
                lowest, highest = min(lowest, room[at]), max(highest, room[at])
            miss = max(miss, usual_miss(calendar, series, slot))
    return least, total / count if count else math.nan, most, miss, lowest, highest


@lean
def close_slot(s: Record) -> None:
    calendar, room = s.calendar, scratch()
    slot, (day, at) = calendar.slot, day_and_place(calendar.slot)
    row, newest = row_of(day), calendar.judged % LATEST_SLOTS
    if calendar.dates[row] != day:
        calendar.dates[row] = day
        for other in range(SLOTS):
            calendar.days[LEVEL, other, row] = math.nan
            calendar.days[ROUGHNESS, other, row] = math.nan
    followed, like_days = 1 + (calendar.members >= TICK), 0
    weight = SAMPLED * (calendar.judged % SAMPLED == 0) if calendar.idle else 1
    gain = 1 / (calendar.members * calendar.unit)
    for series in range(2):
        value = min(max(calendar.sums[series] * gain, -FARTHEST), FARTHEST)
        calendar.days[series, at, row] = value
        calendar.latest[series, SURPRISE, newest] = 0.0
        if series < followed and weight:
            like_days = judge(calendar, series, value, weight, room)
    if like_days:
        visits = calendar.visits[int(is_weekend(day))]
        visits[at] = min(visits[at] + 1, SLOT_MEMORY)
    calendar.starts[newest] = calendar.start
    calendar.judged += like_days > 0 or calendar.idle
    if calendar.idle or not like_days:
        return
    if slot - calendar.away_slot > FORGIVEN:
        calendar.away = 0.0
    # Noise often follows the level, and it is then the level that should be told.
    level_departs = abs(calendar.latest[LEVEL, SURPRISE, (calendar.judged - 1) % LATEST_SLOTS]) > 1
    for series in range(1 if level_departs and is_rhythmic(calendar, LEVEL) else followed):
        if is_rhythmic(calendar, series):
            test_departure(s, series)
    if calendar.away:
        test_return(s)


@lean
def judge(calendar: Record, series: int, value: float, weight: int, room: Floats) -> int:
    """Set the slot's value against the usual one, and return how many like days there are."""
    latest, at = calendar.latest[series], calendar.judged % LATEST_SLOTS
    usual, like_days = usual_at(calendar, series, calendar.slot, value, room)
    expected_miss = usual_miss(calendar, series, calendar.slot)
    if like_days >= 3:
        latest[SURPRISE, at] = (value - usual) / expected_miss
        latest[DEPARTURE, at], latest[USUAL, at] = value - usual, usual
    if like_days:
        learn(calendar, series, abs(value - usual), expected_miss, usual, weight)
    elif not calendar.judged:
        calendar.mean[series] += (value - calendar.mean[series]) / (SLOTS / 2)
    return like_days


@lean
def learn(
    calendar: Record, series: int, miss: float, expected: float, usual: float, weight: int
) -> None:
    """Follow the swing and the misses. A fault moves each by little, and less once told."""
    slot, swing = calendar.slot, abs(usual - calendar.mean[series])
    if calendar.judged >= SLOTS // 2:
        miss = min(miss, 2.5 * expected)
        swing = min(swing, 4 * (calendar.swing[series] + calendar.miss[series]) + 1e-6)
    wary = 0.25 if calendar.away else 1.0
    pace = weight * wary / min(calendar.judged + 1, 7 * SLOTS)
    calendar.mean[series] += weight * math.copysign(swing, usual - calendar.mean[series]) / SLOTS
    calendar.swing[series] += pace * (swing - calendar.swing[series])
    calendar.miss[series] += pace * (miss - calendar.miss[series])
    day, at = day_and_place(slot)
    kind = int(is_weekend(day))
    errors = calendar.errors[series, kind]
    errors[at] += wary * (miss - errors[at]) / (calendar.visits[kind, at] + 1)


@lean
def test_departure(s: Record, series: int) -> None:
    """Have the last 2, 4, 8 or 16 slots kept to one side of what is usual?"""
    calendar, latest = s.calendar, s.calendar.latest[series]
    newest = (calendar.judged - 1) % LATEST_SLOTS
    total = departure = peak = 0.0
    scale = 0
    for back in range(LATEST_SLOTS):
        at = (newest - back) % LATEST_SLOTS
        total, departure = total + latest[SURPRISE, at], departure + latest[DEPARTURE, at]
        peak = max(peak, abs(latest[SURPRISE, at]))
        count = back + 1
        if count != 2 << scale:
            continue
        # The largest is left out, so that one odd slot is no departure.
        mean = math.copysign(max(abs(total) - peak, 0.0) / back, total)
        usual = max(calendar.usual_square[series, scale], 1 / math.sqrt(count))
        square = mean * mean / usual
        pace = (0.25 if calendar.away else 1.0) / min(calendar.judged - SLOTS + 16, 14 * SLOTS)
        learned = usual * (1 + pace * (min(square, 9.0) - 1))
        calendar.usual_square[series, scale], scale = learned, scale + 1
        here = latest[SURPRISE, newest] * mean > 0.3 * mean * mean
        if square < 9 or not here or abs(departure) / count < VISIBLE * calendar.swing[series]:
            continue
        # An open departure is news again only if it reverses, or goes from the noise to the level.
        reverses = series == calendar.away_series and -departure / count / calendar.away > 1.5
        if calendar.away and series >= calendar.away_series and not reverses:
            calendar.away_slot = calendar.slot
            continue
        split, evidence = calendar.starts[at] - s.origin, t_surprise(square, SLOT_FREEDOM)
        bar = bar_every(s, count * calendar.members)
        if offer(s, DEPARTED, 2 * split - s.count, split, s.count, evidence, bar):
            s.verdict.series, s.verdict.size = series, departure / count


@lean
def test_return(s: Record) -> None:
    """It is back if the last two slots are usual where the fault would have shown."""
    calendar, latest = s.calendar, s.calendar.latest[s.calendar.away_series]
    at = 0
    for back in range(2):
        at = (calendar.judged - 1 - back) % LATEST_SLOTS
        shown = (calendar.away_value - latest[USUAL, at]) / calendar.away > 0.6
        near = abs(latest[DEPARTURE, at]) < 0.3 * abs(calendar.away)
        if not (shown and near and 0 < abs(latest[SURPRISE, at]) + 1e-300 < 2):
            return
    split = calendar.starts[at] - s.origin
    if offer(s, RETURNED, 2 * split - s.count, split, s.count, calendar.away_evidence, 0.0):
        s.verdict.series, s.verdict.size = calendar.away_series, -calendar.away
