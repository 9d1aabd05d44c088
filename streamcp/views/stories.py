"""A recording's incidents, each as one story from its start to its end, the worst first."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamcp.change import Change
from streamcp.incident import IncidentEvent
from streamcp.views.layout import Axis, Lane

_SEVERITIES = ("info", "warning", "critical")
_TOGETHER = 30  # samples; changes this close are taken for one fault
_SILENCE = -12.0  # No test gives it a p-value. It ranks above chance, and below a plain fault.
_CHANCE = 3  # A fault's evidence is within this factor of its first stream's, in log10 p.


class Moment(NamedTuple):
    state: str
    at: float
    summary: str


@dataclass(frozen=True, slots=True)
class Story:
    """One incident. Its positions are along the axis of its first lane.

    Attributes:
        evidence: What ranks it among those as severe: the lowest log10 p that it had.
        state: That of its last record, or else "recovered", "lasting" or "silent".
        lanes: Its streams, the likeliest origin first.
        end: None if it lasts to the end of the recording.
        title: What the command's output calls it, if anything.
    """

    severity: str
    evidence: float
    state: str
    summary: str
    lanes: Sequence[Lane]
    start: float
    end: float | None
    life: Sequence[Moment]
    title: str = ""


def tell(lanes: Sequence[Lane], records: Sequence[IncidentEvent] | None) -> list[Story]:
    """The groups' incidents if there were groups, or else the changes that came together."""
    found = _from_changes(lanes) if records is None else _from_records(lanes, records)
    return sorted(
        [*found, *_silences(lanes)],
        key=lambda story: (-_SEVERITIES.index(story.severity), story.evidence, story.start),
    )


def by_urgency(lanes: Sequence[Lane], stories: Sequence[Story]) -> list[Lane]:
    """The lanes in the order of their incidents, and then those with none."""
    return list(dict.fromkeys([*(lane for story in stories for lane in story.lanes), *lanes]))


def _from_records(lanes: Sequence[Lane], records: Iterable[IncidentEvent]) -> Iterator[Story]:
    named = {lane.sketch.name: lane for lane in lanes}
    lives = defaultdict(list)
    for record in records:
        lives[record.group, record.number].append(record)
    several = len({group for group, _ in lives}) > 1
    for (group, number), life in lives.items():
        last = life[-1]
        own = [named[name] for name in last.streams if name in named]
        if not own:
            continue
        place = own[0].timeline.place
        told = [Moment(r.state, place(r.detected_index, r.detected_time), r.summary) for r in life]
        end = told[-1].at if last.state in ("recovered", "settled") else None
        title = f"incident {number}" + f" of {group}" * several
        start = place(last.index, last.time)
        yield Story(
            last.severity, last.log10_p, last.state, last.summary, own, start, end, told, title
        )


def _silences(lanes: Sequence[Lane]) -> Iterator[Story]:
    """Streams that stop at about the same time are one story."""
    stopped: dict[Axis, list[tuple[float, Lane]]] = defaultdict(list)
    for lane in lanes:
        if (at := lane.silent_from) is not None:
            stopped[lane.axis].append((at, lane))
    for ends in stopped.values():
        ends.sort(key=lambda end: end[0])
        while ends:
            start, first = ends[0]
            own = [lane for at, lane in ends if at - start <= _TOGETHER * first.timeline.step]
            del ends[: len(own)]
            summary = f"{_listed(own)} sent no more samples."
            life = [Moment("silent", start, summary)]
            yield Story("warning", _SILENCE, "silent", summary, own, start, None, life)


class _Departure(NamedTuple):
    """A stream's changes from leaving one state until it came to rest, or came back."""

    lane: Lane
    changes: list[tuple[float, Change]]
    returned: bool

    @property
    def start(self) -> float:
        return self.changes[0][0]

    @property
    def log10_p(self) -> float:
        return min(change.log10_p for _, change in self.changes)


def _from_changes(lanes: Sequence[Lane]) -> Iterator[Story]:
    departures: dict[Axis, list[_Departure]] = defaultdict(list)
    for lane in lanes:
        departures[lane.axis] += _departures(lane)
    for found in departures.values():
        together: list[_Departure] = []
        for each in sorted(found, key=lambda each: each.start):
            if together and not _follows(each, together):
                yield _story(together)
                together = []
            together.append(each)
        if together:
            yield _story(together)


def _follows(departure: _Departure, earlier: Sequence[_Departure]) -> bool:
    """Soon after the last, and not so long after the first that a busy file is one incident."""
    reach = _TOGETHER * max(each.lane.timeline.step for each in (departure, earlier[-1]))
    low = departure.lane.timeline.mark(departure.changes[0][1])[0]
    return bool(low - earlier[-1].start <= reach and low - earlier[0].start <= 10 * reach)


def _departures(lane: Lane) -> Iterator[_Departure]:
    own: list[tuple[float, Change]] = []
    for change in lane.sketch.changes:
        at = float(lane.timeline.mark(change)[1])
        if "spike" in change.kinds:
            yield _Departure(lane, [(at, change)], True)
        elif own and _undoes(change, own[0][1]):
            yield _Departure(lane, [*own, (at, change)], True)
            own = []
        elif own and change.index - own[-1][1].index > _TOGETHER:
            yield _Departure(lane, own, False)
            own = [(at, change)]
        else:
            own.append((at, change))
    if own:
        yield _Departure(lane, own, False)


def _undoes(change: Change, first: Change) -> bool:
    """Whether the stream is as it was before `first`: by the detector's word, or plainly."""
    if change.returned:
        return True
    old, odd, new = first.before, first.after, change.after
    level = abs(new.mean - old.mean) <= max(old.std, abs(odd.mean - old.mean) / 10)
    if first.kinds[0] not in change.kinds or first.kinds[0] not in ("level", "variance"):
        return False
    return level and (first.kinds[0] == "level" or old.std / 1.4 <= new.std <= old.std * 1.4)


def _story(together: Sequence[_Departure]) -> Story:
    # A faint change that happened to come just before a plain fault is not its origin.
    strongest = min(each.log10_p for each in together)
    origin = next((each for each in together if each.log10_p <= strongest / _CHANCE), together[0])
    lanes = list(dict.fromkeys([origin.lane, *(each.lane for each in together)]))
    life, severities = [], []
    for each in together:
        for at, change in each.changes:
            back = each.returned and len(each.changes) > 1 and change is each.changes[-1][1]
            life.append(Moment("returned" if back else "changed", at, _sentence(each.lane, change)))
            severities.append(change.severity)
    life.sort(key=lambda moment: moment.at)
    over = all(each.returned for each in together)
    summary = _sentence(origin.lane, origin.changes[0][1])
    if lanes[1:]:
        summary = f"{summary.removesuffix('.')}; {_listed(lanes[1:])} changed too."
    severity = max(severities, key=_SEVERITIES.index)
    state, end = ("recovered", life[-1].at) if over else ("lasting", None)
    return Story(severity, strongest, state, summary, lanes, life[0].at, end, life)


def _sentence(lane: Lane, change: Change) -> str:
    return f"{lane.sketch.name}: {change.summary[:1].lower()}{change.summary[1:]}"


def _listed(lanes: Sequence[Lane]) -> str:
    names = [lane.sketch.name for lane in lanes]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1:,} more"
