"""One test at every time scale: does a series of blocks step or bend?

It runs on each rung's means and noise, on a cycle's strokes, and on the samples of a regime that
is too young for the scan.
"""

import math

import numpy as np

from streamcp.engine.detect.blocks import blocks_since, size_of
from streamcp.engine.detect.breaks import best_break
from streamcp.engine.detect.decision import bar_every, offer
from streamcp.engine.detect.tails import t_surprise
from streamcp.engine.elementary import logarithm
from streamcp.engine.kernels import hot, kernel, lean
from streamcp.engine.records import (
    KEPT,
    MEAN,
    RAW,
    RETIMED,
    ROUGH,
    SCALED,
    SHIFTED,
    SPREAD,
    STEPS,
    STROKES,
    TICK,
    WARM_UP,
    WILD,
    Floats,
    Record,
)
from streamcp.engine.tuning import (
    FREEDOM,
    HABIT_KEPT,
    HELD,
    LEAST_BLOCKS,
    LEAST_EFFECT,
    LEAST_SINCE,
    LONG_RUNG,
    RESTFUL,
    USUAL_T,
    YOUNG_REGIME,
)
from streamcp.engine.vectors import (
    COUNTING,
    add_product,
    load,
    scratch,
    spread,
    store,
    total,
)


@lean
def is_slow(verdict: Record) -> bool:
    """Whether it comes from a series of blocks."""
    return bool(verdict.kind in (SHIFTED, SCALED, RETIMED) and verdict.rung != RAW)


@hot
def test_rung(s: Record, rung: int) -> None:
    ladder, width = s.ladder, size_of(rung)
    pace = 2 if rung == 1 else 1  # this rung is most of the ladder's cost
    if ladder.closed[rung] & (pace - 1):
        return
    resting = s.origin + s.watched - s.since > RESTFUL and ladder.closed[rung] & pace
    newest = blocks_since(ladder, rung, s.since)
    long = rung >= LONG_RUNG
    for series in range(WILD + 1 if long else SPREAD + 1 if s.cycle else MEAN + 1):
        since = s.level_since if series == MEAN else s.noise_since
        count = blocks_since(ladder, rung, since) if long else newest
        if resting and not ladder.habit[rung, series, 2]:
            # Nothing has stirred in it this round, so every other look will do.
            ladder.habit[rung, series, 0] *= HABIT_KEPT
        elif count >= LEAST_BLOCKS + LEAST_SINCE and newest > LEAST_SINCE:
            back, evidence = weigh_series(s, rung, series, count, newest - 1)
            kind, end = SHIFTED if series == MEAN else SCALED, s.watched
            low, split = end - count * width, end - back * width
            if evidence and offer(s, kind, low, split, end, evidence, bar_every(s, width)):
                s.verdict.rung, s.verdict.series = rung, series


@lean
def weigh_series(s: Record, rung: int, series: int, count: int, reach: int) -> tuple[int, float]:
    """How many blocks ago, up to `reach`, one of a rung's series broke, and the evidence."""
    ladder, room = s.ladder, scratch()
    blocks, oldest = ladder.blocks[rung], (ladder.closed[rung] - count) % KEPT
    spreads = roughs = spread(0.0)
    for at in range(0, KEPT, TICK):
        for lap in (at, at + KEPT):  # twice round the ring, so that any run of it lies in order
            store(room, lap, load(blocks, STEPS * KEPT + at))
            store(room, 3 * KEPT + lap, load(blocks, series * KEPT + at))
        after = load(COUNTING, 0) + (at - oldest)
        wanted = count >= after + (1.0 - (after >= 1)) * KEPT
        spreads = add_product(spreads, wanted, load(blocks, SPREAD * KEPT + at))
        roughs = add_product(roughs, wanted, load(blocks, ROUGH * KEPT + at))
    t, y = room[oldest:][: count + TICK], room[3 * KEPT + oldest :][: count + TICK]
    within, rough = total(spreads) / count, total(roughs) / count
    width, step = (t[count - 1] - t[0]) / (count - 1), s.model.resolution
    if series == MEAN:
        grain, unit = max(step / 4, 1e-13 * abs(y[0])), min(within, 2 * rough)
    elif series == WILD:
        grain, unit = 1.0, 0.0
        for i in range(count):
            y[i] = 2 * math.sqrt(y[i] * width / TICK + 0.375)
    else:
        # Losing samples spreads a block out, and a gauge's rounding is no noise.
        uneven = abs(math.log((t[count - 1] - t[count - 1 - LEAST_SINCE]) / LEAST_SINCE / width))
        grain, unit = max(uneven * (rung != STROKES), 0.005), 1.0
        step *= rung != STROKES
        least = 0.05 * (within if series == SPREAD else rough) + step / 4 + 1e-290
        store(y, count, 0.0)
        for at in range(0, count, TICK):
            store(y, at, logarithm(load(y, at) + least))

    habit = ladder.habit[rung, series]
    habit[0] *= HABIT_KEPT
    if ladder.closed[rung] % (KEPT // 2) == 0:
        habit[0], habit[1], habit[2] = max(habit[0], habit[1]), habit[2], 0.0
    usual = max(habit[0], USUAL_T)
    first = max(LEAST_BLOCKS, count - reach, count - KEPT // 2)
    place, _, square, moved, _ = best_break(
        t, y, first, count - LEAST_SINCE, grain, within * (series == MEAN), usual * usual
    )
    brief = series == SPREAD and (rung < LONG_RUNG or rung == STROKES)  # loads come and go
    if abs(moved) <= LEAST_EFFECT[series] * unit * (1 + 1.5 * brief):
        return 0, 0.0
    habit[2] = max(habit[2], math.sqrt(square))
    return count - place, t_surprise(square * (USUAL_T / usual) ** 2, min(count - 4.0, FREEDOM))


@hot
def test_young_regime(s: Record, x: Floats, end: int) -> None:
    age = s.origin + end - s.since
    young = s.origin + end <= WARM_UP or (age <= YOUNG_REGIME and s.since == s.level_since)
    if young and age >= 3 * HELD and not s.cycle:
        test_samples(s, x, end - age, end)


@kernel
def test_samples(s: Record, x: Floats, low: int, high: int) -> None:
    count = high - low
    if low < 0 or blocks_since(s.ladder, 0, 0) < count // TICK - 1:
        return
    t, y = np.empty(count + TICK), np.empty(count + TICK)
    usual = lately = largest = 0.0
    for i in range(count):
        t[i], y[i] = i, x[low + i]
        step = abs(y[i] - y[max(i - 1, 0)])
        usual, lately = usual + step, lately + step * (i >= count - 2 * TICK)
        largest = max(largest, step * (i >= count - 2 * TICK))
    # In a burst of noise, any few samples may happen to lie to one side.
    burst = (lately - largest) / (2 * TICK) - (usual - largest) / count
    # What undoes a brief regime shows at once.
    first = max(HELD, min(count - 2 * TICK, count // 2)) if s.since else max(TICK, count - 96)
    grain = max(s.model.resolution / 2, 1e-13 * abs(y[0]), 2 * burst)
    place, _, square, moved, _ = best_break(t, y, first, count - HELD, grain, math.nan, USUAL_T**2)
    evidence = t_surprise(square, min(count - 4.0, FREEDOM))
    undoes = abs(moved) > max(4 * (usual - largest) / count, abs(s.last_shift) / 3)
    if (
        square
        and (undoes or s.origin + high <= WARM_UP)
        and offer(s, SHIFTED, low, low + place, high, evidence, bar_every(s, TICK))
    ):
        s.verdict.rung, s.verdict.series, s.verdict.size = RAW, MEAN, moved
