"""A short list of past regimes, so that a return is known for one, and how grave a change is."""

import math

import numpy as np

from streamcp.engine.detect.blocks import size_of
from streamcp.engine.kernels import kernel, lean, lean_entry
from streamcp.engine.locate.records import CRITICAL, INFO, TREND, WARNING, Why
from streamcp.engine.locate.sides import leads
from streamcp.engine.records import (
    KEPT,
    LEVEL,
    MEAN,
    REMEMBERED,
    ROUGH,
    RUNGS,
    SPREAD,
    TICK,
    WARM_UP,
    Floats,
    Record,
)
from streamcp.engine.tuning import ALIKE, ALIKE_EACH, FAR_OUTSIDE, USUAL_SHARE
from streamcp.engine.vectors import add_up

NONE = -1
COMPARED = 256  # samples


@lean_entry
def name_regime(s: Record, x: Floats, case: Record) -> None:
    """Say which regime a graded case began, and whether that makes it harmless.

    `enter` then makes it the current one.
    """
    regimes, after, split = s.regimes, case.after, case.position - s.origin
    high, place = min(split + case.rows, s.count), NONE
    if case.cause == Why.RETURN:
        case.regime, case.returned, case.severity = regimes.left, True, INFO
        return
    if case.cause != Why.DEPARTURE and abs(after.slope) * case.rows < 3 * after.std + 1e-300:
        # It must be nearer to a past regime than to the one that it has just left.
        reach = abs(after.mean - case.before.mean) / 2 if leads(case, LEVEL) else math.inf
        since = x[max(split + case.rows // 8, high - COMPARED, 0) : high]
        place = match(regimes, since, after, reach, regimes.current)
    case.returned = place != NONE
    case.regime = regimes.numbers[place] if case.returned else regimes.next
    usual = max(WARM_UP, USUAL_SHARE * (case.position - s.ladder.base))
    if case.returned and regimes.lived[place] >= usual:
        case.severity = INFO


@lean_entry
def enter(s: Record, x: Floats, case: Record) -> None:
    """Remember the regime that ended, now that it is well known, and begin the next."""
    regimes, split, lived = s.regimes, case.position - s.origin, case.position - s.regimes.began
    regimes.next = max(regimes.next, case.regime + 1)
    if case.cause == Why.DEPARTURE:
        regimes.left = regimes.current
    elif lived > 0:
        ended = x[max(split - min(lived, COMPARED), 0) : max(split, 0)]
        place = match(regimes, ended, case.before, math.inf, case.regime)
        if place != NONE:  # two that both explain it are one
            twin = match(regimes, ended, case.before, math.inf, regimes.numbers[place])
            if twin != NONE and regimes.numbers[twin] != case.regime:
                if regimes.lived[place] < regimes.lived[twin]:
                    twin, place = place, twin
                regimes.lived[twin] = 0
        remember(regimes, make_room(regimes) if place == NONE else place, case.before, lived)
    regimes.current, regimes.began = case.regime, case.position


@lean
def make_room(regimes: Record) -> int:
    """Give the current regime the place of the one that lasted least."""
    place, number = 0, regimes.current
    for other in range(REMEMBERED):
        if regimes.lived[other] < regimes.lived[place]:
            place = other
        if regimes.numbers[other] == regimes.current and regimes.lived[other]:
            number = regimes.next  # it was mistaken at first
    regimes.next += number != regimes.current
    regimes.numbers[place], regimes.lived[place] = number, 0
    return place


@lean
def remember(regimes: Record, place: int, side: Record, lived: int) -> None:
    if lived >= min(regimes.lived[place], COMPARED):
        sizes = regimes.sizes[place]
        sizes[0], sizes[1], sizes[2] = side.mean, side.std, side.noise
        for lag in range(len(side.ar)):
            regimes.ar[place, lag] = side.ar[lag]
    regimes.lived[place] += lived


@lean
def match(regimes: Record, x: Floats, side: Record, reach: float, other: int) -> int:
    """The place of the regime that explains the samples about as well as their own model does."""
    found, best = NONE, math.inf
    for place in range(REMEMBERED):
        level, std, usual = regimes.sizes[place]
        near = abs(side.mean - level) <= min(3 * std + side.noise, reach)
        if not (regimes.lived[place] and near and len(x)) or regimes.numbers[place] == other:
            continue
        ar, order = regimes.ar[place], 0
        for lag in range(len(ar)):
            order = lag + 1 if ar[lag] else order
        own = max(side.noise, 0.7 * usual) if len(x) < TICK else side.noise
        loss = misfit(x, level, ar[:order], usual)
        loss += max(len(x) - order, 0) * math.log(usual / own) if std else 0.0
        if loss < ALIKE + ALIKE_EACH * len(x) and loss - math.log(regimes.lived[place]) < best:
            found, best = place, loss - math.log(regimes.lived[place])
    return found


@kernel
def misfit(x: Floats, level: float, ar: Floats, noise: float) -> float:
    """The log likelihood that a model loses by errors larger than its own."""
    error, loss = np.zeros(max(len(x) - len(ar), 0)), 0.0
    for lag in range(len(ar) + 1):
        lagged, weight = x[len(ar) - lag :], -ar[lag - 1] if lag else 1.0
        for t in range(len(error)):
            error[t] += weight * (lagged[t] - level)
    for t in range(len(error)):
        size = min(0.8 * abs(error[t]) / noise, 4.0)  # a mean size is 0.8 standard deviations
        loss = add_up(loss, size * size / 2 - 0.5)
    return loss


@lean_entry
def grade(case: Record) -> None:
    """A change is critical if it leads far outside all that the stream has shown."""
    after, lowest, highest = case.after, case.shown.lowest, case.shown.highest
    slack = FAR_OUTSIDE * (highest - lowest)
    reached = after.mean + after.slope * case.rows / 2 * (case.lead == TREND)
    rougher = after.rough > 3 * case.shown.roughest > 0
    outside = not lowest - slack <= reached <= highest + slack or rougher
    known = lowest <= highest and case.position >= WARM_UP  # a young stream has shown little
    case.severity = CRITICAL if outside and known else WARNING


@lean
def recall(ladder: Record, position: int, shown: Record) -> None:
    """Fill in what the stream had shown before a position."""
    lowest, highest, roughest, widest = np.inf, -np.inf, 0.0, 0.0
    for rung in range(RUNGS):
        blocks, before = ladder.blocks[rung], (position - ladder.base) // size_of(rung)
        for number in range(max(ladder.closed[rung] - KEPT, 0), min(before, ladder.closed[rung])):
            at = number % KEPT
            lowest = min(lowest, blocks[MEAN, at] - 2 * blocks[SPREAD, at])
            highest = max(highest, blocks[MEAN, at] + 2 * blocks[SPREAD, at])
            if rung:
                roughest, widest = max(roughest, blocks[ROUGH, at]), max(widest, blocks[SPREAD, at])
    shown.lowest, shown.highest, shown.roughest, shown.widest = lowest, highest, roughest, widest
