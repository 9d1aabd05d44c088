"""The most that a stream has ever stepped, moved, shaken or stood still.

What passes that by a wide margin is an event whatever the models say. An extreme is learned only
two rounds after it was seen, so that a fault can't raise its own bar, and not if it was reported.
"""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.arrays import in_order
from streamcp.engine.detect.blocks import block, blocks_since, size_of
from streamcp.engine.detect.decision import bar_every, budget, offer
from streamcp.engine.detect.tails import record_surprise
from streamcp.engine.kernels import hot, kernel, lean
from streamcp.engine.records import (
    HOLD,
    MEAN,
    MOVED,
    MOVES,
    ROUGH,
    SHAKE,
    SHAKEN,
    SPREAD,
    STEP,
    STEPPED,
    STEPS,
    STILL,
    STIRRED,
    STRAYS,
    TICK,
    Floats,
    Record,
)
from streamcp.engine.tuning import (
    BRIEF,
    FAR,
    FORGETTING,
    HELD,
    HOLD_POWER,
    LAGS,
    LEAST_HOLD,
    LEAST_KEPT,
    LESSON,
    STANDS_OUT,
    SURE,
    SUSPECT,
    WIDE,
)
from streamcp.engine.vectors import at_most, lane, lesser, load, magnitude, spread

BEFORE = 8  # samples that a step is measured from
ABRUPT = 1.5  # a step counts for at most this many times its first move


@lean
def is_extreme(verdict: Record) -> bool:
    return verdict.kind in (STEPPED, MOVED, SHAKEN)


@lean
def surprise_of(s: Record, which: int, size: float, least: float) -> float:
    """Note a size, and give the evidence that it is beyond both the extreme and `least`."""
    extremes = s.extremes
    extremes.fresh[which] = max(extremes.fresh[which], size)
    ratio = size / max(extremes.most[which], least, 1e-290)
    if which == HOLD:
        ratio **= HOLD_POWER
    return record_surprise(ratio, extremes.windows[which]) if ratio > WIDE else 0.0


@hot
def next_round(extremes: Record, which: int, windows: float, kept: float) -> None:
    at = uint64(which)
    extremes.most[at] = max(kept * extremes.most[at], extremes.waiting[at])
    extremes.waiting[at], extremes.fresh[at] = extremes.fresh[at], 0.0
    extremes.windows[at] = extremes.windows[at] * (1 - 6 * (1 - kept)) + windows


@hot
def grain(s: Record, level: float) -> float:
    """The least move that the sensor, or arithmetic, can show."""
    return max(float(s.model.resolution), 1e-13 * abs(level))


@hot
def raise_alert(s: Record, x: Floats) -> None:
    at = s.count - 1
    # A grid holds a wild reading over many slots, so there a step must wait to be checked.
    if at and abs(x[at] - x[at - 1]) > s.extremes.sudden and not s.grid.every > 0:
        s.extremes.alert_at = s.extremes.alert_at or s.origin + at + HELD


@lean
def answer_alert(s: Record, x: Floats) -> None:
    s.extremes.alert_at = 0
    test_step(s, x, s.count - HELD, s.count)


@hot
def watch_tick(s: Record, x: Floats) -> None:
    extremes, ladder, end = s.extremes, s.ladder, s.watched
    extremes.sudden = max(SUSPECT * s.roughness, 1.5 * s.model.resolution)
    if s.origin + end - s.level_since <= BRIEF // 2 and s.origin + end - s.told_at < 4 * BRIEF:
        follow_slide(s)
    first = end - 2 * TICK + 1
    if first >= BEFORE:
        moves, centre = spread(0.0), x[first]
        for lag in range(HELD):
            earlier = (load(x, first - 1 - lag) - centre) + (load(x, first - 5 - lag) - centre)
            moves = moves + (load(x, first + lag) - centre) * 2.0 - earlier
        edges = magnitude(load(x, first) - load(x, first - 1))
        largest = lesser(magnitude(moves) * (1 / BEFORE), edges * ABRUPT)  # that each could be
        if not at_most(largest, extremes.most[STEP]):
            for row in range(TICK):
                if lane(largest, row) > extremes.most[STEP]:
                    test_step(s, x, first + row, end)
    if ladder.closed[0] >= 3:
        a, b, c = block(ladder, 0, ROUGH, 0), block(ladder, 0, ROUGH, 1), block(ladder, 0, ROUGH, 2)
        shake = min((a + b + c) / 3, 1.5 * min(a, b, c))
        if shake > extremes.most[SHAKE] and not 0 <= s.origin + end - s.since <= 3 * TICK:
            test_shake(s, shake / thinning(ladder), grain(s, x[end - 1]))
    steps = magnitude(load(x, end - TICK) - load(x, max(end - TICK - 1, 0)))
    if extremes.stuck or not at_most(0.0 - steps, -1e-300):
        follow_hold(s, x)
    else:
        extremes.hold = 0


@lean
def follow_slide(s: Record) -> None:
    """A slide is told at its start. The new regime begins only where it ends, or the rest of it
    would be learned as usual, and hide the way back."""
    level, spread = block(s.ladder, 0, MEAN, 0), block(s.ladder, 0, SPREAD, 0)
    onward = (level - s.reached) * (1 if s.last_shift > 0 else -1)
    if (
        s.told_at
        and spread < 1.5 * s.roughness
        and onward > max(1.3 * s.roughness, grain(s, level))
    ):
        s.reached = level
        s.since = s.level_since = s.fresh_at = s.origin + s.watched - TICK


@lean
def test_step(s: Record, x: Floats, at: int, high: int) -> None:
    """Do the samples from `at` all lie away from those just before?"""
    if at < BEFORE or -2 * TICK < s.origin + at - s.since < BEFORE:
        return
    centre, early, late, rough_before, rough_after = x[at - 1], 0.0, 0.0, 0.0, 0.0
    for t in range(at - HELD, at):
        early += (x[t - HELD] - centre) / HELD
        late += (x[t] - centre) / HELD
    for t in range(at - BEFORE + 1, at):
        rough_before += abs(x[t] - x[t - 1]) / (BEFORE - 1)
    before, move, lowest, highest = centre + (early + late) / 2, 0.0, x[at], x[at]
    for t in range(at, at + HELD):
        move += (x[t] - before) / HELD
        lowest, highest = min(lowest, x[t]), max(highest, x[t])
    since = min(high - at, TICK)
    for t in range(at + 1, at + since):
        rough_after += abs(x[t] - x[t - 1]) / (since - 1)
    held = lowest - before if move > 0 else before - highest
    sudden = (x[at] - x[at - 1]) * (ABRUPT if move > 0 else -ABRUPT)
    size = min(abs(move), 2 * held, sudden, abs(move - 1.5 * (late - early)))
    ladder = s.ladder
    if blocks_since(ladder, 0, 0) < 3:
        return
    # To go on as it was going is no step. The latest two blocks may hold the step itself.
    back = min(blocks_since(ladder, 0, s.told_at) - 3, LAGS[1])
    if back > 0:
        slope = (block(ladder, 0, MEAN, 2) - block(ladder, 0, MEAN, 2 + back)) / (back * TICK)
        size = min(size, abs(move - slope * (BEFORE + HELD) / 2))
    size /= thinning(ladder)
    # Where the noise has just risen, a step is only more of it.
    rough = max(rough_before, rough_after)
    least = max(1.5 * rough, 4.5 * rough - 4 * s.roughness, s.roughness, grain(s, centre))
    if since < TICK:  # only a step beyond doubt is told before the noise after it is known
        least = max(least, SURE * s.extremes.most[STEP])
    evidence = surprise_of(s, STEP, size, least)
    if evidence and offer(s, STEPPED, at - BEFORE, at, high, evidence, bar_every(s, HELD)):
        s.verdict.series, s.verdict.size = STEP, move


@lean
def thinning(ladder: Record) -> float:
    """How much further than usual the signal may have drifted between the latest samples."""
    steps = (block(ladder, 0, STEPS, 0) - block(ladder, 0, STEPS, 2)) / 2 + ladder.lost
    missed = max(steps / ladder.pace - 1, 0.0) * 2 * TICK  # in samples
    return max(float(steps / ladder.pace) - 0.5, math.sqrt(1 + missed / 4))


@lean
def test_shake(s: Record, shake: float, least: float) -> None:
    end, evidence = s.watched, surprise_of(s, SHAKE, shake, least)
    split = end - 3 * TICK
    if evidence and offer(s, SHAKEN, split - 8 * TICK, split, end, evidence, bar_every(s, TICK)):
        s.verdict.series, s.verdict.size = SHAKE, shake


@lean
def follow_hold(s: Record, x: Floats) -> None:
    extremes, end = s.extremes, s.watched
    hold, stuck, lesson = extremes.hold, extremes.stuck, 0
    for at in range(max(end - TICK, 1), end):
        moved = x[uint64(at)] != x[uint64(at - 1)]
        if stuck and moved and not extremes.stirred_at and s.origin + at > s.since:
            extremes.stirred_at = s.origin + at
        lesson, hold = max(lesson, hold * moved), (hold + 1) * (not moved)
    most, extremes.hold = extremes.most[HOLD], hold
    extremes.most[HOLD] = max(most, min(lesson, max(2 * most, BRIEF)) if stuck else lesson)
    if extremes.stirred_at:
        split = extremes.stirred_at - s.origin
        if end - split >= TICK:
            offer(s, STIRRED, s.since - s.origin, split, end, extremes.stuck, 0.0)
    elif extremes.hold > extremes.most[HOLD] and not extremes.stuck:
        longest, split = max(extremes.most[HOLD], LEAST_HOLD), end - 1 - extremes.hold
        extremes.windows[HOLD] = (s.origin + split - s.ladder.base) / longest
        evidence = surprise_of(s, HOLD, float(extremes.hold), longest)
        if evidence and s.origin + split > s.since + TICK:
            offer(s, STILL, split - 8 * TICK, split, end, evidence, bar_every(s, longest))


@hot
def watch_rung(s: Record, rung: int) -> None:
    """Test the moves that end in a rung's latest block, and let the extremes learn."""
    extremes, ladder = s.extremes, s.ladder
    usable = blocks_since(ladder, rung, s.level_since if rung > 1 else s.since)
    closed = ladder.closed[rung]
    last, previous = block(ladder, rung, MEAN, 0), block(ladder, rung, MEAN, 1)
    for which, lag in ((MOVES + 2 * rung, LAGS[0]), (MOVES + 2 * rung + 1, LAGS[1])):
        if usable > lag:
            before = block(ladder, rung, MEAN, lag)
            if abs(last - before) > extremes.most[uint64(which)]:
                test_move(s, rung, which, lag, last - before, previous - before)
            if closed & 7 == 0:
                kept = 1 - min(FORGETTING * 8 * size_of(rung) / budget(s), 0.01)
                next_round(extremes, which, 16 / lag, kept)
    if rung == 1 and usable >= LEAST_KEPT:
        back = min(usable, 36) // 3
        if abs(last - block(ladder, rung, MEAN, back)) > FAR * block(ladder, rung, SPREAD, back):
            test_stray(s, rung, min(usable, 36))
        if closed & 7 == 0:
            next_round(extremes, STRAYS + rung, 4.0, 0.999)
    if rung == 0 and (closed & 3 == 0 or closed < 16):
        ticks = 4 if closed >= 16 else 1
        kept = 1 - min(FORGETTING * ticks * TICK / budget(s), 0.01)
        next_round(extremes, STEP, 2.0 * ticks, kept)
        next_round(extremes, SHAKE, 1.0 * ticks, kept)
        extremes.most[HOLD] *= kept
        extremes.told *= kept
        if 0 < extremes.trial_at <= s.origin + s.watched:
            end_trial(extremes, ladder)


@lean
def end_trial(extremes: Record, ladder: Record) -> None:
    """A lasting change is reported each time. One that soon passed is this stream's roughness."""
    size, shaken, extremes.trial_at = extremes.trial, extremes.trial_of == SHAKE, 0
    now = block(ladder, 1, ROUGH if shaken else MEAN, 0)
    if (extremes.landed - now) / size > 0.5:
        for which in range(SHAKE, SHAKE + 1) if shaken else range(MOVES + 2):
            if shaken or which not in (SHAKE, HOLD):
                most = extremes.most[which]
                extremes.most[which] = max(most, min(abs(size), LESSON * most + abs(size) / 16))


@lean
def test_move(s: Record, rung: int, which: int, lag: int, move: float, held: float) -> None:
    ladder, width = s.ladder, size_of(rung)
    size = min(abs(move), 1.5 * held if move > 0 else -1.5 * held)
    if blocks_since(ladder, rung, 0) > 2 * lag:  # to go on as it was going is no move
        earlier = block(ladder, rung, MEAN, lag) - block(ladder, rung, MEAN, 2 * lag)
        size = min(size, abs(move - earlier))
    fresh = blocks_since(ladder, rung, s.told_at) <= 2 * lag and s.since == s.level_since
    if fresh and move * s.last_shift > 0:  # nor is the rest of one that was just told
        early = block(ladder, rung, MEAN, lag // 2) - block(ladder, rung, MEAN, lag)
        size = min(size, abs(move - early * lag / (lag - lag // 2)))
    steps = block(ladder, rung, STEPS, 0) - block(ladder, rung, STEPS, lag)
    size /= max(steps / (lag * width / TICK * ladder.pace), 1.0)
    within = max(block(ladder, rung, SPREAD, lag), block(ladder, rung, SPREAD, 0))
    least = max(STANDS_OUT * within, grain(s, block(ladder, rung, MEAN, 0)))
    # A signal that has become livelier than ever strays further too.
    rough = max(block(ladder, rung, ROUGH, 0), block(ladder, rung, ROUGH, 1), s.roughness)
    lively = (rough - 2 * abs(move) / (lag * width)) / (0.55 * s.extremes.most[SHAKE] + 1e-290)
    least = max(least, min(lively, 3.0) * s.extremes.most[which] * (rung < 2))
    evidence = surprise_of(s, which, size, least)
    end = s.watched
    low, split = end - (lag + 1) * width, end - 2 * width
    if evidence and offer(
        s, MOVED, low, split, end, evidence, bar_every(s, lag * min(width, 32) / 8)
    ):
        s.verdict.rung, s.verdict.series, s.verdict.size = rung, which, move


@kernel
def test_stray(s: Record, rung: int, count: int) -> None:
    """Has the signal left the place that it kept to? The distance is in spreads of that place.

    Of the blocks, two thirds show the place, the last ninth have left, and the rest are on the way.
    """
    ladder, width, kept = s.ladder, size_of(rung), 2 * count // 3
    means, spread = np.empty(kept), math.inf
    for i in range(kept):
        means[i] = block(ladder, rung, MEAN, count - 1 - i)
        spread = min(spread, block(ladder, rung, SPREAD, count - 1 - i))
    means = in_order(means)
    centre, between = means[kept // 2], means[kept - 1 - kept // 4] - means[kept // 4]
    spread = max(spread, between / 1.35, grain(s, centre), 1e-290)
    move, distance = block(ladder, rung, MEAN, 0) - centre, math.inf
    for back in range(max(count // 9, 2)):
        distance = min(
            distance, (block(ladder, rung, MEAN, back) - centre) * (1 if move > 0 else -1)
        )
    evidence, end = surprise_of(s, STRAYS + rung, min(distance / spread, 1e6), FAR), s.watched
    low, bar = end - (count - kept + 1) * width, bar_every(s, 2 * width)
    if evidence and offer(s, MOVED, low, end - 2 * width, end, evidence, bar):
        s.verdict.rung, s.verdict.series, s.verdict.size = rung, STRAYS + rung, move
