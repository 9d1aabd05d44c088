"""Now and then, look for a cycle in a young stream, or see what has become of a known one."""

import numpy as np

from streamcp.engine import routine, shape
from streamcp.engine.history import History
from streamcp.engine.model import standardise
from streamcp.engine.place import Place
from streamcp.engine.state import FADED, RESHAPED, Verdict

EVERY = 1024  # samples between reviews of a long regime
SOONEST = 96
FAINT = 0.45  # the share of its usual swing below which a cycle has stopped

Outcome = tuple[Verdict, Place] | None


def review(history: History, ended: bool) -> Outcome:
    s = history.s
    now = int(s["cursor"])
    lived = int(s["origin"]) + now
    if not s["cycle"]:
        s["review_at"] = 2 * lived if lived < routine.COMPARED else 0
        # A cycle needs many lags, or shows in the calibration.
        if s["model"]["order"] >= 3 or s["inflation"].max() > 1.3:
            routine.adopt_cycle(history, now)
        return None
    low = max(int(s["start"]), now - routine.COMPARED)
    mature = bool(s["origin"] and not s["start"])
    s["review_at"] = lived + (EVERY if mature else max((now - low) // 5, SOONEST))
    if faded := _faded(history, low, now):
        return faded
    if not routine.renew(history) or (mature and not ended and lived // EVERY % 2):
        return None
    return _reshaped(history, low, now, shape.QUERIES // (1 + mature), ended)


def _faded(history: History, low: int, now: int) -> Outcome:
    """Has the signal kept far inside its usual swing for longer than a cycle?"""
    s = history.s
    period = int(s["cycle"])
    length = max(5 * period // 4, routine.LEAST_SPAN)
    count = (now - low) // length
    if not count:
        return None
    x = history.x[low:now]
    swings = np.ptp(x[len(x) - count * length :].reshape(count, length), axis=1)
    faint = FAINT * s["swing"]
    if swings[-1] >= faint:
        s["swing"] = np.sort(swings[-4:])[:2].mean() if count >= 2 else s["swing"]
        return None
    backward = x[::-1]
    calm = np.maximum.accumulate(backward) - np.minimum.accumulate(backward) < 1.3 * faint
    last = max(now - int(calm.sum()), low + 2 * shape.WIDTH, int(s["earliest"]) + 1)
    if now - last < length:
        return None
    place = Place(last, last, last + min(period, length // 2))
    return Verdict(FADED, low + history.top, last, now, float(s["bar"])), place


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
