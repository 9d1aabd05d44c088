"""When a group's incident really ended, which is some rows before its record could say so."""

from streamcp.change import Change, Regime, Time
from streamcp.incident import Incident
from streamcp.samples import as_time

RETURNED = 0.4  # of the way that it went, within which a stream is back


def ending(record: Incident) -> tuple[int, Time]:
    """The row and time of its streams' last return, if it holds them all, or else its own."""
    by_stream: dict[str, list[Change]] = {}
    for change in record.changes:
        by_stream.setdefault(getattr(change, "stream", record.streams[0]), []).append(change)
    lives = [by_stream.get(name, []) for name in record.streams]
    own = record.detected_index, record.detected_time
    if record.state != "recovered" or not lives or not all(map(_is_back, lives)):
        return own
    last = max((life[-1] for life in lives), key=_position)
    return (last.index, last.time) if _position(last) > _position(record) else own


def level_reached(change: Change) -> float:
    """Where a stream was when its change was confirmed. A ramp's mean is only half of the way."""
    rows = (change.detected_index - change.index) * ("trend" in change.kinds)
    return change.after.mean + change.after.slope * rows / 2


def _position(event: Change | Incident) -> float:
    return event.index if event.time is None else as_time(event.time)[0]


def _is_back(changes: list[Change]) -> bool:
    if len(changes) < 2:
        return False
    *went, left = (_away(change, changes[0].before) for change in changes)
    return changes[-1].severity == "info" or left < RETURNED * max(went)


def _away(change: Change, usual: Regime) -> float:
    after = change.after
    if "trend" in change.kinds:  # Its spread is the ramp's.
        return abs(level_reached(change) - usual.mean)
    return abs(after.mean - usual.mean) + abs(after.std - usual.std)
