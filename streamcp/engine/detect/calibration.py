"""Let a stream say how far its own statistics exceed theory, at each time scale."""

import math

from streamcp.engine.ar.scores import LEFT_RATIO, contrast, few_lags
from streamcp.engine.arrays import sum_of
from streamcp.engine.kernels import lean, lean_entry
from streamcp.engine.records import (
    HIGH_ORDER,
    OCTAVES,
    SHORTEST,
    SPECTRUM,
    TICK,
    VARIANCE,
    Floats,
    Record,
)
from streamcp.engine.tuning import (
    BORROWED,
    CAUTION,
    CYCLIC_CAUTION,
    MOST_UNREST,
    SHORT_LIVED,
    SWINGING,
    UNREST,
    UNREST_LASTS,
    WINDOWS_KEPT,
)


@lean_entry
def octave_of(rows: int) -> int:
    octave = 0
    while octave < OCTAVES - 1 and rows > (SHORTEST * 3 // 2) << octave:
        octave += 1
    return octave


@lean
def learn(s: Record, sums: Floats, first: int, since: int, until: int) -> None:
    """Take in the regime's windows that end after tick `since`, up to tick `until`."""
    lags = max(min(few_lags(s.model), s.max_order), 1)
    offset = s.origin // TICK
    for octave in range(OCTAVES):
        width = (SHORTEST // TICK) << octave
        if first + 2 * width > until:
            break
        # Once windows are plentiful, a sample of them will do.
        stride = max(width, 32) if s.windows[octave] >= WINDOWS_KEPT else width
        end = since - ((since + offset) & (stride - 1))  # it is a power of two
        while (end := end + stride) <= until:
            split = end - width
            if split - first < width:
                continue
            low = max(first, split - LEFT_RATIO * width)
            level, variance, _, few, _ = contrast(s.model, sums, low, split, end)
            kept = min(1.0, (WINDOWS_KEPT - 1) / max(s.windows[octave], 1))
            for part, value in enumerate((level, variance, few / lags)):
                usual = max((s.totals[octave, part] + 2) / (s.windows[octave] + 2), 1.0)
                s.totals[octave, part] = kept * s.totals[octave, part] + min(value, 12 * usual)
            s.windows[octave] = min(s.windows[octave] + 1, WINDOWS_KEPT)
    set_inflation(s)


@lean
def set_inflation(s: Record) -> None:
    """Each scale keeps the ratio of the one below unless its own windows clearly differ."""
    whole_cycles = octave_of(s.span) if s.cycle else -1
    caution = CYCLIC_CAUTION if s.cycle else CAUTION
    left = unrest_left(s, s.origin + s.cursor)
    for part in range(3):
        ratio, tail = 1.0, 0.0
        least = 1 + s.unrest[part] * left
        for octave in range(OCTAVES):
            if octave == whole_cycles:
                ratio = min(ratio, 2.0)  # whole cycles are more alike than their parts
            windows = s.windows[octave] + BORROWED
            if windows > BORROWED or octave == whole_cycles:
                excess = (s.totals[octave, part] + BORROWED * ratio) / windows - ratio
                doubt = caution * ratio * math.sqrt((1 if part == SPECTRUM else 2) / windows)
                if abs(excess) > doubt:
                    ratio = max(ratio + excess - doubt * doubt / excess, 1.0)
                    # A statistic that runs high on average runs higher still in its tail.
                    tail = 0.5 * math.log(ratio) if ratio > 1 and not s.cycle else 0.0
            s.inflation[octave, part] = max(ratio * (1 + tail), least)


@lean
def unrest_left(s: Record, position: int) -> float:
    """The share of the unrest that has not faded by then."""
    return math.exp(min(s.unrest_at - position, 0) / UNREST_LASTS)


@lean
def note_unrest(s: Record, part: int, lived: int, position: int, smooth: bool) -> None:
    """Take in a change that ended a regime of `lived` samples.

    A level or noise that swings to and fro cuts every regime before its windows can be learned,
    so the shortness of the regimes has to speak for them. In a very smooth signal, each rush and
    lull looks like new noise or a new spectrum, so there it mounts up until a regime lasts.
    """
    left, brevity = unrest_left(s, position), max(1 - lived / SHORT_LIVED, 0.0)
    for each in range(3):
        s.unrest[each] *= left
    s.unrest_at, noise = position, s.unrest[VARIANCE]
    if part != SPECTRUM and s.unrest[part] < UNREST:
        s.unrest[part] = min(s.unrest[part] + UNREST * brevity, UNREST)
    if smooth and brevity:
        noise = min(noise + (UNREST + noise) * brevity, MOST_UNREST)
        s.unrest[VARIANCE] = s.unrest[SPECTRUM] = noise
    if s.model.order >= HIGH_ORDER and sum_of(s.model.ar[:]) > SWINGING:
        # Many lags followed a slow swing, which the next regime's first, short models will miss.
        s.unrest[part] = max(s.unrest[part], UNREST)
