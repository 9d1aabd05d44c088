"""Signals that take few values: a switch, a count, or a gauge too coarse for what it measures."""

import numpy as np

from streamcp.engine.ar.model import ANY
from streamcp.engine.arrays import count_equal, count_moves, count_values, extent
from streamcp.engine.kernels import lean
from streamcp.engine.locate.records import Why
from streamcp.engine.locate.sides import leads
from streamcp.engine.records import LEVEL, TICK, VARIANCE, Floats, Record, Samples
from streamcp.engine.tuning import FLICKERS, SELDOM

RECALLED = 4096  # samples


@lean
def allow_for_rounding(s: Record, samples: Samples, case: Record) -> None:
    """Pass over a gauge's flicker, and put a switch's new variance down to its new mean."""
    high, step = case.stretch.high, s.model.resolution
    x, seen = samples.x[case.stretch.low : high], samples.x[max(high - RECALLED, 0) : high]
    if not case.after.std and case.before.std:
        unused = 0
        for t in range(case.place.split + 1, high):
            unused += samples.run[t] == 0 and samples.index[t] - samples.index[t - 1] == 1
        if unused > 2 and not (s.timed and s.ladder.pace > 1.1 * TICK):
            case.cause = Why.ROUNDING  # it moved, in spikes that were set aside
            return
    if not step and x[0] != x[1] and x[-1] != x[-2]:
        return
    (lowest, highest), moves = extent(x), count_moves(x, ANY)
    two_valued = count_equal(x, lowest) + count_equal(x, highest) >= len(x)
    if not s.graded:
        least, most = extent(seen)
        s.graded = not two_valued or least < lowest or most > highest
    narrow = highest - lowest < step * (2.5 if moves < SELDOM * len(x) else 1.5)
    # Noise that begins to swing between two rails is as narrow, but a gauge has no lesser moves.
    stepped = narrow and count_moves(x, step / 2) >= moves
    # What rests on zero is off, or counts something, and its least step matters.
    if stepped and s.graded and lowest and highest and count_moves(seen, ANY) >= FLICKERS:
        case.cause = Why.ROUNDING
    elif two_valued and moves >= 2:
        case.two_valued = True
        if leads(case, VARIANCE):
            case.parts[LEVEL] = case.parts[VARIANCE]


@lean
def lost_digits(s: Record, x: Floats, case: Record) -> bool:
    """A total that grows loses digits, which is no change in what is added to it."""
    whole = True
    for t in range(max(s.count - 64, 0), s.count * s.reading.counter):
        whole &= x[t] == np.floor(x[t])
    if whole:
        return False
    total, before, after = abs(s.reading.given), case.before, case.after
    grain = total * (5e-7 if np.float32(total) == total else 1e-14)
    return bool(max(abs(after.mean - before.mean), before.std, after.std) <= grain)


@lean
def is_clipped(x: Floats, split: int, high: int) -> bool:
    """Whether the samples since a split rest on a rail that a graded signal has often touched."""
    past, since = x[max(split - RECALLED, 0) : split], x[split:high]
    if count_values(since) > 0.7 * len(since) + 1:
        return False
    for rail in extent(past):
        often = 0.01 < count_equal(past, rail) / len(past) < 0.5
        if often and count_equal(since, rail) / len(since) > 0.3:
            return count_values(past[-256:]) > 32
    return False
