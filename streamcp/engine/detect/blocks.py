"""The stream's long memory: summaries of its last 48 blocks of 8, 32, 128 ... samples."""

import math

from numpy import uint64

from streamcp.engine.kernels import hot, lean
from streamcp.engine.records import (
    INDEX,
    KEPT,
    MEAN,
    ROUGH,
    RUNGS,
    SPREAD,
    STEPS,
    TICK,
    TIME,
    WILD,
    Floats,
    Indices,
    Record,
)
from streamcp.engine.vectors import lane, load, magnitude, total, totals

TINY = 1e-290


@hot
def size_of(rung: int) -> int:
    return TICK << 2 * rung


@hot
def block(ladder: Record, rung: int, field: int, back: int) -> float:
    """A field of the block that closed `back` before the latest."""
    place = uint64(ladder.closed[uint64(rung)] - 1 - back) % uint64(KEPT)
    return float(ladder.blocks[uint64(rung), uint64(field), place])


@hot
def blocks_since(ladder: Record, rung: int, position: int) -> int:
    """How many of the kept blocks began at or after a position, and after the last long gap."""
    first = (position - ladder.base + size_of(rung) - 1) >> (3 + 2 * rung)
    return int(min(ladder.closed[rung] - max(first, ladder.first[rung]), KEPT))


@hot
def climb(s: Record, x: Floats, index: Indices, time: Floats) -> int:
    """Sum up the latest tick and each block that it completes. Returns the highest such rung."""
    ladder, at = s.ladder, s.watched - TICK
    values, steps = load(x, at) - x[at], magnitude(load(x, at) - load(x, max(at - 1, 0)))
    means = totals((values, values * values, steps)) * (1 / TICK)
    size, shift, rough = 1.0, lane(means, 0), lane(means, 2)
    variance = lane(means, 1) - shift * shift
    if not 1e-250 < variance < 1e250:
        size = total(magnitude(values - shift)) + TINY
        values = (values - shift) / size
        variance = total(values * values) / TICK

    blocks, place = ladder.blocks[0], uint64(ladder.closed[0]) % uint64(KEPT)
    blocks[MEAN, place] = x[at] + shift
    blocks[SPREAD, place] = size * math.sqrt(variance)
    blocks[ROUGH, place] = rough
    blocks[WILD, place], ladder.outliers = s.outliers - ladder.outliers, s.outliers
    blocks[STEPS, place] = count_steps(ladder, s.extremes)
    blocks[INDEX, place], blocks[TIME, place] = index[at], time[at] if s.timed else math.nan
    ladder.closed[0] += 1
    rung = 0
    while rung < RUNGS - 1 and ladder.closed[rung] & 3 == 0:
        merge(ladder, rung)
        rung += 1
    return rung


@hot
def count_steps(ladder: Record, extremes: Record) -> float:
    """The tick's middle in sampling steps. A gap cuts the rungs whose blocks it dwarfs."""
    steps, ladder.lost = TICK + ladder.lost, 0.0
    if steps != ladder.pace:
        if not ladder.closed[0]:
            ladder.pace = ladder.slowest = min(steps, 4.0 * TICK)
        for rung in range(RUNGS):
            if steps < ladder.pace * (2 + (1 << 2 * rung)):
                break
            # The gap may have been noted a tick early.
            ladder.first[rung] = ((ladder.closed[0] + 1) >> 2 * rung) + 1
        ladder.pace += (min(steps, 3 * ladder.pace) - ladder.pace) / 16
        if ladder.pace > 1.4 * ladder.slowest:  # a signal moves further between sparser samples
            for which in range(len(extremes.most)):
                extremes.most[which] *= math.sqrt(ladder.pace / ladder.slowest)
            ladder.slowest = ladder.pace
    ladder.steps += steps
    return float(ladder.steps - steps / 2)


@lean
def merge(ladder: Record, rung: int) -> None:
    """Make one block of the next rung from the last four of this."""
    parts, first = ladder.blocks[uint64(rung)], uint64(ladder.closed[rung] - 4) % uint64(KEPT)
    whole, place = ladder.blocks[uint64(rung + 1)], uint64(ladder.closed[rung + 1]) % uint64(KEPT)
    for field in (MEAN, ROUGH, WILD, STEPS):
        start, shift = parts[uint64(field), first], 0.0
        for part in range(1, 4):
            shift += parts[uint64(field), first + uint64(part)] - start
        whole[uint64(field), place] = start + shift / 4
    mean, unit, square = whole[MEAN, place], TINY, 0.0
    for part in range(4):
        at = first + uint64(part)
        unit += parts[SPREAD, at] + abs(parts[MEAN, at] - mean)
    gain = 1 / unit
    for part in range(4):
        at = first + uint64(part)
        square += (parts[SPREAD, at] * gain) ** 2 + ((parts[MEAN, at] - mean) * gain) ** 2
    whole[SPREAD, place] = unit * math.sqrt(square / 4)
    whole[INDEX, place], whole[TIME, place] = parts[INDEX, first], parts[TIME, first]
    ladder.closed[rung + 1] += 1
