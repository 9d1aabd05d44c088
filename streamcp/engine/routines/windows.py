"""Let a cycle count as normal: windows span whole cycles, and shorter ones need something new."""

import math

import numpy as np

from streamcp.engine.ar.model import errors, standardise
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.history import History
from streamcp.engine.kernels import entry, hot
from streamcp.engine.records import SPLIT, Floats, Verdict
from streamcp.engine.routines.cycle import loose_period, strict_period
from streamcp.engine.routines.seeding import seed_from_samples
from streamcp.engine.tuning import (
    HABIT,
    LEAST_SPAN,
    NOVEL,
    RENEW_EVERY,
    STILL_THERE,
    TRIED,
    UNTRIED,
)

COMPARED = 4096  # the most samples that are searched for a period or for likenesses


def is_routine(history: History, verdict: Verdict) -> bool:
    """Whether a cycle explains the verdict. If so, the like of it is not brought up again."""
    s = history.s
    if not s["cycle"]:
        return adopt_cycle(history, max(verdict.split, 0)) and verdict.kind == SPLIT
    kind, _, split, high, evidence = verdict[:5]
    if kind != SPLIT:
        return False  # the other tests have allowed for what the routine does
    span, octave = int(s["span"]), octave_of(high - split)
    first = max(split - 4 * max(span, high - split), 0)
    y = standardise(s["model"], history.x[first:high])
    if split - first >= span and novelty(y, split - first) > NOVEL:
        return False
    if octave >= octave_of(span) and evidence > doubt(history) * s["bar"]:
        return False
    s["habit"][octave] = s["bars"][octave] = HABIT * evidence
    return True


def doubt(history: History) -> float:
    """One cycle differs from the next by more than calibration knows until it has seen many."""
    s = history.s
    return TRIED if s["origin"] and not s["start"] else 0.8 * UNTRIED


def renew(history: History) -> bool:
    """Whether the cycle is still there. If not, it is forgotten."""
    s = history.s
    now = int(s["cursor"])
    if s["origin"] + now < s["renew_at"]:
        return True
    s["renew_at"] = s["origin"] + now + RENEW_EVERY
    low = max(min(int(s["start"]), now - _few_cycles(history)), now - COMPARED, 0)
    if period_between(history, low, now, STILL_THERE):
        return True
    forget(history)
    return False


def forget(history: History) -> None:
    s = history.s
    s["cycle"] = s["span"] = s["habit"] = s["review_at"] = 0
    s["totals"] = s["windows"] = 0


def after_change(history: History, start: int) -> None:
    s = history.s
    if s["cycle"]:
        s["renew_at"] = min(s["renew_at"], s["origin"] + start + _few_cycles(history))
        s["review_at"] = s["origin"] + start + 2 * s["span"]
        s["habit"] = 0
    elif not s["review_at"]:
        s["review_at"] = s["origin"] + start + COMPARED // 2


def _few_cycles(history: History) -> int:
    return max(4 * int(history.s["cycle"]), 512)


def span_of(period: int, window: int) -> int:
    """The shortest window that sees enough cycles, as far as the scan's radius allows."""
    return min(max(5 * period // 2, LEAST_SPAN), max(window, period))


def period_between(history: History, low: int, high: int, leniency: float = 1.0) -> int:
    top, x = history.top, history.x[low:high]
    if len(x) < top + 64:
        return 0
    model = history.fit(low + top, high)
    y = standardise(model, x)
    strict, loose = strict_period(errors(model, y, top)), loose_period(y, leniency)
    return strict if strict > 0.7 * loose else loose


def may_be_cyclic(history: History) -> bool:
    """A cycle needs many lags, or shows in the calibration."""
    s = history.s
    return bool(s["model"]["order"] >= 3 or (s["inflation"][:6] - s["unrest"]).max() > 1.3)


def adopt_cycle(history: History, split: int) -> bool:
    """Look for a cycle, and if there is one, scan again from a few cycles before `split`."""
    s = history.s
    seen = int(s["settled"])
    # A cycle that has filled the buffer would have cut the regime or shown in its calibration.
    settled = s["origin"] and not s["start"] and not may_be_cyclic(history)
    if settled or not s["routines"] or s["adopted_at"] == s["origin"] + seen:
        return False
    period = period_between(history, max(seen - COMPARED, 0), seen)
    if not period and seen > 3072:
        period = period_between(history, seen - 2048, seen)
    if not period:
        return False
    span = span_of(period, int(s["window"]))
    s["cycle"], s["span"] = period, span
    s["adopted_at"] = s["review_at"] = s["origin"] + seen
    s["renew_at"] = s["adopted_at"] + RENEW_EVERY
    seed_from_samples(history, max(seen - 4 * period, 0), seen, period)
    # What was taken for several regimes was one.
    history.restart(min(int(s["start"]), max(split - 3 * span // 2, 0)))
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
    totals, lowest, highest = np.zeros((3, len(y))), np.empty(3), np.empty(3)
    for t in range(1, len(y)):
        totals[0, t], totals[1, t] = totals[0, t - 1] + y[t], totals[1, t - 1] + y[t] * y[t]
        totals[2, t] = totals[2, t - 1] + abs(y[t] - y[t - 1])
    usual, found = 1e-100, -math.inf
    for at in range(count):
        features = _features(totals, at, width)
        usual += features[1] / count
        for which in range(3):
            lowest[which] = min(lowest[which], features[which]) if at else features[which]
            highest[which] = max(highest[which], features[which]) if at else features[which]
    for which, value in enumerate(_features(totals, split, width)):
        low, high, now = lowest[which] / usual, highest[which] / usual, value / usual
        if which:
            low, high, now = math.log(low + 0.01), math.log(high + 0.01), math.log(now + 0.01)
        found = max(found, max(now - high, low - now) / max(high - low, 0.3))
    return found


@hot
def _features(totals: Floats, at: int, width: int) -> tuple[float, float, float]:
    """A stretch's mean, spread and mean step."""
    mean = (totals[0, at + width] - totals[0, at]) * (1 / width)
    square = (totals[1, at + width] - totals[1, at]) * (1 / width)
    step = (totals[2, at + width] - totals[2, at]) * (1 / width)
    return mean, math.sqrt(max(square - mean * mean, 0.0)), step
