"""Now and then, look for a cycle in a young stream, or see what has become of a known one."""

import numpy as np

from streamcp.engine.ar.model import standardise
from streamcp.engine.history import History
from streamcp.engine.locate.place import Place
from streamcp.engine.records import FADED, RESHAPED, RESIZED, SHIFTED, Floats, Verdict
from streamcp.engine.routines import routine, shape

EVERY = 1024  # samples between reviews of a long regime
SOONEST = 96
SHIFT = 1.0  # how far outside its range the mean must lie, in such ranges
LEAST_SHIFT, LEAST_GROWTH = 0.4, 0.2  # in standard deviations, and in their logarithm
FAINT = 0.45  # the share of its usual swing below which a cycle has stopped

Outcome = tuple[Verdict, Place] | None


def review(history: History, ended: bool) -> Outcome:
    s = history.s
    now = int(s["cursor"])
    lived = int(s["origin"]) + now
    if not s["cycle"]:
        s["review_at"] = 2 * lived if lived < routine.COMPARED else 0
        if routine.may_be_cyclic(history):
            routine.adopt_cycle(history, now)
        return None
    low = max(int(s["start"]), now - routine.COMPARED)
    mature = bool(s["origin"] and not s["start"])
    s["review_at"] = lived + (EVERY if mature else max((now - low) // 5, SOONEST))
    if outcome := _faded(history, low, now) or _shifted(history, low, now, ended):
        return outcome
    if not routine.renew(history) or (mature and not ended and lived // EVERY % 2):
        return None
    return _reshaped(history, low, now, shape.QUERIES // (1 + mature), ended)


def _faded(history: History, low: int, now: int) -> Outcome:
    """Has the signal, or its moving mean, kept far inside its usual swing for over a cycle?"""
    s = history.s
    period = int(s["cycle"])
    length = max(5 * period // 4, 2 * routine.LEAST_SPAN)
    count = (now - low) // length
    if not count:
        return None
    x = history.x[low:now]
    width = period // 12  # noise can hide the stop of a swing in level
    slow = np.pad(moving_mean(x - x[0], width), (width, 0), "edge")
    swings, slow_swings = (
        np.ptp(view[len(x) - count * length :].reshape(count, length), axis=1) for view in (x, slow)
    )
    if swings[-1] < FAINT * s["swing"]:
        calm = _calm_for(x, s["swing"])
    elif slow_swings[-1] < FAINT * s["slow_swing"]:
        calm = _calm_for(slow, s["slow_swing"])
    else:
        s["swing"] = np.sort(swings)[:2].mean() if count >= 2 else s["swing"]
        if len(whole := slow_swings[-9:-1]) >= 2:  # the stop may lie in the last
            s["slow_swing"] = whole.min() * (whole.min() > (1 - len(whole) / 24) * whole.max())
        return None
    last = max(now - calm, low + 2 * shape.WIDTH, int(s["earliest"]) + 1)
    if now - last < length:
        return None
    place = Place(last, last, last + min(period, length // 2))
    return Verdict(FADED, low + history.top, last, now, float(s["bar"])), place


def moving_mean(x: Floats, width: int) -> Floats:
    """The mean of each `width` samples after the first sample."""
    totals = np.cumsum(x)
    return (totals[width:] - totals[:-width]) / width


def _calm_for(x: Floats, swing: float) -> int:
    """How many of the last samples keep well inside the swing."""
    backward = x[::-1]
    ranges = np.maximum.accumulate(backward) - np.minimum.accumulate(backward)
    return int(np.searchsorted(ranges, 1.3 * FAINT * swing))


def _shifted(history: History, low: int, now: int, ended: bool) -> Outcome:
    """Has the mean or the spread over whole cycles left its range?

    A model of the cycle follows it to any level and any size.
    """
    s = history.s
    period = int(s["cycle"])
    cycles = period * max(routine.LEAST_SPAN // period, 1)
    y = standardise(s["model"], history.x[low:now])
    for kind, width in ((SHIFTED, cycles), (RESIZED, cycles), (RESIZED, 3 * cycles)):
        if now - low < 5 * width:
            break
        series, least = moving_mean(y, width), LEAST_SHIFT * y[: 3 * width].std()
        if kind == RESIZED:
            variance = np.maximum(moving_mean(y * y, width) - series**2, 1e-12)
            series, least = np.log(variance) / 2, LEAST_GROWTH
        if not (place := _departure(series, width, least)):
            continue
        if now - low - place.split < 3 * width // 2 and not ended:  # it may not all be in view yet
            s["review_at"] = s["origin"] + now + width // 2
            return None
        lowest, split, highest = (low + at for at in place)
        place = Place(lowest, split, max(min(highest, now - shape.WIDTH), split))
        return Verdict(kind, low + history.top, split, now, float(s["bar"])), place
    return None


def _departure(series: Floats, width: int, least: float) -> Place | None:
    """Where a statistic of each `width` samples left its earlier range for good, if it did."""
    moves = np.abs(series[3 * width :] - series[2 * width : -width])
    split = 3 * width + int(np.argmax(moves)) + 1
    past, new = series[: split - 5 * width // 4], series[split - 1 :]
    beyond = max(new.min() - past.max(), past.min() - new.max())
    if beyond < max(np.ptp(past) * SHIFT * (1 + 3 * width / len(past)), least):
        return None
    near = 3 * width + np.flatnonzero(moves >= 0.85 * moves.max())
    return Place(int(near[0]), split, int(near[-1]) + 2)


def _reshaped(history: History, low: int, now: int, queries: int, ended: bool) -> Outcome:
    s = history.s
    span = int(s["span"])
    first, last = max(span, int(s["earliest"]) + shape.WIDTH - low), now - low - span
    if first >= last:
        return None
    shapes = shape.profile(standardise(s["model"], history.x[low:now]), int(s["cycle"]), queries)
    split, evidence = shapes.best(first, last)
    if evidence < 0.72 * s["bar"]:
        return None
    if split > last - shape.WIDTH and not ended:  # the peak may not have come into view yet
        s["review_at"] = s["origin"] + now + SOONEST
        return None
    lowest, highest = shapes.around(split)
    place = Place(low + max(lowest, 1), low + split, low + min(highest, last + span // 2))
    return Verdict(RESHAPED, low + history.top, place.split, now, evidence), place
