"""A recording's incidents, each as one story from its start to its end, the worst first."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamcp.change import Change
from streamcp.describe.figures import told_apart
from streamcp.incident import IncidentEvent
from streamcp.views.departures import TOGETHER, Departure, departures
from streamcp.views.faults import BEYOND_DOUBT, faults
from streamcp.views.hindsight import borne_out
from streamcp.views.layout import Axis, Lane

_SEVERITIES = ("info", "warning", "critical")
_SILENCE = -12.0  # No test gives it a p-value. It ranks above chance, and below a plain fault.
_CHANCE = 3  # A fault's evidence is within this factor of its first stream's, in log10 p.
_RARE = 100  # A change is faint unless chance would give one like it in only one of so many runs.


class Moment(NamedTuple):
    state: str
    at: float
    summary: str


class Band(NamedTuple):
    """Where an incident is shaded on one stream. It is `lasting` if no end of it was seen."""

    lane: Lane
    start: float
    end: float
    lasting: bool


@dataclass(frozen=True, slots=True)
class Story:
    """One incident. Its positions are along the axis of its first lane.

    Attributes:
        evidence: What ranks it among those as severe: the lowest log10 p, then or in hindsight.
        state: That of its last record, or else "recovered", "lasting" or "silent".
        lanes: Its streams, the likeliest origin first.
        end: None if it lasts to the end of the recording.
        title: What the command's output calls it, if anything.
        faint: Among this many samples, chance could have made it.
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
    bands: Sequence[Band] = ()
    faint: bool = False


def tell(lanes: Sequence[Lane], records: Sequence[IncidentEvent] | None) -> list[Story]:
    """The groups' incidents if there were groups, or else the changes that came together."""
    found = _from_changes(lanes) if records is None else _from_records(lanes, records)
    return sorted([*found, *_silences(lanes)], key=_rank)


def _rank(story: Story) -> tuple[float, ...]:
    doubt = (story.evidence > BEYOND_DOUBT or story.severity == "info") + story.faint
    return doubt, -_SEVERITIES.index(story.severity), story.evidence, story.start


def by_urgency(lanes: Sequence[Lane], stories: Sequence[Story]) -> list[Lane]:
    """The lanes in the order of their incidents, and then those with none."""
    return list(dict.fromkeys([*(lane for story in stories for lane in story.lanes), *lanes]))


def shading(stories: Sequence[Story]) -> dict[Lane, list[tuple[Band, str]]]:
    """Each lane's bands, with their severities. A spike is too brief to have one."""
    found = defaultdict(list)
    for story in stories:
        for band in story.bands:
            if band.start < band.end:
                found[band.lane].append((band, story.severity))
    return found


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
        end = None if last.end_index is None else place(last.end_index, last.end_time)
        title = f"incident {number}" + f" of {group}" * several
        start = place(last.index, last.time)
        bands = [
            Band(lane, start, lane.axis.end if end is None else end, end is None) for lane in own
        ]
        evidence = min(last.log10_p, *(borne_out(band.lane, start, band.end) for band in bands))
        yield Story(
            last.severity, evidence, last.state, last.summary, own, start, end, told, title, bands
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
            own = [lane for at, lane in ends if at - start <= TOGETHER * first.timeline.step]
            del ends[: len(own)]
            summary = f"{_listed(own)} sent no more samples."
            life = [Moment("silent", start, summary)]
            yield Story("warning", _SILENCE, "silent", summary, own, start, None, life)


def _from_changes(lanes: Sequence[Lane]) -> Iterator[Story]:
    bar = -math.log10(_RARE * max(1, sum(lane.sketch.samples for lane in lanes)))
    by_axis: dict[Axis, list[Departure]] = defaultdict(list)
    for lane in lanes:
        by_axis[lane.axis] += departures(lane)
    return (_story(fault, bar) for found in by_axis.values() for fault in faults(found))


def _story(together: Sequence[Departure], bar: float) -> Story:
    # A faint change beside a plain fault is neither its origin, nor what keeps it from ending.
    plain = [each for each in together if each.log10_p <= bar]
    leading = plain or together
    strongest = min(each.log10_p for each in leading)
    enough = max(strongest / _CHANCE, BEYOND_DOUBT)
    strong = [each for each in leading if each.log10_p <= enough] or leading
    # A ramp's start is vague, so the origin is the first that had surely begun.
    origin = min(strong, key=lambda each: each.lane.timeline.mark(each.changes[0])[2])
    lanes = list(dict.fromkeys([origin.lane, *(each.lane for each in (*leading, *together))]))
    moments = (moment for each in together for moment in _moments(each))
    life = sorted(dict.fromkeys(moments), key=lambda moment: moment.at)
    summary = _sentence(origin.lane, origin.changes[0])
    if (reached := origin.reached) is not None:
        level = told_apart(origin.changes[0].before.mean, reached)[1]
        summary = f"{summary.removesuffix('.')}; it later reached {level}."
    if lanes[1:]:
        summary = f"{summary.removesuffix('.')}; {_listed(lanes[1:])} changed too."
    severity = max((c.severity for each in leading for c in each.changes), key=_SEVERITIES.index)
    ends = [each.end for each in leading if each.returned is not None]
    state, end = ("recovered", max(ends)) if len(ends) == len(leading) else ("lasting", None)
    bands = [
        Band(each.lane, each.start, each.end, each.returned is None)
        for each in plain
        if severity != "info"
    ]
    start = leading[0].start
    return Story(severity, strongest, state, summary, lanes, start, end, life, "", bands, not plain)


def _moments(departure: Departure) -> Iterator[Moment]:
    for change in departure.changes:
        yield Moment("changed", departure.place(change), _sentence(departure.lane, change))
    if (back := departure.back) and back is not departure.changes[0]:
        yield Moment("returned", departure.end, _sentence(departure.lane, back))
    elif not back and departure.returned is not None:
        words = "the samples are back at their earlier level, though no change was found here."
        yield Moment("returned", departure.end, f"{departure.lane.sketch.name}: {words}")


def _sentence(lane: Lane, change: Change) -> str:
    return f"{lane.sketch.name}: {change.summary[:1].lower()}{change.summary[1:]}"


def _listed(lanes: Sequence[Lane]) -> str:
    names = [lane.sketch.name for lane in lanes]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1:,} more"
