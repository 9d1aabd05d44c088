"""Set a case against the calendar: is it what usually happens at this time, or a departure?"""

import math

from streamcp.engine.kernels import lean
from streamcp.engine.records import DEPARTED, LATEST_SLOTS, SLOT, STILL, Record
from streamcp.engine.routines.calendar import (
    DEPARTURE,
    LEVEL,
    ROUGHNESS,
    SURPRISE,
    USUAL,
    is_rhythmic,
    usual_band,
)
from streamcp.engine.tuning import USUAL_MISSES


@lean
def is_usual(calendar: Record, case: Record) -> bool:
    """Whether like days change at this time too, and leave the signal where it now is."""
    if math.isnan(case.time) or not (
        is_rhythmic(calendar, LEVEL) or is_rhythmic(calendar, ROUGHNESS)
    ):
        return False
    now, unit, after = calendar.slot, calendar.unit, case.after
    began = min(math.floor((case.time + calendar.offset) / SLOT), now)
    level, rough = (after.mean - calendar.base) / unit, after.rough / unit
    first = 2 * began - now - 2
    least, _, most, _, _, _ = usual_band(calendar, LEVEL, first, now + 2, level)
    calmest, _, roughest, _, _, _ = usual_band(calendar, ROUGHNESS, first, now + 2, rough)
    if not (most - least > calmest or roughest > 1.3 * calmest):
        return False
    if calendar.away:
        return True  # the departure was told, and these are its mornings and evenings
    if case.verdict.kind == STILL:  # any like day may have a still half hour, but most must
        typical = usual_band(calendar, ROUGHNESS, min(began + 1, now), now, 0.0)[1]
        if typical > 0.1 * case.before.rough / unit:
            return False
    reach = 1 if now - began < 4 else 0
    least, mean, most, miss, _, _ = usual_band(calendar, LEVEL, began - reach, now + reach, level)
    least, most = (least, most) if reach else (mean, mean)
    slack = USUAL_MISSES * miss + reach * after.std / unit
    _, _, _, _, calmest, roughest = usual_band(calendar, ROUGHNESS, began - 2, now + 2, rough)
    in_noise = not rough > 2 * roughest and not (case.rows > 8 and rough < calmest / 3)
    return bool(least - slack <= level <= most + slack and in_noise)


@lean
def departure_start(calendar: Record, verdict: Record, origin: int) -> int:
    """The first of a departure's slots that was clearly to its side."""
    surprises, way = calendar.latest[verdict.series, SURPRISE], math.copysign(1.0, verdict.size)
    newest = (calendar.judged - 1) % LATEST_SLOTS
    for slot in range(calendar.judged, calendar.judged + LATEST_SLOTS - 1):
        at = slot % LATEST_SLOTS
        clear = verdict.kind != DEPARTED or way * surprises[at] > 0.4 * way * surprises[newest]
        if clear and calendar.starts[at] >= origin + verdict.split:
            return int(calendar.starts[at] - origin)
    return int(calendar.starts[newest] - origin)


@lean
def note_departure(calendar: Record, verdict: Record) -> None:
    """Open a departure, or close it."""
    latest, last = calendar.latest[verdict.series], (calendar.judged - 1) % LATEST_SLOTS
    calendar.away = latest[DEPARTURE, last] * (verdict.kind == DEPARTED)
    calendar.away_value = latest[USUAL, last] + latest[DEPARTURE, last]
    calendar.away_series, calendar.away_slot = verdict.series, calendar.slot
    calendar.away_evidence = verdict.evidence
    for at in range(LATEST_SLOTS):
        latest[SURPRISE, at] = 0.0
