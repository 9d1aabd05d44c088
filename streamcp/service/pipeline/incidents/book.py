"""Numbers each group's incidents, and knows which are open."""

import json
import time
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime

from streamcp.incident import Incident, IncidentEvent, IncidentState
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.store import Store

OPEN = ("opened", "updated")
_REMEMBERED = 16  # closed incidents of a group, any of which may come back


@dataclass(slots=True)
class Page:
    """What is known of one group's incidents.

    Attributes:
        numbered: The latest number.
        numbers: The number that goes with each of the core's own, which start again with it.
        dead: For each stream that was reported dead and isn't back, its incident's number.
        outage: Of a source that is out: why, its incident's number, and when that was told.
    """

    numbered: int = 0
    numbers: dict[str, int] = field(default_factory=dict)
    dead: dict[str, int] = field(default_factory=dict)
    outage: tuple[str, int, float] | None = None

    @property
    def outages(self) -> set[int]:
        """The incidents that are not a core's."""
        return {*self.dead.values(), *([self.outage[1]] if self.outage else [])}


class Book:
    """It is stored with the records that it gives, so the two agree after any crash.

    Attributes:
        open: By group and number, each open incident's latest record.
    """

    def __init__(self, store: Store) -> None:
        self.pages: dict[str, Page] = {}
        self.open: dict[str, dict[int, IncidentEvent]] = {}
        self._records: list[IncidentEvent] = []
        self._altered: set[str] = set()
        damaged = set()
        for name, text in store.pages():
            try:
                self.pages[name] = Page(**json.loads(text))
            except (ValueError, TypeError):
                damaged.add(name)
                self.pages[name] = Page(store.last_number(name))
        for stored in store.open_incidents():
            try:
                record = IncidentEvent.from_dict(json.loads(stored.json))
                self.pages.setdefault(record.group, Page(record.number))
                self.open.setdefault(record.group, {})[record.number] = record
            except (ValueError, TypeError, KeyError):
                damaged.add(stored.stream)
        for name in damaged:
            store.losses.note("damaged", name, "the record of its open incidents is damaged")

    def page(self, group: str) -> Page:
        """The page, to be altered."""
        self._altered.add(group)
        return self.pages.setdefault(group, Page())

    def is_open(self, group: str, number: int | None) -> bool:
        return number in self.open.get(group, ())

    def has_told(self, group: str, own: int) -> bool:
        """Whether the incident with this number of the core's is open here."""
        return group in self.open and self.is_open(group, self.pages[group].numbers.get(str(own)))

    def begin(self, group: str, incident: Incident) -> int:
        page = self.page(group)
        page.numbered += 1
        self.write(group, replace(incident, number=page.numbered, state="opened"))
        return page.numbered

    def follow(self, group: str, incident: Incident) -> None:
        """Take a core's record. If its opening was never told, its first update is the page."""
        numbers, key = self.page(group).numbers, str(incident.number)
        if incident.state == "opened" or (incident.state in OPEN and key not in numbers):
            numbers.pop(key, None)
            numbers[key] = self.begin(group, incident)
            closed = [key for key, number in numbers.items() if not self.is_open(group, number)]
            for key in closed[:-_REMEMBERED]:
                del numbers[key]
        elif incident.state in OPEN or self.is_open(group, numbers.get(key)):
            self.write(group, replace(incident, number=numbers[key]))

    def end(self, group: str, number: int, state: IncidentState, words: str) -> None:
        """End an incident by the wall clock, with words to go before its story."""
        last, now = self.open[group][number], date()
        ended = replace(last, state=state, summary=f"{words}: {last.summary}", detected_time=now)
        self.write(group, replace(ended, end_index=last.detected_index, end_time=now))

    def write(self, group: str, incident: Incident) -> None:
        record = IncidentEvent.of(group, incident)
        self._records.append(record)
        still_open = self.open.pop(group, {}) | {record.number: record}
        if record.state not in OPEN:
            del still_open[record.number]
        if still_open:
            self.open[group] = still_open

    def hand_over(self, batch: Batch) -> None:
        batch.incidents, self._records = self._records, []
        batch.pages = {name: json.dumps(asdict(self.pages[name])) for name in self._altered}
        self._altered.clear()


def date(seconds: float | None = None) -> datetime:
    return datetime.fromtimestamp(round(seconds or time.time(), 3), UTC)
