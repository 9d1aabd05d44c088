"""From a verdict of the compiled loop to a finding: where the change is, and what changed."""

import math

from streamcp.engine.arrays import sum_of
from streamcp.engine.input.clock import LONG_GAP
from streamcp.engine.kernels import lean, long_lean_entry
from streamcp.engine.locate.by_models import by_models
from streamcp.engine.locate.by_samples import describe_by_samples, place_by_samples
from streamcp.engine.locate.records import NO_LEAD, Why
from streamcp.engine.locate.rounding import allow_for_rounding, lost_digits
from streamcp.engine.locate.sides import leads, strongest
from streamcp.engine.locate.spike import describe_spike
from streamcp.engine.locate.stretch import choose_stretch, describe
from streamcp.engine.records import (
    DEPARTED,
    LEVEL,
    RAW,
    RETIMED,
    SHAKEN,
    SHIFTED,
    SHORTEST,
    SPECTRUM,
    SPIKE,
    SPLIT,
    VARIANCE,
    Record,
    Samples,
)
from streamcp.engine.tuning import CLEAR, DRIFTING, PLAIN


@long_lean_entry
def examine_case(s: Record, samples: Samples, case: Record) -> bool:
    """Place and describe the case's verdict. True if it is yet to be set against its routine."""
    kind, parts = case.verdict.kind, case.parts
    case.evidence = case.verdict.evidence
    if kind == SPIKE:
        describe_spike(s, samples, case)
        return False
    if kind in (SPLIT, SHAKEN):
        by_models(s, samples, case)
    else:
        bent = place_by_samples(s, samples.x, case, kind, case.verdict.low)
        describe_by_samples(s, samples, case, kind, bent)
    if lost_digits(s, samples.x, case):
        case.cause = Why.ROUNDING
        return False
    if kind >= DEPARTED or kind == RETIMED:
        return True
    if case.lead == NO_LEAD:
        set_against_lately(s, samples, case)
        put_plain_level_first(case)
    if kind == SPLIT and leads(case, LEVEL):
        try_bend(s, samples, case)
    if case.stretch.rung != RAW:
        return False
    if near_long_gap(s, samples, case.place) and sum_of(s.model.ar[:]) > DRIFTING:
        least = max(case.evidence, parts[LEVEL])
        parts[LEVEL], case.lead = 0.0, NO_LEAD
        parts[VARIANCE] *= parts[VARIANCE] > least
        parts[SPECTRUM] *= parts[SPECTRUM] > least
    allow_for_rounding(s, samples, case)
    return False


@lean
def try_bend(s: Record, samples: Samples, case: Record) -> None:
    """What the scan takes for a step may be the start of a slope."""
    stretch, place = case.stretch, case.place
    low, high, was = stretch.low, stretch.high, (place.lowest, place.split, place.highest)
    if place_by_samples(s, samples.x, case, SHIFTED, low):
        describe_by_samples(s, samples, case, SHIFTED, True)
    else:
        choose_stretch(s, stretch, low, low, high, 0)
        place.lowest, place.split, place.highest = was


@lean
def put_plain_level_first(case: Record) -> None:
    before, after = case.before, case.after
    on_line = (after.slope * case.rows / after.std) ** 2 / 12 if after.std else 0.0
    around = after.std * math.sqrt(max(1 - on_line, 0.0))  # the spread around the new line
    if abs(after.mean - before.mean) > PLAIN * max(before.std, around):
        case.parts[LEVEL] = strongest(case)


@lean
def set_against_lately(s: Record, samples: Samples, case: Record) -> None:
    """A level is set against where the signal just was, if that is not where it was on average."""
    before, after, lately, stretch = case.before, case.after, case.lately, case.stretch
    split, low = case.place.split, case.place.split - case.rows
    drifts = leads(case, LEVEL) or before.std > 2 * before.rough
    if not drifts or low < (0 if stretch.rung == RAW else stretch.low):
        return
    describe(s, samples, case, lately, low, split, False)
    if low >= stretch.low:
        if abs(lately.mean - before.mean) > abs(after.mean - lately.mean) / 4:
            before.mean, before.std = lately.mean, lately.std or before.std
    elif (after.mean - lately.mean) * (after.mean - before.mean) < 0:
        # Beside the regime before last, the level went the other way.
        case.parts[LEVEL] *= max(case.parts[VARIANCE], case.parts[SPECTRUM]) <= CLEAR


@lean
def near_long_gap(s: Record, samples: Samples, place: Record) -> bool:
    """Whether the signal went unseen near here for long enough to have drifted."""
    first, index, time = max(place.lowest - SHORTEST, 0), samples.index, samples.time
    steps = LONG_GAP * s.stride * s.reading.per_reading
    seconds, broken, long = steps * (s.grid.every or s.clock.step), samples.run[first] == 0, False
    for t in range(first + 1, min(place.highest + SHORTEST, s.count)):
        broken |= samples.run[t] == 0
        long |= index[t] - index[t - 1] >= steps or abs(time[t] - time[t - 1]) >= seconds > 0
    return bool(broken and long)
