"""Set a finding against the calendar: is it what usually happens at this time, or a departure?"""

import math
from datetime import UTC, datetime, tzinfo

from streamcp.engine.findings import Finding, Usual
from streamcp.engine.history import History
from streamcp.engine.records import DEPARTED, LATEST_SLOTS, SLOT, Record, Verdict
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

DAY = 86_400


def follow_zone(calendar: Record, zone: tzinfo, moment: float) -> None:
    """Set the offset of local time, and find how long it holds, up to a day."""

    def offset_at(time: float) -> float:
        offset = datetime.fromtimestamp(time, UTC).astimezone(zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    offset, until = offset_at(moment), moment + DAY
    if offset_at(until) != offset:  # clocks change on a quarter of an hour
        quarters = range(int(moment) // 900 * 900 + 900, int(until) + 900, 900)
        until = next(time for time in quarters if offset_at(time) != offset)
    calendar["offset"], calendar["zone_from"], calendar["zone_until"] = offset, moment, until


def is_usual(calendar: Record, finding: Finding) -> bool:
    """Whether like days change at this time too, and leave the signal where it now is."""
    if math.isnan(finding.time) or not any(is_rhythmic(calendar, k) for k in (LEVEL, ROUGHNESS)):
        return False
    now, unit = int(calendar["slot"]), float(calendar["unit"])
    began = min(int((finding.time + calendar["offset"]) // SLOT), now)
    level, rough = (finding.after.mean - float(calendar["base"])) / unit, finding.after.rough / unit
    first = 2 * began - now - 2
    least, _, most, *_ = usual_band(calendar, LEVEL, first, now + 2, level)
    calmest, _, roughest, *_ = usual_band(calendar, ROUGHNESS, first, now + 2, rough)
    if not (most - least > calmest or roughest > 1.3 * calmest):
        return False
    if calendar["away"]:
        return True  # the departure was told, and these are its mornings and evenings
    reach = 1 if now - began < 4 else 0
    least, mean, most, miss, *_ = usual_band(calendar, LEVEL, began - reach, now + reach, level)
    least, most = (least, most) if reach else (mean, mean)
    slack = USUAL_MISSES * miss + (finding.after.std / unit if reach else 0)
    *_, calmest, roughest = usual_band(calendar, ROUGHNESS, began - 2, now + 2, rough)
    in_noise = not rough > 2 * roughest and not (finding.rows > 8 and rough < calmest / 3)
    return bool(least - slack <= level <= most + slack and in_noise)


def departure_start(calendar: Record, verdict: Verdict, origin: int) -> int:
    """The first of a departure's slots that was clearly to its side."""
    slots = _slots(calendar, origin + verdict.split)
    surprises = calendar["latest"][verdict.series, SURPRISE][slots] * math.copysign(1, verdict.size)
    first = int((surprises > 0.4 * surprises[-1]).argmax()) if verdict.kind == DEPARTED else 0
    return int(calendar["starts"][slots[first]]) - origin


def against_usual(history: History, verdict: Verdict, finding: Finding) -> Finding:
    """A departure is set against what is usual then, and a return against the departure."""
    calendar, after, of_level = history.s["calendar"], finding.after, verdict.series == LEVEL
    latest, unit = calendar["latest"][verdict.series], float(calendar["unit"])
    slots = _slots(calendar, finding.position)
    base, last = float(calendar["base"]) * of_level, slots[-1]
    expected = base + unit * float(latest[USUAL, last])
    value = expected + unit * float(latest[DEPARTURE, last])
    slot = int(
        (
            history.time_at(max(calendar["starts"][last] - history.s["origin"], 0))
            + calendar["offset"]
        )
        // SLOT
    )
    departed, usual = verdict.kind == DEPARTED, latest[USUAL, slots].mean()
    shift = latest[DEPARTURE, slots].mean() if departed else verdict.size
    if of_level:
        before = after._replace(mean=after.mean - unit * float(shift), slope=0.0)
        parts = [verdict.evidence, 0.0, 0.0]
    else:
        ratio = float(max(usual - shift * (not departed), 0) / max(usual + shift * departed, 1e-9))
        scale = unit * float(usual)
        before = after._replace(std=after.std * ratio or scale, noise=after.noise * ratio or scale)
        parts = [0.0, verdict.evidence, 0.0]
    return finding._replace(
        before=before,
        parts=parts,
        lead="rhythm",
        cause="departure" if departed else "return",
        usual=Usual(value, expected, slot, of_level),
    )


def note_departure(calendar: Record, verdict: Verdict) -> None:
    """Open a departure, or close it."""
    latest, last = calendar["latest"][verdict.series], (calendar["judged"] - 1) % LATEST_SLOTS
    calendar["away"] = latest[DEPARTURE, last] * (verdict.kind == DEPARTED)
    calendar["away_value"] = latest[USUAL, last] + latest[DEPARTURE, last]
    calendar["away_series"], calendar["away_slot"] = verdict.series, calendar["slot"]
    calendar["away_evidence"] = verdict.evidence
    latest[SURPRISE] = 0


def _slots(calendar: Record, position: int) -> list[int]:
    """The places of the latest slots that end after a position, oldest first."""
    places = [(calendar["judged"] + i) % LATEST_SLOTS for i in range(LATEST_SLOTS)]
    return [at for at in places[:-1] if calendar["starts"][at] >= position] + places[-1:]
