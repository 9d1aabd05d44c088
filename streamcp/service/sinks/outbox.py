"""Which of the store's records of one kind are due to one sink."""

from collections import deque
from typing import Any

from streamcp.service.log import log
from streamcp.service.mutes import Mutes
from streamcp.service.sinks.base import Sink
from streamcp.service.sinks.record import NOUNS, Kind, Record
from streamcp.service.storage.history import Gone, Stored
from streamcp.service.storage.store import Store

_PAGE = 500


class Outbox:
    """For changes, each of which is sent or passed over for good. A new one starts from now.

    Attributes:
        due: In order. Whoever sends one removes it.
        missed: How many were damaged, or pruned before they were read.
    """

    def __init__(
        self, sink: Sink, store: Store, kind: Kind, mutes: Mutes | None, saved: Any
    ) -> None:
        self._sink, self._store, self.kind, self._mutes = sink, store, kind, mutes
        self._ledger = store.ledgers[kind]
        self.due: deque[Record] = deque()
        self.missed = 0
        self._seq = self._ledger.seq
        self._resume(saved)

    @property
    def unread(self) -> int:
        return self._ledger.seq - self._seq

    @property
    def position(self) -> Any:
        return self.due[0].seq - 1 if self.due else self._seq

    def fill(self, count: int) -> None:
        """Read on until this many are due, or the store has no more."""
        while len(self.due) < count and self.unread:
            try:
                page = self._ledger.after(self._seq, _PAGE)
            except Gone as gone:
                log.error("%s has missed %s for good: %s", self._sink.name, self.kind, gone)
                self.missed += max(0, gone.oldest_seq - 1 - self._seq)
                self._seq = gone.oldest_seq - 1
                self._start_anew()
                continue
            for stored in page:
                if record := self._read(stored):
                    self._take(record)
                self._seq = stored.seq
            if not page:
                return

    def _resume(self, saved: Any) -> None:
        if type(saved) is int:
            self._seq = min(saved, self._seq)

    def _start_anew(self) -> None:
        """What came before the position is unknown."""

    def _take(self, record: Record) -> None:
        if self._is_wanted(record, just_read=True):
            self.due.append(record)

    def _is_wanted(self, record: Record, *, just_read: bool) -> bool:
        wishes = self._sink.wishes
        if self.kind in wishes.mutable:
            if just_read and record.fields.get("muted"):
                return False
            if self._mutes and self._mutes.covers(record.streams, group=record.group):
                return False
        return wishes.wants(record)

    def _read(self, stored: Stored) -> Record | None:
        try:
            return Record.read(self.kind, stored.seq, stored.json)
        except ValueError:
            self.missed += 1
            what = f"{NOUNS[self.kind]} {stored.seq}"
            log.warning("%s never got %s: it is damaged in the store", self._sink.name, what)
            return None


class PairingOutbox(Outbox):
    """For what begins and ends. An end is sent if its beginning was, whatever is muted by then.

    Records that a mute or a filter stops are held while their incident is open. They follow once
    the mute is over or the incident has grown to pass the filter.
    """

    @property
    def position(self) -> Any:
        return {
            "seq": self._seq,
            "due": [record.seq for record in self.due],
            "held": [record.seq for records in self._held.values() for record in records],
            "told": sorted(self._told),
        }

    def fill(self, count: int) -> None:
        super().fill(count)
        if not self.unread:  # Otherwise what is held may have ended.
            for key, records in list(self._held.items()):
                if self._is_wanted(records[-1], just_read=False):
                    self._release(key)

    def _resume(self, saved: Any) -> None:
        self._held: dict[str, list[Record]] = {}
        self._told: set[str] = set()
        if not isinstance(saved, dict) or saved["seq"] > self._seq:
            return self._start_anew()
        self._seq, self._told = saved["seq"], set(saved["told"])
        self.due.extend(filter(None, map(self._fetch, saved["due"])))
        for record in filter(None, map(self._fetch, saved["held"])):
            self._held.setdefault(record.key, []).append(record)
        return None

    def _start_anew(self) -> None:
        """What is open now is told, and the sink forgets what can no longer be ended."""
        if self.kind != "incidents":
            return
        records = filter(None, map(self._read, self._store.open_incidents()))
        now_open = {record.key: record for record in records}
        self._told &= now_open.keys()
        self._held = {
            key: [record]
            for key, record in now_open.items()
            if key not in self._told and record.seq <= self._seq
        }
        for key in self._sink.memory.keys() - now_open.keys():
            if key.startswith(self.kind):
                del self._sink.memory[key]

    def _take(self, record: Record) -> None:
        key = record.key
        if record.ends:
            self._held.pop(key, None)
            if key in self._told:
                self._told.remove(key)
                self.due.append(record)
        else:
            self._held.setdefault(key, []).append(record)
            if self._is_wanted(record, just_read=True):
                self._release(key)

    def _release(self, key: str) -> None:
        self.due.extend(self._held.pop(key))
        self._told.add(key)

    def _fetch(self, seq: int) -> Record | None:
        try:
            page = self._ledger.after(seq - 1, 1)
        except Gone:
            page = []
        if page and page[0].seq == seq:
            return self._read(page[0])
        self.missed += 1
        return None
