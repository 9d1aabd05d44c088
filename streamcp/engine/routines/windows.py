"""Let a cycle count as normal: windows span whole cycles, and shorter ones need something new."""

import math

import numpy as np
from numpy import uint64

from streamcp.engine.ar.model import (
    choose_units,
    find_errors,
    fit_plainly,
    forget_model,
    lags_to_fit,
    standardised,
)
from streamcp.engine.arrays import extent, sum_of
from streamcp.engine.detect.calibration import octave_of, unrest_left
from streamcp.engine.detect.scan import restart
from streamcp.engine.kernels import entry, kernel, lean, lean_entry
from streamcp.engine.records import OCTAVES, SPLIT, Floats, Record, Samples
from streamcp.engine.routines.cycle import loose_period
from streamcp.engine.routines.seeding import seed_from_samples
from streamcp.engine.routines.strict import strict_period
from streamcp.engine.tuning import (
    HABIT,
    LEAST_SPAN,
    NOVEL,
    RENEW_EVERY,
    SEARCH_AGAIN,
    STILL_THERE,
    TRIED,
    UNTRIED,
)
from streamcp.engine.vectors import room

COMPARED = 4096  # the most samples that are searched for a period or for likenesses
LONG = 3072  # samples, of which the latest are also searched by themselves


@kernel
def explain(s: Record, samples: Samples, case: Record) -> bool:
    """Whether a cycle explains the verdict. If so, the like of it is not brought up again."""
    verdict, split, high = case.verdict, case.verdict.split, case.verdict.high
    if not s.cycle:
        return bool(adopt_cycle(s, samples, case.old, max(split, 0)) and verdict.kind == SPLIT)
    if verdict.kind != SPLIT:
        return False  # the other tests have allowed for what the routine does
    octave, first = octave_of(high - split), max(split - 4 * max(s.span, high - split), 0)
    # One cycle differs from the next by more than calibration knows until it has seen many.
    doubt = TRIED if is_mature(s) else 0.8 * UNTRIED
    if octave >= octave_of(s.span) and verdict.evidence > doubt * s.bar:
        return False
    y = standardised(s.model, samples.x[first:high])
    if split - first >= s.span and novelty(y, split - first) > NOVEL:
        return False
    s.habit[octave] = s.bars[octave] = HABIT * verdict.evidence
    return True


@lean
def is_mature(s: Record) -> bool:
    """Whether the regime has filled the buffer."""
    return bool(s.origin > 0 and s.start == 0)


@lean
def renew(s: Record, samples: Samples, model: Record) -> bool:
    """Whether the cycle is still there. If not, it is forgotten."""
    now = s.cursor
    if s.origin + now < s.renew_at:
        return True
    s.renew_at = s.origin + now + RENEW_EVERY
    low = max(min(s.start, now - few_cycles(s)), now - COMPARED, 0)
    if period_between(s, samples, model, low, now, STILL_THERE):
        return True
    forget(s)
    return False


@lean
def forget(s: Record) -> None:
    s.cycle = s.span = s.review_at = 0
    for octave in range(OCTAVES):
        s.habit[octave] = s.windows[octave] = 0.0
        for part in range(3):
            s.totals[octave, part] = 0.0


@lean
def after_change(s: Record, start: int) -> None:
    if s.cycle:
        s.renew_at = min(s.renew_at, s.origin + start + few_cycles(s))
        s.review_at = s.origin + start + 2 * s.span
        for octave in range(OCTAVES):
            s.habit[octave] = 0.0
    elif not s.review_at:
        s.review_at = s.origin + start + COMPARED // 2


@lean
def few_cycles(s: Record) -> int:
    return int(max(4 * s.cycle, 512))


@lean_entry
def set_cycle(s: Record, period: int) -> None:
    """A window must see enough cycles, as far as the scan's radius allows."""
    s.cycle, s.span = period, min(max(5 * period // 2, LEAST_SPAN), max(s.window, period))


@entry
def period_between(
    s: Record, samples: Samples, model: Record, low: int, high: int, leniency: float
) -> int:
    """`model` is only room to work in."""
    top = s.max_order
    if high - low < top + 64:
        return 0
    forget_model(s, model)
    low += top
    top = lags_to_fit(samples.run, low, high, top)
    y, error = room(high - low + top), room(high - low)
    fit_plainly(model, samples.x[low - top : high], samples.run[low:high], y)
    find_errors(model, y, error)
    strict, loose = strict_period(error), loose_period(y, leniency)
    return strict if strict > 0.7 * loose else loose


@kernel
def loose_period_in(model: Record, x: Floats) -> int:
    """It needs no fit. A strict one would have shown among more samples too."""
    choose_units(model, x)
    return loose_period(standardised(model, x), 1.0)


@lean
def may_be_cyclic(s: Record) -> bool:
    """A cycle needs many lags, or shows in the calibration."""
    shown, left = s.model.order >= 3, unrest_left(s, s.origin + s.cursor)
    for octave in range(6):
        for part in range(3):
            shown |= s.inflation[octave, part] - left * s.unrest[part] > 1.3
    return bool(shown)


@lean
def adopt_cycle(s: Record, samples: Samples, model: Record, split: int) -> bool:
    """Look for a cycle, and if there is one, scan again from a few cycles before `split`."""
    seen = s.settled
    # A cycle that has filled the buffer would have cut the regime or shown in its calibration.
    settled = is_mature(s) and not may_be_cyclic(s)
    lately = s.origin + seen - s.adopted_at <= SEARCH_AGAIN * (s.origin + seen > LONG)
    if settled or lately or not s.routines:
        return False
    s.adopted_at = s.origin + seen
    period = period_between(s, samples, model, max(seen - COMPARED, 0), seen, 1.0)
    if not period and seen > LONG:
        period = loose_period_in(model, samples.x[seen - COMPARED // 2 : seen])
    if not period:
        return False
    set_cycle(s, period)
    s.review_at = s.adopted_at
    s.renew_at = s.adopted_at + RENEW_EVERY
    seed_from_samples(s, samples.x, max(seen - 4 * period, 0), seen)
    # What was taken for several regimes was one.
    restart(s, min(s.start, max(split - 3 * s.span // 2, 0)))
    return True


@entry
def novelty(y: Floats, split: int) -> float:
    """How far the level or activity after a split lies outside those of all stretches as long.

    It is a share of their range, and negative inside it.
    """
    width = len(y) - split - 1
    count = split - width
    if count < 2:
        return math.inf
    totals, level, square, steps = np.empty((3, len(y))), 0.0, 0.0, 0.0
    for t in range(len(y)):
        level, square = level + y[t], square + y[t] * y[t]
        steps += abs(y[t] - y[uint64(max(t - 1, 0))])
        totals[0, t], totals[1, t], totals[2, t] = level, square, steps
    # The mean, spread and mean step of the stretch after each sample.
    features, per_sample = np.empty((3, split + 1)), 1 / width
    for which in range(3):
        row, early, late = features[which], totals[which], totals[which, width:]
        for at in range(len(row)):
            row[at] = (late[at] - early[at]) * per_sample
    means, spreads = features[0], features[1]
    for at in range(len(means)):
        spreads[at] = math.sqrt(max(spreads[at] - means[at] * means[at], 0.0))
    usual, found = sum_of(spreads[:count]) / count + 1e-100, -math.inf
    for which in range(3):
        low, high = extent(features[which, :count])
        low, high, now = low / usual, high / usual, features[which, split] / usual
        if which:
            low, high, now = math.log(low + 0.01), math.log(high + 0.01), math.log(now + 0.01)
        found = max(found, max(now - high, low - now) / max(high - low, 0.3))
    return found
