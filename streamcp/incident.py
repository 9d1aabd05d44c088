"""What a group reports."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from datetime import datetime
from typing import Any, Literal, Self

from streamcp.change import Change, Event, Time, time_to_json

IncidentState = Literal["opened", "updated", "recovered", "settled"]
Severity = Literal["info", "warning", "critical"]
TIMES = ("time", "detected_time", "end_time")


@dataclass(frozen=True, slots=True)
class Incident:
    """One record in the life of a fault. `to_dict` gives the same fields as strict JSON.

    Attributes:
        number: 1, 2, 3, ... in the group; the same in all of an incident's records.
        state: "opened" is the page. "updated" says that more streams joined, that it grew worse,
            or that it came back just after it had recovered. "recovered" says that all is as it
            was, and "settled" that the new state has lasted and is now taken as normal.
        index: The row at which the incident began, counting every row given, from 0.
        time: The time of that row.
        detected_index: The row that caused this record.
        detected_time: The time of that row.
        streams: The names involved, the likeliest origin first.
        changes: The single streams' changes that belong to it so far; the first and the latest
            ones if there are very many. It is empty when only a relation broke.
        severity: The worst so far: "critical" for what lies far outside all that a stream has
            shown, otherwise "warning". An incident's last record keeps it, so that a filter
            which passed the page passes its end too.
        log10_p: The logarithm of the p-value of the strongest evidence so far, for one row of
            the whole group.
        summary: One plain sentence.
        end_index: Once it is over, the row at which it ended: where its streams were back, if their
            changes show that, and otherwise `detected_index`.
        end_time: The time of that row.
    """

    number: int
    state: IncidentState
    index: int
    time: Time
    detected_index: int
    detected_time: Time
    streams: tuple[str, ...]
    changes: tuple[Change, ...]
    severity: Severity
    log10_p: float
    summary: str
    _: KW_ONLY
    end_index: int | None = None
    end_time: Time = None

    def to_dict(self) -> dict[str, Any]:
        return {
            **{field.name: getattr(self, field.name) for field in fields(self)},
            **{name: time_to_json(getattr(self, name)) for name in TIMES},
            "streams": list(self.streams),
            "changes": [change.to_dict() for change in self.changes],
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """Undo `to_dict`, ignoring fields that this version doesn't know."""
        known = {field.name: record[field.name] for field in fields(cls) if field.name in record}
        for name in TIMES:
            if isinstance(known.get(name), str):
                known[name] = datetime.fromisoformat(known[name])
        known["streams"] = tuple(record["streams"])
        known["changes"] = tuple(map(change_from_dict, record["changes"]))
        return cls(**known)


@dataclass(frozen=True, slots=True)
class IncidentEvent(Incident):
    """A record of a named group. The last three fields are the service's, and None elsewhere.

    Attributes:
        group: The group's name.
        id: Of this record: the same when the same rows are processed again.
        seq: 1, 2, 3, ... over all of a service's incident records.
        store_id: New whenever `seq` starts again.
        v: The message format.
    """

    group: str
    id: str
    seq: int | None = None
    store_id: str | None = None
    v: int | None = None

    @classmethod
    def of(cls, group: str, incident: Incident) -> Self:
        # Times are left out because arrival times differ between runs.
        told = {field.name: getattr(incident, field.name) for field in fields(Incident)}
        identity = [
            told[name] for name in ("number", "state", "index", "detected_index", "streams")
        ]
        digest = hashlib.blake2b(json.dumps([group, *identity]).encode(), digest_size=12)
        return cls(**told, group=group, id=digest.hexdigest())

    def to_dict(self) -> dict[str, Any]:
        record = {"group": self.group, **Incident.to_dict(self)}
        if self.seq is None:
            for name in ("seq", "store_id", "v"):
                del record[name]
        return record


def change_from_dict(record: Mapping[str, Any]) -> Change:
    """A change, with its stream's name if it was stored with one."""
    return (Event if "stream" in record else Change).from_dict(record)
