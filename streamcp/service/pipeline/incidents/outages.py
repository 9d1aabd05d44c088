"""Incidents for sensors that are dead, and for sources that are down."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from streamcp.incident import Incident, Severity
from streamcp.service.pipeline.incidents.book import date
from streamcp.service.pipeline.incidents.groups import Groups
from streamcp.service.pipeline.intake import Origin
from streamcp.service.pipeline.watched import WatchedStream

# A broker that restarts is back within this, and one that only takes connections isn't up for that.
DOWN_SECONDS, _UP_SECONDS = 10.0, 2.0
# As shares of a stream's limit: it is missed, and it is named beside one that has died.
FADING, _NEARLY_DEAD = 0.5, 0.75
_MOST_NAMED = 1000


class Overdue(NamedTuple):
    """A stream without a usable value for this share of the seconds that it is allowed."""

    stream: WatchedStream
    share: float
    limit: float


class Outages:
    """All that it has reported is in the book, so a restart neither repeats nor forgets it."""

    def __init__(self, groups: Groups, origins: list[Origin], down_after: float) -> None:
        self._groups, self._book, self._origins = groups, groups.book, origins
        self._down_after, self._started = down_after, time.time()
        self._down_since: dict[str, float] = {}
        pages = self._book.pages
        # For each stream that was reported, its group and when it was last known to be dead.
        self._dead = {s: (name, self._started) for name, p in pages.items() for s in p.dead}
        owners = {origin.owner for origin in origins}
        for name in [name for name, page in pages.items() if page.outage and name not in owners]:
            self._end_outage(name, removed=True)

    def review(self, streams: Mapping[str, WatchedStream], overdue: list[Overdue]) -> None:
        self._welcome_back(streams)
        by_source = defaultdict(list)
        for one in overdue:
            if one.stream.name not in self._dead:
                by_source[one.stream.activity.source].append(one)
        for origin in self._origins:
            if self._review_source(origin, streams, by_source[origin.link.name]):
                del by_source[origin.link.name]
        by_group = defaultdict(list)
        for one in (one for some in by_source.values() for one in some):
            if one.share >= _NEARLY_DEAD:
                by_group[self._groups.name_of(one.stream.name)].append(one)
        for group, members in by_group.items():
            if any(one.share >= 1 for one in members):
                self._report(group, _by_last_value(members))

    def _review_source(
        self, origin: Origin, streams: Mapping[str, WatchedStream], overdue: list[Overdue]
    ) -> bool:
        """Give whether the source's own incident speaks for its streams."""
        link, name, now = origin.link, origin.owner, time.time()
        steady = link.up and time.monotonic() - link.up_since >= _UP_SECONDS
        if steady:
            self._down_since.pop(name, None)
        elif not link.up:
            self._down_since.setdefault(name, time.monotonic())
        if (page := self._book.pages.get(name)) and page.outage:
            cause, _, since = page.outage
            if steady and (cause == "down" or origin.valued > since):
                origin.resumed = time.monotonic()
                self._end_outage(name, removed=False)
            return True
        down_for = time.monotonic() - self._down_since.get(name, math.inf)
        if not link.up and down_for >= self._down_after:
            names = sorted(n for n, s in streams.items() if s.activity.source == link.name)
            cause, began, words = "down", now - down_for, f"is down: {link.error}"
        elif self._is_mute(origin, overdue):
            names = [stream.name for stream in _by_last_value(overdue)]
            cause, began = "mute", max(one.stream.activity.valued or 0 for one in overdue)
            words = f"has gone quiet: nothing usable comes from {_listed(names)}"
        else:
            return False
        summary = f"The source {link.name} {words.removesuffix('.')}."
        number = self._book.begin(name, _incident(0, began, names, "critical", summary))
        self._book.page(name).outage = cause, number, now
        return True

    def _is_mute(self, origin: Origin, overdue: list[Overdue]) -> bool:
        """Whether several groups fell quiet together, and nothing else is heard either."""
        limits = [one.limit for one in overdue if one.share >= 1]
        if not limits or time.time() - max(origin.valued, self._started) < FADING * min(limits):
            return False
        return len({self._groups.name_of(one.stream.name) for one in overdue}) > 1

    def _end_outage(self, name: str, *, removed: bool) -> None:
        page = self._book.page(name)
        if page.outage:
            self._end(name, page.outage[1], removed=removed)
        page.outage = None

    def _report(self, group: str, dead: list[WatchedStream]) -> None:
        """A stream that was already quiet when its group's last outage was told is part of it."""
        page, now = self._book.page(group), time.time()
        number = max(page.dead.values(), default=0)
        if self._book.is_open(group, number):
            last = self._book.open[group][number]
            joining = [s for s in dead if (s.activity.valued or 0) < _seconds(last.detected_time)]
            dead = [stream for stream in dead if stream not in joining]
            if joining:
                names = list(dict.fromkeys([*last.streams, *(stream.name for stream in joining)]))
                summary, named = _summary(names, joining), tuple(names[:_MOST_NAMED])
                grown = replace(last, state="updated", streams=named, summary=summary)
                self._book.write(group, replace(grown, detected_time=date()))
                page.dead |= {stream.name: number for stream in joining}
        if dead:
            names, watched = [stream.name for stream in dead], self._groups.by_name.get(group)
            row, began = max(watched.count - 1, 0) if watched else 0, dead[0].activity.valued
            incident = _incident(row, began or now, names, "warning", _summary(names, dead))
            page.dead |= dict.fromkeys(names, self._book.begin(group, incident))
        self._dead |= {name: (group, now) for name in page.dead if name not in self._dead}

    def _welcome_back(self, streams: Mapping[str, WatchedStream]) -> None:
        for name, (group, since) in list(self._dead.items()):
            stream = streams.get(name)
            if stream and not stream.activity.awaited:
                stream = None
            if stream is None or (stream.activity.valued or 0) > since:
                del self._dead[name]
                dead = self._book.page(group).dead
                if (number := dead.pop(name)) not in dead.values():
                    self._end(group, number, removed=stream is None)

    def _end(self, group: str, number: int, *, removed: bool) -> None:
        if not self._book.is_open(group, number):  # A person has settled it.
            return
        if removed:
            self._book.end(group, number, "settled", "No longer watched")
        else:
            lasted = time.time() - _seconds(self._book.open[group][number].time)
            self._book.end(group, number, "recovered", f"Back after {spoken(lasted)}")


def _incident(
    row: int, began: float, names: Sequence[str], severity: Severity, summary: str
) -> Incident:
    """Its `log10_p` is 0, since nothing was tested."""
    named = tuple(names[:_MOST_NAMED])
    return Incident(0, "opened", row, date(began), row, date(), named, (), severity, 0.0, summary)


def _summary(names: list[str], streams: list[WatchedStream]) -> str:
    speaks = any((s.activity.seen or 0) > (s.activity.valued or 0) for s in streams)
    return f"{_listed(names)} {'stopped giving usable values' if speaks else 'fell silent'}."


def _by_last_value(overdue: list[Overdue]) -> list[WatchedStream]:
    return sorted((one.stream for one in overdue), key=lambda s: (s.activity.valued, s.name))


def _listed(names: list[str]) -> str:
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1:,} more"


def _seconds(moment: object) -> float:
    return moment.timestamp() if isinstance(moment, datetime) else 0.0


def spoken(seconds: float) -> str:
    units = ((86_400, "days"), (3600, "h"), (60, "min"))
    length, unit = next((pair for pair in units if seconds >= 2 * pair[0]), (1, "s"))
    return f"{seconds / length:,.0f} {unit}"
