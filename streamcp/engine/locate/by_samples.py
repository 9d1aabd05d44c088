"""Place and describe what the extremes, the ladder and the routines saw, from the samples."""

import math

import numpy as np

from streamcp.engine.ar.model import fit_afresh
from streamcp.engine.arrays import sum_of
from streamcp.engine.detect.blocks import size_of
from streamcp.engine.detect.breaks import centre
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.kernels import kernel, lean
from streamcp.engine.locate.records import NO_LEAD, TREND, Why
from streamcp.engine.locate.sides import measure, weigh_parts
from streamcp.engine.locate.stretch import (
    choose_stretch,
    describe,
    items,
    note_place,
    place_around,
    place_break,
    place_rescaling,
)
from streamcp.engine.records import (
    DEPARTED,
    LEVEL,
    MEAN,
    MOVED,
    OVERDUE,
    RAW,
    RESHAPED,
    RESUMED,
    RETIMED,
    RETURNED,
    ROUGH,
    SCALED,
    SHIFTED,
    SHORTEST,
    SPECTRUM,
    SPREAD,
    STEPPED,
    STILL,
    STIRRED,
    TICK,
    VARIANCE,
    WILD,
    Floats,
    Record,
    Samples,
)
from streamcp.engine.routines.usual import departure_start
from streamcp.engine.tuning import DESCRIBED

# What a verdict is put down to, and the part that its evidence speaks for.
_MEANING_OF = {
    STEPPED: (Why.STEP, LEVEL),
    MOVED: (Why.COURSE, LEVEL),
    SHIFTED: (Why.COURSE, LEVEL),
    STILL: (Why.HOLD, VARIANCE),
    STIRRED: (Why.HOLD, VARIANCE),
    SCALED: (Why.COURSE, VARIANCE),
    RESHAPED: (Why.SHAPE, SPECTRUM),
    OVERDUE: (Why.STOPPED_ROUTINE, VARIANCE),
    RESUMED: (Why.RESUMED, VARIANCE),
    RETIMED: (Why.RETIMED, VARIANCE),
    DEPARTED: (Why.DEPARTURE, LEVEL),
    RETURNED: (Why.RETURN, LEVEL),
}
_MEANINGS = np.array([_MEANING_OF.get(kind, (0, 0)) for kind in range(max(_MEANING_OF) + 1)])


@lean
def place_by_samples(s: Record, x: Floats, case: Record, kind: int, low: int) -> bool:
    """Find the stretch that shows the change and its place, and say whether it is a bend.

    The other tests know what they saw and roughly where. A change of shape comes with its place.
    """
    verdict, stretch, since = case.verdict, case.stretch, s.since - s.origin
    split, high = verdict.split, verdict.high
    if kind in (DEPARTED, RETURNED):
        split = departure_start(s.calendar, verdict, s.origin)
    split = max(split, min(since + 2, high - 2))
    if kind == MOVED:
        low, split = max(2 * low - high, s.level_since - s.origin), low
    elif kind not in (SHIFTED, SCALED, RESHAPED):
        low = min(max(min(low, split - DESCRIBED), since), split - 2)
    spikes = kind == SCALED and verdict.series == WILD
    choose_stretch(s, stretch, low, split, high, verdict.rung * spikes)
    high = stretch.high
    if kind == MOVED or (kind == SHIFTED and verdict.rung >= 0):
        first = split if kind == MOVED else 2 * split - high
        return place_break(s, x, case, max(first, since + 2), high - max((high - split) // 8, 3))
    if kind == SCALED and stretch.rung == RAW:
        place_rescaling(x, case, split, 2 * size_of(verdict.rung), verdict.series == ROUGH)
    elif kind != RESHAPED:
        place_around(case, split, doubt_of(s, x, case, kind, split))
    if kind == STILL:  # it repeats its last good value, and no one can say which that was
        case.place.highest = case.place.split + 1
    return False


@lean
def doubt_of(s: Record, x: Floats, case: Record, kind: int, split: int) -> int:
    """How many samples a test's own place may be out by."""
    if kind == SHIFTED:
        return doubt_of_step(s, x, case.stretch, split)
    if kind == SCALED:
        return size_of(case.verdict.rung)
    if kind in (OVERDUE, RETIMED):
        return int(s.stroke.period) // (1 + (kind == OVERDUE))
    if kind in (DEPARTED, RETURNED):
        return int(case.stretch.high - split) // 2
    return TICK * (kind == RESUMED)


@kernel
def doubt_of_step(s: Record, x: Floats, stretch: Record, split: int) -> int:
    """In plain noise."""
    y, at, square = items(s, x, stretch, MEAN, stretch.low, stretch.high), split - stretch.low, 0.0
    centre(y)
    left, right = sum_of(y[:at]) / at, sum_of(y[at:]) / (len(y) - at)
    for t in range(len(y)):
        square += (y[t] - (left if t < at else right)) ** 2
    return int(min(len(y), 11 * square / len(y) / ((right - left) ** 2 + 1e-12)))


@lean
def describe_by_samples(s: Record, samples: Samples, case: Record, kind: int, bent: bool) -> None:
    stretch, before, after, series = case.stretch, case.before, case.after, case.verdict.series
    x, split, high, top = samples.x, case.place.split, stretch.high, s.max_order
    case.cause, case.lead = _MEANINGS[kind, 0], TREND if bent else NO_LEAD
    case.parts[LEVEL] = case.parts[VARIANCE] = case.parts[SPECTRUM] = 0.0
    modelled = stretch.rung == RAW and not bent
    if modelled:
        stretch.low = min(stretch.low, max(split - DESCRIBED, s.since - s.origin, 0))
    low = stretch.low
    if modelled and min(high - split, split - low) >= SHORTEST:
        first = min(max(low, top), (low + split) // 2)
        fit_afresh(s, samples, case.old, first, split, top)
        fit_afresh(s, samples, case.new, split + 1, high, top)
        measure(case.old, x[low:split], before)
        measure(case.new, x[split:high], after)
        if kind != STEPPED and high - split >= 2 * SHORTEST:
            inflation = s.inflation[octave_of(high - split)]
            weigh_parts(case, x, samples.run, first, split, high, inflation)
            for part in range(3):
                case.parts[part] = min(case.parts[part], 0.99 * case.evidence)
    else:
        describe(s, samples, case, before, low, split, True)
        describe(s, samples, case, after, split, high, high - split >= 48)
    case.parts[_MEANINGS[kind, 1]] = case.evidence
    if kind == SCALED and series == WILD:
        case.cause = Why.SPIKES
        before.noise, after.noise = math.sqrt(before.spikes) + 1e-3, math.sqrt(after.spikes) + 1e-3
    elif kind == SCALED and series == SPREAD and before.std and after.std:
        before.noise, after.noise = before.std, after.std
        if s.cycle:
            case.cause = Why.SWING
    if bent:
        before.slope, after.slope = slopes_that_meet(s, x, stretch, split)
    note_place(s, samples, case)


@kernel
def slopes_that_meet(s: Record, x: Floats, stretch: Record, split: int) -> tuple[float, float]:
    """The slopes of two lines that meet at the split, however unclear each is alone."""
    y = items(s, x, stretch, MEAN, stretch.low, stretch.high)
    unit = centre(y)
    a = b = aa = bb = ay = by = 0.0
    for i in range(len(y)):
        t = (i + 0.5) * stretch.width - (split - stretch.low)
        if t < 0:
            a, aa, ay = a + t, aa + t * t, ay + t * y[i]
        else:
            b, bb, by = b + t, bb + t * t, by + t * y[i]
    aa, ab, bb = aa - a * a / len(y), -a * b / len(y), bb - b * b / len(y)
    gain = unit / (aa * bb - ab * ab)
    return (ay * bb - by * ab) * gain, (by * aa - ay * ab) * gain
