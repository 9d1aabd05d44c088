"""Now and then, look for a cycle in a young stream, or see what has become of a known one."""

from streamcp.engine.ar.model import standardise
from streamcp.engine.history import History
from streamcp.engine.records import RESHAPED, WARM_UP, Place, Verdict
from streamcp.engine.routines import shape, windows
from streamcp.engine.routines.seeding import seed_from_samples
from streamcp.engine.tuning import GLIMPSE, REVIEW_EVERY, REVIEW_SOONEST

Outcome = tuple[Verdict, Place] | None


def review(history: History, ended: bool) -> Outcome:
    s = history.s
    now = int(s["watched"])
    lived = int(s["origin"]) + now
    if not s["cycle"]:
        s["review_at"] = 2 * lived if lived < windows.COMPARED else 0
        if lived > WARM_UP and windows.may_be_cyclic(history):
            windows.adopt_cycle(history, now)
        return None
    low = max(int(s["start"]), now - windows.COMPARED)
    mature = bool(s["origin"] and not s["start"])
    s["review_at"] = lived + (REVIEW_EVERY if mature else max((now - low) // 4, REVIEW_SOONEST))
    if not s["stroke"]["known"] and now - low >= 2 * s["cycle"]:
        seed_from_samples(history, max(low, now - 4 * int(s["cycle"])), now, int(s["cycle"]))
    if not windows.renew(history) or (mature and not ended and lived // REVIEW_EVERY % 2):
        return None
    return _reshaped(history, low, now, ended)


def _reshaped(history: History, low: int, now: int, ended: bool) -> Outcome:
    s = history.s
    span = int(s["span"])
    first, last = max(span, int(s["earliest"]) + shape.WIDTH - low), now - low - span
    if first >= last:
        return None
    y = standardise(s["model"], history.x[low:now])
    for queries, share in ((shape.FEW, GLIMPSE), (shape.QUERIES, 1.0)):
        shapes = shape.profile(y, int(s["cycle"]), queries)
        split, evidence = shapes.best(first, last)
        if evidence < share * 0.72 * s["bar"]:
            return None
        if split > last - shape.WIDTH and not ended:  # the peak may not have come into view yet
            s["review_at"] = s["origin"] + now + REVIEW_SOONEST
            return None
    lowest, highest = shapes.around(split)
    place = Place(low + max(lowest, 1), low + split, low + min(highest, last + span // 2))
    return Verdict(RESHAPED, low + history.top, place.split, now, evidence), place
