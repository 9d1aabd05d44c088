"""Changes, incidents, detectors, the journal and positions, in SQLite."""

import json
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamcp import __version__
from streamcp.change import Event
from streamcp.errors import InputError
from streamcp.incident import IncidentEvent
from streamcp.service.losses import Losses
from streamcp.service.storage import schema
from streamcp.service.storage.archive import Archive
from streamcp.service.storage.batch import HISTORY_OF, Batch, Checkpoint, Reject
from streamcp.service.storage.history import Stored
from streamcp.service.storage.ledger import Ledger, Wanted
from streamcp.service.storage.salvage import is_sound, salvage

MESSAGE_FORMAT = 1
KEPT_REJECTS = 1000
_HISTORY_IN_MEMORY = 10**8
_KEPT_IN_MEMORY = _KEPT_NOTICES = 100_000
# A record holds its changes, so it is several times the size of one.
_CHANGES_PER_INCIDENT, _LEAST_INCIDENTS = 10, 1000


class Store:
    """The store in a folder, or in memory without one. Any thread may use it.

    Attributes:
        id: New whenever `seq` starts again.
        ledgers: The records of each kind: "changes", "incidents" and "status".
        last_changes: Each stream's latest `seq`, and the nanosecond at which it was stored.
        is_muted: Asked of each record's streams and `group` as it is stored, to mark it.
        written_by: The release that last opened the folder.
        losses: What this run has lost, beginning with any damage that it found here.
    """

    def __init__(
        self, folder: Path | None, keep_changes: int = 1_000_000, history_limit: int = 10**9
    ) -> None:
        self.folder, self.losses = folder, Losses()
        self._keep = keep_changes if folder else min(keep_changes, _KEPT_IN_MEMORY)
        limit = history_limit if folder else min(history_limit, _HISTORY_IN_MEMORY)
        self.archive = Archive(self._read, limit)
        self.is_muted: Callable[..., bool] = lambda *_, **__: False
        self._writing = threading.RLock()
        self._reading = threading.RLock() if folder else self._writing
        try:
            with ExitStack() as opened:
                self._open(opened)
                self._opened = opened.pop_all()
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"the state folder {folder} can't be used: {error}") from None

    def _open(self, opened: ExitStack) -> None:
        path = self.folder / schema.DATABASE if self.folder else ":memory:"
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            opened.enter_context(closing(schema.lock(self.folder)))
            self._mend(self.folder / schema.DATABASE)
        self._writer = self._reader = opened.enter_context(closing(schema.connect(path)))
        schema.prepare(self._writer, str(path))
        if self.folder:
            self._reader = opened.enter_context(closing(schema.connect(path)))
        facts = dict(self._read("SELECT name, value FROM facts"))
        self.id: str = facts["store_id"]
        self.written_by: str = facts.get("written_by", __version__)
        incidents = max(self._keep // _CHANGES_PER_INCIDENT, _LEAST_INCIDENTS)
        self.ledgers = {
            "changes": Ledger("changes", self.id, self._read, self._keep),
            "incidents": Ledger("incidents", self.id, self._read, incidents),
            "status": Ledger("notices", self.id, self._read, _KEPT_NOTICES),
        }
        self.last_changes: dict[str, tuple[int, int]] = {
            stream: (seq, stored)
            for stream, seq, stored in self._read("SELECT * FROM last_changes")
        }

    def _mend(self, path: Path) -> None:
        with closing(schema.connect(path)) as database:
            schema.prepare(database, str(path))
            if is_sound(database):
                return
        self.losses.note("damaged", str(path), f"it was damaged and is rebuilt; {salvage(path)}")

    @property
    def seq(self) -> int:
        """The latest change's number."""
        return self.ledgers["changes"].seq

    @property
    def oldest_seq(self) -> int:
        return self.ledgers["changes"].oldest_seq

    @property
    def incident_seq(self) -> int:
        return self.ledgers["incidents"].seq

    def close(self) -> None:
        with self._writing, self._reading:
            self._opened.close()

    def held(self) -> AbstractContextManager[object]:
        """Nothing is stored meanwhile."""
        return self._writing

    def add_events(self, events: Iterable[Event]) -> None:
        """Number and store events, leaving out those that are stored already."""
        with self._writing:
            unique = {event.id: event for event in events}.values()
            known = "SELECT 1 FROM changes WHERE id = ?"
            self.commit([Batch(events=[e for e in unique if not self._read(known, e.id)])])

    def commit(self, batches: Sequence[Batch]) -> None:
        """Store all of the batches, or raise `sqlite3.Error` and store nothing."""
        with self._writing:
            events = [event for batch in batches for event in batch.events]
            incidents = [record for batch in batches for record in batch.incidents]
            notices = [notice for batch in batches for notice in batch.notices]
            counts = len(events), len(incidents), len(notices)
            added = zip(self.ledgers.values(), counts, strict=True)
            reached = {ledger: ledger.seq + count for ledger, count in added if count}
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                for batch in batches:
                    self._write(batch)
                latest = self._number(events)
                self._number_incidents(incidents)
                self._number_notices(notices)
                if deposits := [deposit for batch in batches for deposit in batch.deposits]:
                    self.archive.write(self._writer, deposits)
                for ledger, seq in reached.items():
                    prune = f"DELETE FROM {ledger.table} WHERE seq <= ?"
                    self._writer.execute(prune, [seq - ledger.keep])
                self._writer.execute("COMMIT")
            except sqlite3.Error:
                self._writer.rollback()
                # On a full disk, folding the write-ahead log in may free just enough room.
                with suppress(sqlite3.Error):
                    self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                raise
            for batch in batches:
                for name in batch.forgotten:
                    self.last_changes.pop(name, None)
            for deposit in deposits:
                deposit.stored = True
            self.last_changes |= latest
            for ledger, seq in reached.items():
                ledger.seq, ledger.oldest_seq = seq, max(ledger.oldest_seq, seq - ledger.keep + 1)

    def _write(self, batch: Batch) -> None:
        run, run_many = self._writer.execute, self._writer.executemany
        if batch.obsolete:
            run("DELETE FROM journal WHERE batch <= ?", [batch.obsolete])
        for entry in batch.entries:
            run("INSERT INTO journal VALUES (?, ?)", [entry.number, entry.sealed()])
        for number, parcel in batch.parcels.items():
            if parcel:
                run("REPLACE INTO backlog VALUES (?, ?)", [number, parcel.sealed()])
            else:
                run("DELETE FROM backlog WHERE number = ?", [number])
        if batch.checkpoints:
            run_many("REPLACE INTO streams VALUES (?, ?, ?, ?, ?)", batch.checkpoints)
        for name, saved in batch.groups.items():
            if saved:
                run("REPLACE INTO groups VALUES (?, ?, ?)", [name, *saved])
            else:
                run("DELETE FROM groups WHERE name = ?", [name])
        run_many("REPLACE INTO pages VALUES (?, ?)", batch.pages.items())
        for owner, position in batch.positions.items():
            run("REPLACE INTO positions VALUES (?, ?)", [owner, json.dumps(position)])
        for name in batch.forgotten:
            run("DELETE FROM streams WHERE name = ?", [name])
            run("DELETE FROM tapes WHERE stream = ?", [name])
            run("DELETE FROM positions WHERE owner = ?", [HISTORY_OF + name])
            run("DELETE FROM last_changes WHERE stream = ?", [name])
        if batch.rejects:
            run_many("INSERT INTO rejects VALUES (NULL, ?, ?, ?, ?, ?)", batch.rejects)
            run("DELETE FROM rejects WHERE number <= last_insert_rowid() - ?", [KEPT_REJECTS])

    def _number(self, events: list[Event]) -> dict[str, tuple[int, int]]:
        latest: dict[str, tuple[int, int]] = {}
        for seq, event in enumerate(events, self.seq + 1):
            last = latest.get(event.stream) or self.last_changes.get(event.stream)
            previous = last[0] if last else None
            text = self._text(
                replace(event, seq=seq, previous_seq=previous).to_dict(), [event.stream]
            )
            row = [seq, event.stream, event.id, text]
            self._writer.execute("INSERT INTO changes VALUES (?, ?, ?, ?)", row)
            latest[event.stream] = seq, time.time_ns()
        for stream, last in latest.items():
            self._writer.execute("REPLACE INTO last_changes VALUES (?, ?, ?)", [stream, *last])
        return latest

    def _number_incidents(self, records: list[IncidentEvent]) -> None:
        run = self._writer.execute
        for seq, record in enumerate(records, self.incident_seq + 1):
            text = self._text(replace(record, seq=seq).to_dict(), record.streams, record.group)
            row = [seq, record.group, record.number, record.id, text]
            run("INSERT INTO incidents VALUES (?, ?, ?, ?, ?)", row)
            run("DELETE FROM open_incidents WHERE stream = ? AND number = ?", row[1:3])
            if record.state in ("opened", "updated"):
                run("REPLACE INTO open_incidents VALUES (?, ?, ?, ?, ?)", row)

    def _number_notices(self, notices: list[dict[str, Any]]) -> None:
        for seq, notice in enumerate(notices, self.ledgers["status"].seq + 1):
            text = self._text(notice, [notice["stream"]])
            row = [seq, notice["stream"], text]
            self._writer.execute("INSERT INTO notices VALUES (?, ?, ?)", row)

    def _text(self, record: dict[str, Any], streams: Sequence[str], group: str = "") -> str:
        mark = {"muted": True} if self.is_muted(streams, group=group) else {}
        whole = {**record, "store_id": self.id, "v": MESSAGE_FORMAT, **mark}
        return json.dumps(whole, allow_nan=False)

    def changes(
        self, since: int, limit: int = 1000, stream: str | None = None, store_id: str | None = None
    ) -> list[Stored]:
        """The changes after `since`, oldest first. Raises `Gone` rather than pass over any."""
        return self.ledgers["changes"].after(since, limit, Wanted(stream), store_id)

    def latest_changes(self, count: int, stream: str | None = None) -> list[Stored]:
        return self.ledgers["changes"].latest(count, Wanted(stream))

    def incidents(self, since: int, limit: int = 1000) -> list[Stored]:
        """The records of incidents after `since`, as `changes` gives changes."""
        return self.ledgers["incidents"].after(since, limit)

    def open_incidents(self, wanted: Wanted | None = None) -> list[Stored]:
        """The latest record of each open incident, oldest first, even if it was pruned."""
        condition, values = (wanted or Wanted()).condition()
        query = f"SELECT seq, stream, json FROM open_incidents r WHERE {condition} ORDER BY seq"
        return [Stored(*row) for row in self._read(query, *values)]

    def count_open(self) -> dict[str, int]:
        """How many incidents are open, in each group that has any."""
        return dict(self._read("SELECT stream, count(*) FROM open_incidents GROUP BY stream"))

    def incident_of(self, record_id: str) -> tuple[str, int] | None:
        """The group and number of the incident that has a record with this id."""
        for table in ("incidents", "open_incidents"):
            for row in self._read(f"SELECT stream, number FROM {table} WHERE id = ?", record_id):
                return row[0], row[1]
        return None

    def last_number(self, group: str) -> int:
        query = "SELECT max(number) FROM incidents WHERE stream = ?"
        return int(self._read(query, group)[0][0] or 0)

    def pages(self) -> list[tuple[str, str]]:
        return self._read("SELECT CAST(name AS TEXT), json FROM pages")

    def keep_position(self, owner: str, position: Any) -> None:
        """Store any JSON for `position` to give. A sink's owners begin with "sink "."""
        self.commit([Batch(positions={owner: position})])

    def position(self, owner: str) -> Any:
        rows = self._read("SELECT position FROM positions WHERE owner = ?", owner)
        try:
            return json.loads(rows[0][0]) if rows else None
        except (ValueError, TypeError):
            self.losses.note("damaged", owner, "its position is damaged, so it starts as a new one")
            return None

    def rejects(self) -> list[Reject]:
        query = "SELECT time, source, topic, reason, payload FROM rejects ORDER BY number"
        return [Reject(*row) for row in self._read(query)]

    def count_rejects(self) -> int:
        return int(
            self._read("SELECT coalesce(max(number) - min(number) + 1, 0) FROM rejects")[0][0]
        )

    def checkpoints(self) -> Iterator[Checkpoint]:
        """For the start, before other threads use the store. So are the next three."""
        columns = "CAST(name AS TEXT), CAST(batch AS INTEGER), settings, activity, detector"
        return map(Checkpoint._make, self._reader.execute(f"SELECT {columns} FROM streams"))

    def groups(self) -> Iterator[tuple[str, int, bytes]]:
        columns = "CAST(name AS TEXT), CAST(batch AS INTEGER), state"
        return self._reader.execute(f"SELECT {columns} FROM groups")

    def journal(self) -> Iterator[tuple[int, bytes]]:
        return self._reader.execute("SELECT batch, entry FROM journal ORDER BY batch")

    def backlog(self) -> Iterator[tuple[int, bytes]]:
        return self._reader.execute("SELECT number, entry FROM backlog ORDER BY number")

    def sign(self) -> None:
        """Record that this release writes the detectors from now on."""
        if self._read("SELECT value FROM facts WHERE name = 'written_by'") != [(__version__,)]:
            with self._writing:
                self._writer.execute("REPLACE INTO facts VALUES ('written_by', ?)", [__version__])

    def _read(self, query: str, *values: Any) -> list[Any]:
        with self._reading:
            return self._reader.execute(query, values).fetchall()
