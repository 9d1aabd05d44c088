"""What is usual for each statistic, and the bars that follow from it and from the budget.

A value must be unlikely twice over: under Student's t with the freedom that the past affords,
and under a Gaussian tail drawn through the statistic's own record.
"""

import math

from streamcp.engine.joint.records import (
    ERROR,
    LEVEL,
    MOVE,
    OWN,
    PER_SERIES,
    ROUGHNESS,
    SCALES,
    STATISTICS,
    Record,
)
from streamcp.engine.joint.tuning import (
    CROWD_FREEDOM,
    HABIT,
    LEAST_ERROR,
    LEAST_FREEDOM,
    LEEWAY,
    LOOKS,
    RECORD_LOOKS,
    RECORD_MEMORY,
    STRETCHES,
    TAIL,
    USUAL_MEMORY,
    WANDER_SHARE,
    WARM_UP,
)
from streamcp.engine.kernels import hot, lean
from streamcp.engine.records import TICK
from streamcp.engine.vectors import greater, lesser, load, store


@hot
def tally(s: Record) -> None:
    """Count the present values into the newer block."""
    block = s.newer
    for k in range(0, STATISTICS, TICK):
        values = load(s.value, k)
        away = values - load(s.mean, k)
        store(block.sum, k, load(block.sum, k) + away)
        store(block.squares, k, load(block.squares, k) + away * away)
        store(block.high, k, greater(values, load(block.high, k)))
        store(block.low, k, lesser(values, load(block.low, k)))


@lean
def forget(s: Record, series: int) -> None:
    s.learned[series] = s.newer.count[series] = s.older.count[series] = 0.0
    for k in range(series * PER_SERIES, (series + 1) * PER_SERIES):
        s.mean[k] = 0.0 if k % PER_SERIES // SCALES == MOVE else s.value[k]
        s.variance[k] = s.precision[k] = s.per_rise[k] = s.per_fall[k] = 0.0
        s.newer.sum[k] = s.newer.squares[k] = 0.0
        s.high[k] = s.peak[k] = s.newer.high[k] = s.older.high[k] = -math.inf
        s.low[k] = s.trough[k] = s.newer.low[k] = s.older.low[k] = math.inf
        s.worst[k] = 0.0


@lean
def learn(s: Record, trusted: bool, routines: bool, crowd: bool) -> None:
    """Learn the older block if it is trusted, and begin a new one."""
    older, newer = s.older, s.newer
    for k in range(STATISTICS):
        count, learned = older.count[k // PER_SERIES], s.learned[k // PER_SERIES]
        mean = s.mean[k]
        if count and trusted:
            # The first rows count less: the weights behind their errors were rough.
            share = count / (count + min(learned / 2, USUAL_MEMORY))
            shift = older.sum[k] - mean
            # A move has no mean of its own: a drift that has lasted may well turn round.
            moved = 0.0 if k % PER_SERIES // SCALES == MOVE and not crowd else share
            s.mean[k] += moved * shift
            spread = older.squares[k] + (1 - moved) * shift * shift
            s.variance[k] += share * (spread - s.variance[k])
            if learned:
                fading = count / min(8 * learned + count, RECORD_MEMORY)
                leeway = math.inf if routines and s.habit > HABIT else LEEWAY
                s.high[k] = mean + _stretched(s.high[k] - mean, s.peak[k] - mean, leeway, fading)
                s.low[k] = mean - _stretched(mean - s.low[k], mean - s.trough[k], leeway, fading)
            s.high[k], s.low[k] = max(s.high[k], older.high[k]), min(s.low[k], older.low[k])
            s.peak[k], s.trough[k] = -math.inf, math.inf
        elif count:
            s.peak[k], s.trough[k] = max(s.peak[k], older.high[k]), min(s.trough[k], older.low[k])
        # The older block keeps a mean and a variance, which outlast a move of `s.mean`.
        count = max(newer.count[k // PER_SERIES], 1.0)
        away = newer.sum[k] / count
        older.sum[k], older.squares[k] = mean + away, max(newer.squares[k] / count - away**2, 0.0)
        older.high[k], older.low[k] = newer.high[k], newer.low[k]
        newer.sum[k], newer.squares[k], newer.high[k], newer.low[k] = 0.0, 0.0, -math.inf, math.inf
    s.habit *= 1 - older.count[0] / USUAL_MEMORY
    for series in range(2):
        s.learned[series] += older.count[series] * trusted
        older.count[series], newer.count[series] = newer.count[series], 0.0


@hot
def _stretched(record: float, peak: float, leeway: float, fading: float) -> float:
    return max(record * (1 - fading), peak if leeway == math.inf else min(peak, leeway * record))


@lean
def set_bars(g: Record, s: Record, sensors: int, crowd: bool) -> None:
    needed = math.log(LOOKS * g.budget * sensors)
    for first in range(0, STATISTICS, SCALES):
        series, way = first // PER_SERIES, first % PER_SERIES // SCALES
        learned = min(s.learned[series], 2 * USUAL_MEMORY)
        if learned < WARM_UP:
            continue
        level = series * PER_SERIES
        if not crowd:
            s.wander[series] = _wander(s, level, learned)
        wander = s.wander[series]
        if series == ERROR and not crowd:
            # Each new fit hides some straying of what the others can't explain.
            left = s.variance[level] / s.variance[LEVEL]
            wander = max(wander, s.wander[OWN] * (math.sqrt(left) if left < 1 else 1.0))
        wander *= 1.0 if way == LEVEL else WANDER_SHARE
        least = 0.0
        if way != ROUGHNESS and not crowd:
            least = max(g.least_shift, 1e-9 * abs(s.mean[LEVEL]))
            least = max(least, g.least_effect * math.sqrt(s.variance[level]))
            least = max(least, LEAST_ERROR * s.spread * (series == ERROR))
        elif not crowd:
            least = math.sqrt(max(1e-9 * abs(s.mean[LEVEL]), LEAST_ERROR * s.spread * series / 4))
        for scale in range(SCALES):
            k = first + scale
            length = 4 << 2 * scale
            if learned < STRETCHES * length:
                break
            # Only the slow part of its variance is in doubt for so long (Satterthwaite).
            slow = s.variance[level + 1] * (1 + 96 / learned) / s.variance[level]
            doubt = slow**3 if slow < 1 and not (scale or crowd) else 1.0
            stretches = learned / (wander * doubt + length)
            freedom = LEAST_FREEDOM + stretches
            if crowd:  # what independent sensors would give of its variance is known, not learned
                known = 1 / (8 * g.voices + 1)
                s.variance[k] = max(s.variance[k], known)
                # Young sensors speak softly, and a small variance then proves no independence.
                share = known * min(s.mean[k] ** 2, 1.0) / s.variance[k]
                freedom *= min(1 / (1 - share), CROWD_FREEDOM)
            s.freedom[k] = freedom
            student = math.sqrt(s.variance[k] * freedom * math.expm1(2 * needed / freedom))
            margin = math.sqrt(max(needed / math.log(RECORD_LOOKS * freedom), 1.0))
            rise = max(student, margin * (s.high[k] - s.mean[k]), least, 1e-150)
            fall = max(student, margin * (s.mean[k] - s.low[k]), least, 1e-150)
            one_sided = crowd or (series == ERROR and way == ROUGHNESS)
            # These two have long tails when all is well: sensors that share a drive share its
            # rough moments, and an error's fastest move is a difference of medians.
            unruly = k == (ROUGHNESS * SCALES if crowd else PER_SERIES + MOVE * SCALES)
            judged = g.judged[way] and not unruly and not (crowd and g.least_shift)
            s.per_rise[k] = judged / rise
            s.per_fall[k] = 0.0 if one_sided else judged / fall
            # In the crowd, a sensor speaks more softly the less is known, or the longer its tail.
            reach = max(s.high[k] - s.mean[k], s.mean[k] - s.low[k])
            variance = max(s.variance[k], reach * reach / (TAIL * math.log(RECORD_LOOKS * freedom)))
            s.precision[k] = stretches / (stretches + 4) / variance if variance > 1e-300 else 0.0


@hot
def _wander(s: Record, level: int, learned: float) -> float:
    """For how many readings a series strays: averaging calms it less than it does white noise."""
    kept = s.variance[level + 2] / s.variance[level + 1] * (1 + 256 / learned)
    return max(96 / max(1 / kept - 1, 0.03) - 32, 0.0) if kept > 0 else 0.0


@lean
def log_p(s: Record, k: int) -> float:
    """The log of the chance of statistic `k`'s value, by the heavier of the two tails."""
    away, freedom = s.value[k] - s.mean[k], s.freedom[k]
    record = s.high[k] - s.mean[k] if away > 0 else s.mean[k] - s.low[k]
    student = freedom / 2 * math.log1p(away * away / (freedom * s.variance[k]))
    return -min(student, math.log(RECORD_LOOKS * freedom) * (away / record) ** 2, 690.0)
