"""The part of a group that owns no detectors."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats
from streamcp.change import Change
from streamcp.engine.api import CROWD, Sighting, Watch
from streamcp.errors import InputError, UsageError
from streamcp.grouping import tuning, words
from streamcp.grouping.case import Case, Onset, Shift
from streamcp.grouping.clock import Clock
from streamcp.grouping.recovery import RETURNED, ending, level_reached
from streamcp.incident import Incident, IncidentState, Severity, change_from_dict
from streamcp.samples import TimeKind, as_time, joint_kind, time_of
from streamcp.settings import MIN_BUDGET, Settings
from streamcp.state import format as saved

FORMAT = 1  # of the saved header and arrays
_PLAIN = ("names", "time_kind", "rate", "settle_after", "_budget", "_numbered", "_chatter")


class GroupCore:
    """Turns aligned rows, and the members' changes as they are confirmed, into incidents.

    Give it rows with `update`, and each change with `hear` right after the row that confirmed it.
    The records don't depend on how the rows were cut into calls.

    Args:
        names: The streams, in the order of the rows' columns. More can `join`.
        settings: Its `false_alarm_every` is the budget of the whole group.
        settle_after: How long a new state must last to be taken as normal: a whole number of rows,
            or a float of seconds.
    """

    def __init__(
        self,
        names: Iterable[str] = (),
        settings: Settings | None = None,
        settle_after: float | None = None,
    ) -> None:
        self.names: list[str] = []
        self.settings = settings or Settings.of({})
        self.settle_after = settle_after
        self.time_kind: TimeKind | None = None
        self.rate = self.settings.rate
        self._columns: dict[str, int] = {}
        self._watch, self._clock = Watch(), Clock()
        self._budget: float | None = None
        self._numbered = 0
        self._open: list[Case] = []
        self._closed: list[Case] = []
        self._chatter: dict[str, tuple[float, int]] = {}  # by kind: a fading count, and its row
        self._suspects: dict[str, tuple[int, Change]] = {}  # until which row, and for what
        self._watch.configure(self.settings)
        self.budget = None
        self.join(*names)

    @property
    def rows(self) -> int:
        return self._clock.rows

    @property
    def budget(self) -> float:
        """The rows allowed for each false incident. Set it at any time; None is the setting's."""
        return self._budget or self.settings.budget(self.rate)

    @budget.setter
    def budget(self, rows: float | None) -> None:
        self._budget = None if rows is None else max(float(rows), MIN_BUDGET)
        self._watch.g["budget"] = self.budget

    @property
    def open_incidents(self) -> tuple[Incident, ...]:
        """Each open incident as it stands now, with the row and state of its latest record."""
        return tuple(self._record(c, "updated" if c.updates else "opened") for c in self._open)

    @property
    def open_numbers(self) -> list[int]:
        return [case.number for case in self._open]

    @property
    def silent(self) -> tuple[str, ...]:
        """The streams that have sent nothing yet, or nothing for long."""
        return tuple(self.names[column] for column in self._watch.silent())

    @property
    def warm(self) -> bool:
        """Whether enough rows were learned to judge them."""
        return self._watch.is_warm()

    def join(self, *names: str) -> None:
        """Add a column for each of these streams that has none."""
        if new := [name for name in dict.fromkeys(names) if name not in self._columns]:
            self._columns |= {name: i for i, name in enumerate(new, len(self.names))}
            self.names += new
            self._watch.widen(len(self.names))

    def update(
        self, rows: Floats, seconds: Floats | None = None, kind: TimeKind | None = "zoned"
    ) -> list[Incident]:
        """Take rows by streams, NaN for no reading, and times as `as_times` gives them."""
        rows = np.require(rows, np.float64, ["C", "A", "W", "E"])
        if rows.ndim != 2 or rows.shape[1] != len(self.names):
            raise InputError(f"rows must have {len(self.names)} columns, not shape {rows.shape}")
        if seconds is not None:
            if len(seconds) != len(rows):
                raise InputError(f"there are {len(rows):,} rows but {len(seconds):,} times")
            self.time_kind = joint_kind(self.time_kind, kind)
        return self._take(len(rows), seconds, lambda at, stop: self._watch.feed(rows[at:stop]))

    def pass_time(self, seconds: Floats) -> list[Incident]:
        """Take the times of rows whose readings don't matter, since a stream is alone."""
        return self._take(len(seconds), seconds, lambda at, stop: self._watch.skip(stop - at))

    def _take(
        self, count: int, seconds: Floats | None, feed: Callable[[int, int], tuple[int, bool]]
    ) -> list[Incident]:
        records: list[Incident] = []
        at = 0
        while at < count:
            period = 4096 if self.rows >= 4096 else 256
            stop = min(self.next_look(), self.rows - self.rows % period + period)
            taken, eventful = feed(at, min(at + stop - self.rows, count))
            self._clock.advance(taken, None if seconds is None else seconds[at : at + taken])
            at += taken
            if self.rows % period == 0:
                self.rate = self.settings.rate or self._clock.rate() or self.rate
                self.budget = self._budget
            if eventful:
                records += self._follow_statistics()
            if eventful or self.rows % tuning.TICK == 0:
                records += self._look()
        return records

    def next_look(self) -> int:
        """The first row at which an incident could move on, unless a statistic speaks first."""
        dues: list[float] = [until for until, _ in self._suspects.values()]
        for case in self._detected():
            followed = case.held or any(name in case.accused for name in case.away)
            if followed or (case.calm_at is None) != bool(case.away):
                dues.append(0)
            end = case.settle_at if case.calm_at is None else case.calm_at + case.linger
            dues.append(end or 0)
            dues.append(math.inf if case.update_at is None else case.update_at)
        due = max(min([*dues, 2**62]), self.rows + 1)
        return int(-(-due // tuning.TICK) * tuning.TICK)

    def hear(self, name: str, change: Change) -> list[Incident]:
        """Take a change that the latest row confirmed in one of the streams."""
        if name not in self._columns:
            raise UsageError(f"{name!r} is not in this group")
        onset, severity = self._onset_of(change), change.severity
        log10_p = min(change.log10_p + math.log10(len(self.names)), 0.0)
        case = self._case_of(name)
        if case and case.began_after(change, onset):
            return []
        if case is None:
            if severity == "info" or any(_explains(c, name, onset) for c in self._closed):
                return []
            believed = self._believes(name, change, onset, log10_p) or severity == "critical"
            self._suspects[name] = (self.rows + tuning.SUSPECTED, change)
            self._watch.suspect(self._columns[name], True)
            if not believed:
                return []
        lead, plain = words.measured(name, change), severity == "critical"
        found, state = (case, None) if case else self._case_for(name, onset, lead, plain)
        gone = name not in found.away and (case is None or self._departs(case, name, onset))
        if case is None and plain:
            found.struck_at = self.rows
        found.estimated |= state == "opened"
        self._attach(found, name, change)
        found.admit(name, onset, self.rows, plain)
        found.log10_p = min(found.log10_p, log10_p)
        if gone:
            found.leave(name, change)
        if severity == "critical":
            found.worsen(self.rows)
        return self._announce(found, state) + self._look()

    def flush(self) -> list[Incident]:
        """Tell now whatever open incidents have gathered since their last record."""
        return [self._tell(case, "updated") for case in self._open if case.update_at is not None]

    def settle(self, number: int) -> Incident:
        """Take an open incident's state as normal now, because a person says that it is."""
        return self._end(self._numbered_case(number), settled=True)

    def open(self, streams: Sequence[str], what: str, severity: Severity = "warning") -> Incident:
        """Open an incident of the caller's own, with a clause such as "flow went silent".

        It takes the next number, and lasts until `recover` or `settle`. Its `log10_p` is 0, since
        nothing was tested.
        """
        if not streams:
            raise UsageError("an incident needs at least one stream")
        self._numbered += 1
        onsets = dict.fromkeys(streams, self._now())
        self._open.append(Case(self._numbered, what, onsets, 0.0, None, severity))
        return self._tell(self._open[-1], "opened")

    def recover(self, number: int) -> Incident:
        """End an incident that `open` began."""
        case = self._numbered_case(number)
        if case.settle_at is not None:
            raise UsageError(f"incident {number} recovers when its streams do; it can be settled")
        return self._end(case, settled=False)

    def to_bytes(self) -> bytes:
        """Everything needed to carry on exactly from here, in a form that later releases open."""
        return saved.pack(*self.parts(), {})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open what `to_bytes` saved."""
        return cls.from_parts(*saved.unpack(data))

    def parts(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        header = {name.lstrip("_"): getattr(self, name) for name in _PLAIN}
        header |= {
            "group_format": FORMAT,
            "settings": self.settings.to_dict(),
            "open": [case.to_dict() for case in self._open],
            "closed": [case.to_dict() for case in self._closed],
            "suspects": {name: (row, c.to_dict()) for name, (row, c) in self._suspects.items()},
        }
        return header, self._watch.arrays() | {"times": self._clock.ring}

    @classmethod
    def from_parts(cls, header: Mapping[str, Any], arrays: saved.Arrays) -> Self:
        if "group_format" not in header:
            raise InputError("these bytes are a saved detector, not a saved group")
        if header["group_format"] > FORMAT:
            raise InputError("this group was saved by a newer streamcp: upgrade streamcp")
        core = cls(header["names"], Settings.of(header["settings"]))
        for name in _PLAIN:
            setattr(core, name, header[name.lstrip("_")])
        read = core._saved_change
        core._open = [Case.from_dict(case, read) for case in header["open"]]
        core._closed = [Case.from_dict(case, read) for case in header["closed"]]
        core._suspects = {name: (row, read(c)) for name, (row, c) in header["suspects"].items()}
        core._watch.restore(arrays, saved.copy_fields)
        core._clock.rows, core._clock.ring[:] = int(core._watch.g["rows"]), arrays["times"]
        return core

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _saved_change(self, record: dict[str, Any]) -> Change:
        """JSON gives a zone to times that had none."""
        for name in ("time", "detected_time") * (self.time_kind == "naive"):
            record[name] = record[name] and record[name].removesuffix("Z")
        return change_from_dict(record)

    def _follow_statistics(self) -> list[Incident]:
        """Give each newly accused sensor its incident."""
        accused = self._watch.accused()
        for case in self._open:
            case.held = [column for column in case.held if column in accused]
        new = {column: self._watch.sighting(column) for column, now in accused.items() if now}
        told: dict[int, tuple[Case, IncidentState | None]] = {}
        for column in sorted(new, key=lambda column: _precedence(column, new[column])):
            case, state = self._accuse(column, new[column])
            told.setdefault(case.number, (case, state))
        return [record for case, state in told.values() for record in self._announce(case, state)]

    def _accuse(self, column: int, seen: Sighting) -> tuple[Case, IncidentState | None]:
        names = [self.names[i] for i in (self._watch.voices() if column == CROWD else [column])]
        lead = words.crowded(names) if column == CROWD else words.sighted(names[0], seen)
        onset = Onset(seen.index, self._clock.time_at(seen.index))
        case, state = self._case_of(names[0]), None
        plain = seen.score > tuning.PLAIN or seen.leapt
        if case is None or (plain and names[0] != next(iter(case.streams))):
            case, state = self._case_for(names[0], onset, lead, plain)
            if state == "opened" and column != CROWD and not seen.relation:
                case.estimated = True
                if not seen.rough and math.isfinite(seen.after - seen.before):
                    case.shift = Shift(seen.before, seen.after, seen.rate)
        elif column in case.held or (plain and onset.row - case.struck_at > tuning.RELAPSE):
            case.plan_update(self.rows, soon=True)
        for name in names if column != CROWD or state else ():
            case.admit(name, onset, self.rows, plain and not seen.relation)
            if name in self._suspects:
                change = self._suspects[name][1]
                if not case.began_after(change, self._onset_of(change)):
                    self._attach(case, name, change)
                    case.leave(name, change)
                self._trust(name)
        if plain and not seen.relation:
            case.struck_at = self.rows
        case.held += [column] * (column not in case.held)
        case.accused += [name for name in names if column != CROWD and name not in case.accused]
        case.log10_p = min(case.log10_p, seen.log10_p)
        if self._watch.is_far_out(column):
            case.worsen(self.rows)
        return case, state

    def _attach(self, case: Case, name: str, change: Change) -> None:
        """Where the origin's own change tells of the same fault, the incident takes its words."""
        case.attach(name, change)
        column, onset = self._columns[name], self._onset_of(change)
        near = abs(onset.row - case.onset.row) <= tuning.SPREAD
        origin = near and name == next(iter(case.streams))
        of_level = change.kinds[0] in ("level", "trend")
        # A fault that keeps coming back is a usual regime to its stream, and so only "info".
        begins = change.severity != "info" or (of_level and case.shift)
        if not (origin and case.estimated and begins):
            return
        seen, own = case.shift, Shift(change.before.mean, level_reached(change), rate=False)
        if seen:  # A level that the change doesn't bear out was the first of more noise.
            share = (own.after - own.before) / ((seen.after - seen.before) or math.inf)
            if share <= 0 if of_level else share > 0.5:
                return
        case.lead, case.estimated = words.measured(name, change), False
        if not case.told_at and onset.row < case.onset.row:  # All its records give one beginning.
            case.streams[name] = onset
        case.shift = own if of_level and not self._watch.is_counter(column) else None

    def _departs(self, case: Case, name: str, onset: Onset) -> bool:
        """Whether a change takes a stream of an incident away, and is not news of its return."""
        if self._columns[name] in case.held or onset.row <= case.streams[name].row + tuning.TICK:
            return True
        return case.calm_at is not None and onset.row > case.calm_at

    def _case_of(self, name: str) -> Case | None:
        return next((case for case in reversed(self._detected()) if name in case.streams), None)

    def _case_for(
        self, name: str, onset: Onset, lead: str, plain: bool
    ) -> tuple[Case, IncidentState | None]:
        """The incident that a stream's move belongs to, and the record that this calls for."""
        for case in reversed(self._detected()):
            if plain and onset.row - case.struck_at <= tuning.SPREAD:
                return case, None
            if not plain and (onset.row - case.grew_at <= tuning.SLOW_SPREAD or CROWD in case.held):
                return case, None
        for case in reversed(self._closed):
            lull = onset.row - (case.calm_at or 0)
            if not case.settled and name in list(case.streams)[:1] and lull <= tuning.RELAPSE:
                self._closed.remove(case)
                self._open.append(case)
                case.linger = max(2 * (self.rows - (case.calm_at or 0)), case.linger)
                case.settle_at = self.rows + self._settling()
                case.grew_at = case.struck_at = self.rows
                return case, "updated"
        self._numbered += 1
        settle_at = self.rows + self._settling()
        self._open.append(Case(self._numbered, lead, {name: onset}, 0.0, settle_at))
        self._open[-1].grew_at = self._open[-1].struck_at = self.rows
        return self._open[-1], "opened"

    def _announce(self, case: Case, state: IncidentState | None) -> list[Incident]:
        self._watch.freeze(True)
        return [self._tell(case, state, relapsed=state == "updated")] if state else []

    def _look(self) -> list[Incident]:
        """End or update each incident whose time has come."""
        for name in [name for name, (until, _) in self._suspects.items() if until <= self.rows]:
            self._trust(name)
        records = []
        for case in self._detected():
            self._follow_level(case)
            case.away = {n: c for n, c in case.away.items() if not self._slid_back(case, n, c)}
            if case.severity != "critical" and any(map(self._watch.is_far_out, case.held)):
                case.worsen(self.rows)
            case.calm_at = None if case.held or case.away else case.calm_at or self.rows
            if case.calm_at is not None and self.rows - case.calm_at >= case.linger:
                records.append(self._end(case, settled=False))
            elif case.calm_at is None and self.rows >= (case.settle_at or 0):
                records.append(self._end(case, settled=True))
            elif case.update_at is not None and self.rows >= case.update_at:
                records.append(self._tell(case, "updated"))
        return records

    def _follow_level(self, case: Case) -> None:
        """An incident opens on the start of a move, so its sentence keeps up with the rest."""
        name = next(iter(case.streams))
        column, shift = self._columns[name], case.shift
        if not (shift and column in case.held and self.rows - case.onset.row >= tuning.DEPTH):
            return
        level, move = self._watch.level(column, tuning.DEPTH), shift.after - shift.before
        if not case.estimated:
            furthest = shift.after + tuning.FURTHER * move if case.reached is None else case.reached
            case.reached = level if (level - furthest) * move > 0 else case.reached
        elif (level - shift.after) * move > 0:
            case.shift = shift._replace(after=level)
            case.lead = words.moved(name, case.shift)

    def _slid_back(self, case: Case, name: str, change: Change) -> bool:
        """Whether a level has plainly returned, which a detector can miss if it does so slowly."""
        column, usual = self._columns[name], change.before.mean
        cleared = name in case.accused and column not in case.held
        if not (cleared and {"level", "trend"} & set(change.kinds[:1])):
            return False
        left = abs(self._watch.level(column, tuning.BACK) - usual)
        return left < RETURNED * abs(change.after.mean - usual)

    def _end(self, case: Case, settled: bool) -> Incident:
        case.settled = settled
        record = self._tell(case, "settled" if settled else "recovered")
        self._open.remove(case)
        if case.settle_at is not None:
            columns = [self._columns[name] for name in case.streams]
            if settled:
                others = {column for other in self._open for column in other.held}
                self._watch.accept(sorted({*columns, *case.held} - others))
            self._watch.count_incident(columns)
            case.held, case.away, case.changes = [], {}, case.changes * (not settled)
            self._closed = [*self._closed, case][-tuning.MOST_CLOSED :]
            self._watch.freeze(bool(self._detected()))
        return record

    def _tell(self, case: Case, state: IncidentState, relapsed: bool = False) -> Incident:
        case.told_at, case.told_time = self._now()
        case.update_at, case.updates = None, case.updates + (state == "updated")
        return self._record(case, state, relapsed)

    def _record(self, case: Case, state: IncidentState, relapsed: bool = False) -> Incident:
        record = Incident(
            number=case.number,
            state=state,
            index=case.onset.row,
            time=time_of(case.onset.seconds, self.time_kind),
            detected_index=case.told_at,
            detected_time=time_of(case.told_time, self.time_kind),
            streams=tuple(case.streams),
            changes=tuple(case.changes),
            severity=case.severity,
            log10_p=case.log10_p,
            summary=words.ongoing(case, relapsed),
        )
        if state not in ("recovered", "settled"):
            return record
        row, time = ending(record)
        summary = words.ended(case, Onset(row, as_time(time)[0]))
        return replace(record, summary=summary, end_index=row, end_time=time)

    def _believes(self, name: str, change: Change, onset: Onset, log10_p: float) -> bool:
        """Whether a change may open an incident with no other evidence.

        Not where changes come all the time, which is then the group's normal life; nor before
        that can be known; nor a level or spread that a wandering stream merely strayed to.
        """
        kind = "".join(change.kinds[:1])
        count, row = self._chatter.get(kind, (0.0, 0))
        count *= math.exp((row - self.rows) / tuning.CHATTER_MEMORY)
        # Changes that come together are one.
        self._chatter[kind] = count + min((self.rows - row) / tuning.SPREAD, 1), self.rows
        needed = math.log10(tuning.SLACK / self.budget)
        if len(self.names) == 1:
            return log10_p <= needed
        if onset.row < tuning.YOUNG and not change.before.std:
            return False  # with no spread to measure it by, it may be a coarse gauge's least step
        strayed = _is_visible(change) and self._watch.wanders(self._columns[name])
        doubted = strayed or onset.row < tuning.YOUNG
        return count < tuning.CHATTER and log10_p <= needed * (tuning.DOUBT if doubted else 1)

    def _trust(self, name: str) -> None:
        del self._suspects[name]
        self._watch.suspect(self._columns[name], False)

    def _onset_of(self, change: Change) -> Onset:
        seconds = as_time(change.time)[0]
        row = self._clock.row_at(seconds)
        if row is None:
            row = max(self.rows - 1 - (change.detected_index - change.index), 0)
        return Onset(row, self._clock.time_at(row) if math.isnan(seconds) else seconds)

    def _settling(self) -> int:
        if isinstance(self.settle_after, int):
            return self.settle_after
        if self.settle_after and self.rate:
            return math.ceil(self.settle_after * self.rate)
        hour = round(tuning.SETTLE_SECONDS * (self.rate or 0))
        return min(max(hour, tuning.SETTLE), tuning.LONGEST_SETTLE)

    def _detected(self) -> list[Case]:
        return [case for case in self._open if case.settle_at is not None]

    def _numbered_case(self, number: int) -> Case:
        for case in self._open:
            if case.number == number:
                return case
        raise UsageError(f"incident {number!r} is not open")

    def _now(self) -> Onset:
        return Onset(max(self.rows - 1, 0), self._clock.time_at(self.rows - 1))


def _precedence(column: int, seen: Sighting) -> tuple[bool, int, float]:
    """The likeliest origin moved first, and among those the furthest."""
    return column == CROWD, seen.index, -round(math.log(seen.score), 6)


def _is_visible(change: Change) -> bool:
    """Whether a change is of a kind that the group's own statistics see too."""
    return bool({"level", "variance"} & set(change.kinds[:1]))


def _explains(case: Case, name: str, onset: Onset) -> bool:
    """Whether a change is late news of an incident that is over."""
    return name in case.streams and case.onset.row - tuning.SPREAD <= onset.row <= case.told_at
