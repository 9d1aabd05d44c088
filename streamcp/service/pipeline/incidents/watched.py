"""One group in the service. Its streams' detectors are the service's own."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from streamcp.block import Block, Floats
from streamcp.change import Event
from streamcp.grouping.core import GroupCore
from streamcp.grouping.tuning import SLACK
from streamcp.incident import Incident
from streamcp.samples import as_time
from streamcp.service.pipeline.clocks import with_dates
from streamcp.service.pipeline.incidents.rows import Reach, Rows, Table
from streamcp.service.pipeline.tape import NO_TIME, Nanoseconds, Tape, as_seconds
from streamcp.service.storage.journal import Note
from streamcp.settings import Settings
from streamcp.state import format as saved

# A stream alone has no relations, so its rows only count time, and only near its changes. These
# many keep their times, and a longer lull is cut to a length that no relapse spans.
_TIMED_ROWS, _LULL = 300, 1024
# The rows and the nanoseconds that may wait while its incident has nothing due.
_MOST_WAITING, _LONGEST_WAIT = 4096, 10**9


class _Heard(NamedTuple):
    """A change, with the number and the time of the sample that confirmed it."""

    sample: int
    time: int
    event: Event


class WatchedGroup:
    """Only `add` and `apply` alter it, and what both are given is journalled.

    Attributes:
        settings: Without `false_alarm_every`, it has a share of the service's budget.
        open: The core's numbers of its open incidents.
        started: Whether it has given up waiting for more streams to begin with.
        failure: What its core last raised, after which it began afresh.
    """

    def __init__(self, name: str, settings: Settings, settle_after: float | None = None) -> None:
        self.name, self.settings, self.settle_after = name, settings, settle_after
        self.rows = Rows()
        self.core: GroupCore | None = None
        self.started = False
        self.failure: Exception | None = None
        self.open: list[int] = []
        self._heard: list[_Heard] = []
        # The rows that the core never got, and those of them since the last that it did.
        self._skipped = self._idle = 0
        self._began: int | None = None

    @property
    def count(self) -> int:
        """The rows so far."""
        idle = self.rows.held if self.is_alone else 0
        return self._skipped + (self.core.rows if self.core else 0) + idle

    @property
    def is_alone(self) -> bool:
        return len(self.rows.tapes) == 1 and (self.core is None or len(self.core.names) == 1)

    @property
    def has_work(self) -> bool:
        if self._heard or not self.started or not self.is_alone:
            return True
        if self.open and self.core:
            [tape] = self.rows.tapes.values()
            return (
                len(tape) > min(_idle_rows(self.core), _MOST_WAITING) or tape.span > _LONGEST_WAIT
            )
        return self.rows.held > 1.5 * _TIMED_ROWS

    @property
    def is_waiting(self) -> bool:
        """Whether it holds something back for a stream that is behind."""
        return not self.started or (not self.is_alone and bool(self._heard or self.rows.held))

    def add(self, block: Block) -> None:
        if (tape := self.rows.tapes.get(block.stream)) is None:
            if self.started and self.is_alone:
                [first] = self.rows.tapes.values()
                if self.core:
                    self._pass_time(
                        self.core, first, first.start + min(len(first), _idle_rows(self.core))
                    )
                self._skipped += len(first)
                first.keep(0)
            tape = self.rows.tapes[block.stream] = Tape()
        tape.add(block)
        if self._began is None and len(tape):
            self._began = tape.time_of(tape.start)

    def apply(self, note: Note) -> list[Incident]:
        try:
            records: list[Incident] = getattr(self, f"_{note.action}")(*note.details) or []
        except Exception as error:  # A core that stopped halfway can't be trusted.
            self.failure, self.core, self._heard, self.open = error, None, [], []
            for tape in self.rows.tapes.values():
                tape.keep(0)
            return []
        if records and self.core:
            self.open = self.core.open_numbers
        return records

    def _hear(self, record: dict[str, Any], since: int | None) -> None:
        """Take a change, confirmed this many samples ago if they can be counted."""
        event = Event.from_dict(record)
        tape = self.rows.tapes.setdefault(event.stream, Tape())
        if since is None:
            since = int((as_seconds(tape.arrays()[0]) > as_time(event.detected_time)[0]).sum())
        sample = tape.stop - 1 - since
        time = tape.time_of(sample) if since < len(tape) else NO_TIME
        self._heard.append(_Heard(sample, time, event))

    def _mark(self) -> None:
        self.rows.mark()

    def _leave(self, name: str) -> None:
        self.rows.leave(name)
        self._heard = [heard for heard in self._heard if heard.event.stream != name]

    def _settle(self, number: int) -> list[Incident]:
        return self._told([self.core.settle(number)]) if self.core else []

    def _advance(self, reach: Reach, budget: str | int) -> list[Incident]:
        if not self.started:
            self.started, self.rows.tapes = True, dict(sorted(self.rows.tapes.items()))
        if self.is_alone:
            return self._advance_alone(budget)
        core, records = self._core(budget), []
        for table in self.rows.take(reach):
            records += self._feed(core, table)
        gone = [h for h in self._heard if h.sample < self.rows.tapes[h.event.stream].start]
        # Their row waits for a stream that is behind, and may wait for long.
        for heard in sorted(gone, key=_precedence) if reach != "ready" else ():
            self._heard.remove(heard)
            records += _tell(core, heard.event)
        return self._told(records)

    def _feed(self, core: GroupCore, table: Table) -> list[Incident]:
        """Give the core the rows, and each change after the row that confirmed it."""
        rows = table.rows
        if table.names != core.names:
            column_of = {name: column for column, name in enumerate(core.names)}
            rows = np.full((len(rows), len(column_of)), np.nan)
            rows[:, [column_of[name] for name in table.names]] = table.rows
        placed = [(_row_of(h, table), h) for h in sorted(self._heard, key=_precedence)]
        self._heard = [heard for row, heard in placed if row >= len(rows)]
        records, at = [], 0
        for row, heard in sorted(placed, key=lambda pair: pair[0]):
            if row < len(rows):
                stop = max(row + 1, at)
                records += self._update(core, rows[at:stop], table.times[at:stop])
                records += _tell(core, heard.event)
                at = stop
        return records + self._update(core, rows[at:], table.times[at:])

    def _advance_alone(self, budget: str | int) -> list[Incident]:
        [tape], records = self.rows.tapes.values(), []
        changes, self._heard = self._heard, []
        for sample, _, event in changes:
            core = self._core(budget)
            records += self._pass_time(core, tape, sample + 1)
            if (lull := sample + 1 - tape.start) > 0:
                times = tape.times(sample + 1 - _TIMED_ROWS, sample + 1)
                tape.keep(len(tape) - lull)
                wanted = _LULL + event.detected_index - event.index
                untimed = min(self._idle + lull, wanted) - len(times)
                self._skipped += lull - untimed - len(times)
                self._idle_through(core, np.r_[np.full(untimed, NO_TIME), times])
            self._idle = 0
            records += self._told(_tell(core, event))
        if self.core:
            records += self._pass_time(self._core(budget), tape, tape.stop)
        dropped = max(len(tape) - _TIMED_ROWS, 0)
        self._skipped, self._idle = self._skipped + dropped, self._idle + dropped
        tape.keep(_TIMED_ROWS)
        return records

    def _pass_time(self, core: GroupCore, tape: Tape, stop: int) -> list[Incident]:
        """Give the core rows for as long as it has an incident to end."""
        records = []
        while tape.start < stop and core.open_numbers:
            times = tape.times(tape.start, min(stop, tape.start + _LULL - core.rows % _LULL))
            tape.keep(len(tape) - len(times))
            records += self._idle_through(core, times)
        return self._told(records)

    def _update(self, core: GroupCore, rows: Floats, times: Nanoseconds) -> list[Incident]:
        self._set_clock(core, times)
        return core.update(rows, as_seconds(times), core.time_kind)

    def _idle_through(self, core: GroupCore, times: Nanoseconds) -> list[Incident]:
        self._set_clock(core, times)
        return core.pass_time(as_seconds(times))

    def _set_clock(self, core: GroupCore, times: Nanoseconds) -> None:
        # The core measures its rate over fewer rows than may share one time of arrival.
        unmeasured = core.rate is None and all(tape.bunched for tape in self.rows.tapes.values())
        if unmeasured and (elapsed := int(times.max(initial=NO_TIME)) - (self._began or 0)) > 0:
            core.rate = (self._skipped + core.rows + len(times)) / elapsed * 1e9
            core.budget = None
        # A sender may change from seconds to dates and back.
        core.time_kind = "zoned" if any(t.dated for t in self.rows.tapes.values()) else "number"

    def _core(self, budget: str | int) -> GroupCore:
        self.core = core = self.core or GroupCore((), self.settings)
        core.join(*self.rows.tapes)
        core.settle_after = self.settle_after
        if core.settings.false_alarm_every != budget:
            core.settings, core.budget = replace(self.settings, false_alarm_every=budget), None
        return core

    def _told(self, records: list[Incident]) -> list[Incident]:
        return [
            replace(
                with_dates(record),
                index=record.index + self._skipped,
                detected_index=record.detected_index + self._skipped,
                end_index=None if record.end_index is None else record.end_index + self._skipped,
            )
            for record in records
        ]

    def to_bytes(self) -> bytes:
        rows, arrays = self.rows.parts()
        header = {
            "settings": self.settings.to_dict(),
            "settle_after": self.settle_after,
            "rows": rows,
            "began": self._began,
            "heard": [(sample, time, event.to_dict()) for sample, time, event in self._heard],
            "progress": (self.started, self.open, self._skipped, self._idle),
        }
        if self.core:
            arrays["core"] = np.frombuffer(self.core.to_bytes(), np.uint8)
        return saved.pack(header, arrays, {})

    @classmethod
    def from_bytes(cls, name: str, data: bytes) -> Self:
        header, arrays = saved.unpack(data)
        group = cls(name, Settings.of(header["settings"]), header["settle_after"])
        group.rows = Rows.from_parts(header["rows"], arrays)
        group._heard = [_Heard(at, time, Event.from_dict(e)) for at, time, e in header["heard"]]
        group.started, group.open, group._skipped, group._idle = header["progress"]
        group._began = header.get("began")
        if "core" in arrays:
            group.core = GroupCore.from_bytes(arrays["core"].tobytes())
        return group


def _tell(core: GroupCore, event: Event) -> list[Incident]:
    """A core gives slack to detectors that spend its own budget. These spend a far looser one."""
    core.budget *= SLACK
    records = core.hear(event.stream, event)
    core.budget = None
    return records


def _idle_rows(core: GroupCore) -> int:
    """How many rows can pass with no record."""
    return core.next_look() - core.rows - 1


def _precedence(heard: _Heard) -> tuple[int, str]:
    return heard.time, heard.event.stream


def _row_of(heard: _Heard, table: Table) -> int:
    if table.starts is not None:
        return heard.sample - table.starts[heard.event.stream]
    return int(np.searchsorted(table.times, heard.time))
