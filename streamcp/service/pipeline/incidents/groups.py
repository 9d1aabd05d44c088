"""The service's groups: when each takes its rows, and its share of the one budget."""

import math
import operator
import time
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any

from streamcp.block import Block
from streamcp.change import Event
from streamcp.service.config import Config
from streamcp.service.log import log
from streamcp.service.pipeline.incidents.book import Book
from streamcp.service.pipeline.incidents.forming import group_name, new_group
from streamcp.service.pipeline.incidents.rows import Reach
from streamcp.service.pipeline.incidents.watched import WatchedGroup
from streamcp.service.pipeline.learning import is_history
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage.journal import Note, Step
from streamcp.service.storage.store import Store

# How long rows wait for a stream that is behind, and how long when the service is behind too.
_PATIENCE, _PATIENCE_UNDER_LOAD = 2.0, 10.0
_ROUNDS, _PLENTY = 2, 8192  # batches with all of a group's streams, and samples of each
_MOST_HELD = 2**21  # samples in a group
_LONGEST_BUDGET = 9e9  # seconds


def shared_budget(seconds: float, groups: int, faulty: int) -> float:
    """The seconds for each false incident of one group, while `faulty` others have one open.

    By Benjamini and Hochberg, the k-th discovery among m is judged at k/m of the whole rate. The
    share is rounded down to a power of two, so that it seldom moves.

    >>> shared_budget(7, 1, 0), shared_budget(7, 100, 0), shared_budget(7, 100, 24)
    (7, 896, 28)
    """
    share = 1 << (max(math.ceil(groups / (faulty + 1)), 1) - 1).bit_length()
    return min(seconds * share, _LONGEST_BUDGET)


class Groups:
    """Only the runner uses it, though others may look at `by_name`.

    Args:
        telling: Without it, all rows are history.

    Attributes:
        saved_at: While recovering, the journal's entry after which each was saved.
        touched: The groups that the present batch has altered.
        notes: What it told them.
        born: The first state of those that it made.
        unsaved: Those that the journal could not bring back.
    """

    def __init__(self, config: Config, store: Store, *, telling: bool = True) -> None:
        self._telling = telling
        self._learned: dict[str, int] = {}
        self._live: set[str] = set()
        self._config, self._losses, self.book = config, store.losses, Book(store)
        self.by_name: dict[str, WatchedGroup] = {}
        self.saved_at: dict[str, int] = {}
        self.touched: dict[str, WatchedGroup] = {}
        self.unsaved: set[str] = set()
        self._names: dict[str, str] = {}
        self.notes: list[Note] = []
        self.born: dict[str, bytes] = {}
        self._waiting: dict[str, tuple[float, float]] = {}
        self._rounds: dict[str, tuple[list[int], int]] = {}
        self._faulty: set[str] = set()
        self._busy = 0.0
        for name, number, state in store.groups():
            try:
                self.by_name[name] = WatchedGroup.from_bytes(name, state)
                self.saved_at[name] = number
            except Exception:  # Damage can show as any error at all.
                self._losses.note("damaged", name, "its saved group is damaged, and learns afresh")
                self.unsaved.add(name)

    def name_of(self, stream: str) -> str:
        if (name := self._names.get(stream)) is None:
            name = self._names[stream] = group_name(self._config, stream)
        return name

    def budget_of(self, group: WatchedGroup) -> str | int:
        if group.settings.false_alarm_every:
            return group.settings.false_alarm_every
        others = len(self._faulty) - (group.name in self._faulty)
        whole = float(self._config.false_incident_every)
        return f"{shared_budget(whole, len(self.by_name), others)}s"

    def replay(self, number: int, steps: Iterable[Step | Note]) -> set[str]:
        """Take an entry of the journal again, and give the groups that needed it."""
        needing = set()
        for step in steps:
            name = step.group if isinstance(step, Note) else self.name_of(step.stream)
            if self.saved_at.get(name, number) < number:
                needing.add(name)
                if isinstance(step, Note):
                    self.by_name[name].apply(step)
                elif isinstance(step, Block):
                    self.by_name[name].add(step)
        return needing

    def reconfigure(self, streams: Mapping[str, WatchedStream]) -> None:
        """Drop the groups that are no longer as they were saved, and end what nothing follows."""
        changed = []
        for name, group in list(self.by_name.items()):
            members = [streams[n] for n in group.rows.tapes if n in streams]
            if self._still_fits(group, members):
                for gone in group.rows.tapes.keys() - streams.keys():
                    self._apply(group, "leave", gone)
                if ends := [m.learned for m in members if m.learned is not None]:
                    self._learned[name] = max(ends)
                if group.is_waiting:
                    self.touched[name] = group
                self._count_fault(group)
            else:
                self._drop(name)
                changed += [name] * bool(members)
        if changed:
            why = "their streams or settings changed"
            log.warning(
                "%d group(s) learn afresh, as %s, such as %r", len(changed), why, changed[0]
            )
        for name in list(self.book.open):
            self._end_orphans(name)

    def _still_fits(self, group: WatchedGroup, members: list[WatchedStream]) -> bool:
        if not members or any(self.name_of(member.name) != group.name for member in members):
            return False
        for member in members:
            wanted = new_group(self._config, group.name, member.settings)
            budget = wanted.settings.false_alarm_every
            if replace(group.settings, false_alarm_every=budget) == wanted.settings:
                if (group.settings, group.settle_after) != (wanted.settings, wanted.settle_after):
                    group.settings, group.settle_after = wanted.settings, wanted.settle_after
                    self.unsaved.add(group.name)
                return True
        return False

    def add(self, stream: WatchedStream, steps: list[Step]) -> None:
        name = self.name_of(stream.name)
        if (group := self.by_name.get(name)) is None:
            group = self.by_name[name] = new_group(self._config, name, stream.settings)
            # No other stream can be on its way to a group that is named after one.
            group.started = name == stream.name and name not in self._config.groups
            self.born[name] = group.to_bytes()
            if name in self.book.pages:
                self._end_orphans(name)
        self.touched[name] = group
        if stream.learned is not None:
            self._learned[name] = max(stream.learned, self._learned.get(name, stream.learned))
        if (
            group.open
            and self._telling
            and (stream.activity.clock or math.inf) > (stream.learned or 0)
        ):
            self._live.add(name)
        for step in steps:
            if isinstance(step, Block):
                group.add(step)

    def hear(self, event: Event, since: int | None) -> None:
        """Take a change of this many samples ago, once all of a batch's samples are added."""
        self._apply(self.by_name[self.name_of(event.stream)], "hear", event.to_dict(), since)

    def advance(self, busy_seconds: float, behind: Container[str], *, patiently: bool) -> None:
        """Give rows to the groups that have new samples, and to those that have waited enough."""
        self._busy, now = busy_seconds, time.monotonic()
        # What history left open was never told, and would swallow a new fault in its streams.
        for name in self._live:
            for own in self.by_name[name].open:
                if not self.book.has_told(name, own):
                    self._apply(self.by_name[name], "settle", own)
        self._live.clear()
        for group in list(self.touched.values()):
            if group.has_work:
                crowded = group.is_waiting and group.rows.held > _MOST_HELD
                ready = group.started or self._count_round(group)
                self._advance(group, "all" if crowded else "ready" if ready else None)
        for name, (since, busy) in [] if patiently else list(self._waiting.items()):
            too_long = now - since > _PATIENCE_UNDER_LOAD
            if too_long or now - since - (busy_seconds - busy) > _PATIENCE:
                group = self.by_name[name]
                # A start takes only the rows that all have reached, so no backlog may put it off.
                must_start = too_long and not group.started
                if must_start or not any(stream in behind for stream in group.rows.tapes):
                    del self._waiting[name]
                    self._advance(group, "overdue" if group.started else "ready")

    def _count_round(self, group: WatchedGroup) -> bool:
        """Give whether fast streams have now come round so often that no other is on its way."""
        lengths = [len(tape) for tape in group.rows.tapes.values()]
        before, rounds = self._rounds.get(group.name, ([], 0))
        if len(before) != len(lengths):
            self._rounds[group.name] = lengths, 0
        elif all(map(operator.lt, before, lengths)):
            self._rounds[group.name] = lengths, rounds + 1
        return len(lengths) > 1 and rounds >= _ROUNDS and min(lengths) >= _PLENTY

    def finish(self, *, for_good: bool) -> None:
        """The service is stopping. What waits for a stream can wait on, if there is a folder."""
        for name in list(self._waiting):
            self._advance(self.by_name[name], "all" if for_good else "ready")

    def _advance(self, group: WatchedGroup, reach: Reach | None) -> None:
        if reach:
            self._rounds.pop(group.name, None)
            self._apply(group, "advance", reach, self.budget_of(group))
        if not group.is_waiting:
            self._waiting.pop(group.name, None)
        elif group.name not in self._waiting:
            self._waiting[group.name] = time.monotonic(), self._busy
            self._apply(group, "mark")

    def settle(self, name: str, number: int) -> bool:
        """Take an incident's state as normal, and give whether it was open."""
        if not self.book.is_open(name, number):
            return False
        group, numbers = self.by_name.get(name), self.book.pages[name].numbers
        for own in group.open if group else ():
            if group and numbers.get(str(own)) == number:
                self._apply(group, "settle", own)
        if self.book.is_open(name, number):
            self.book.end(name, number, "settled", "Taken as normal")
        return True

    def forget(self, streams: list[str]) -> None:
        leaving = defaultdict(list)
        for stream in streams:
            leaving[self.name_of(stream)].append(stream)
            del self._names[stream]
        for name, gone in leaving.items():
            if group := self.by_name.get(name):
                for stream in gone:
                    self._apply(group, "leave", stream)
                # A core never gives up a column, so one that is mostly dead is replaced.
                if 2 * len(group.rows.tapes) < (len(group.core.names) if group.core else 1):
                    self._drop(name)
                    self._end_orphans(name)

    def end_batch(self) -> None:
        self.touched, self.notes, self.born, self.unsaved = {}, [], {}, set()

    def _apply(self, group: WatchedGroup, action: str, *details: Any) -> None:
        note = Note(group.name, action, details)
        self.notes.append(note)
        self.touched[group.name] = group
        for record in group.apply(note):
            past = is_history(record.detected_time, self._learned.get(group.name))
            if (self._telling and not past) or self.book.has_told(group.name, record.number):
                self.book.follow(group.name, record)
        self._count_fault(group)
        if failure := group.failure:
            group.failure = None
            self._losses.note(
                "failed", group.name, f"its group failed: {failure!r}; it learns afresh"
            )
            self.unsaved.add(group.name)
            self._end_orphans(group.name)

    def _count_fault(self, group: WatchedGroup) -> None:
        (self._faulty.add if group.open else self._faulty.discard)(group.name)

    def _drop(self, name: str) -> None:
        for table in (self.by_name, self.touched, self._waiting, self._learned, self._rounds):
            table.pop(name, None)
        self._faulty.discard(name)
        self.unsaved.add(name)

    def _end_orphans(self, name: str) -> None:
        """An incident that no core follows any more would keep its alert open for ever."""
        group, page = self.by_name.get(name), self.book.page(name)
        followed = {page.numbers.get(str(own)) for own in (group.open if group else ())}
        for number in self.book.open.get(name, {}).keys() - followed - page.outages:
            self.book.end(name, number, "settled", "No longer followed, as its group began afresh")
        if not (group and group.core):
            page.numbers.clear()
