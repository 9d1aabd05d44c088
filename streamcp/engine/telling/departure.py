"""Describe a departure from what is usual at this time, or the return from one."""

from streamcp.engine.findings import Finding, Usual
from streamcp.engine.history import History
from streamcp.engine.records import DEPARTED, LATEST_SLOTS, SLOT, Record, Verdict
from streamcp.engine.routines.calendar import DEPARTURE, LEVEL, USUAL


def against_usual(history: History, verdict: Verdict, finding: Finding) -> Finding:
    """A departure is set against what is usual then, and a return against the departure."""
    calendar, after, of_level = history.s["calendar"], finding.after, verdict.series == LEVEL
    latest, unit = calendar["latest"][verdict.series], float(calendar["unit"])
    slots = _slots(calendar, finding.position)
    base, last = float(calendar["base"]) * of_level, slots[-1]
    expected = base + unit * float(latest[USUAL, last])
    value = expected + unit * float(latest[DEPARTURE, last])
    began = history.time_at(max(calendar["starts"][last] - history.s["origin"], 0))
    slot, departed = int((began + calendar["offset"]) // SLOT), verdict.kind == DEPARTED
    usual, shift = (latest[[USUAL, DEPARTURE]][:, slots].sum(axis=1) / len(slots)).tolist()
    shift = shift if departed else verdict.size
    if of_level:
        before = after._replace(mean=after.mean - unit * shift, slope=0.0)
        parts = [verdict.evidence, 0.0, 0.0]
    else:
        ratio = max(usual - shift * (not departed), 0) / max(usual + shift * departed, 1e-9)
        scale = unit * usual
        before = after._replace(std=after.std * ratio or scale, noise=after.noise * ratio or scale)
        parts = [0.0, verdict.evidence, 0.0]
    return finding._replace(
        before=before,
        parts=parts,
        lead="rhythm",
        cause="departure" if departed else "return",
        usual=Usual(value, expected, slot, of_level),
    )


def _slots(calendar: Record, position: int) -> list[int]:
    """The places of the latest slots that end after a position, oldest first."""
    judged, starts = int(calendar["judged"]), calendar["starts"].tolist()
    places = [(judged + i) % LATEST_SLOTS for i in range(LATEST_SLOTS)]
    return [at for at in places[:-1] if starts[at] >= position] + places[-1:]
