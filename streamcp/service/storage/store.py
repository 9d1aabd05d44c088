"""Changes, detectors, the journal and positions, in SQLite."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamcp import __version__
from streamcp.change import Event
from streamcp.errors import InputError
from streamcp.service.losses import Losses
from streamcp.service.storage import schema
from streamcp.service.storage.batch import Batch, Checkpoint, Reject
from streamcp.service.storage.history import Gone, Stored
from streamcp.service.storage.salvage import is_sound, salvage

MESSAGE_FORMAT = 1
KEPT_REJECTS = 1000
_KEPT_IN_MEMORY = 100_000


class Store:
    """The store in a folder, or in memory without one. Any thread may use it.

    Attributes:
        id: New whenever `seq` starts again.
        seq: The latest change's number.
        oldest_seq: The lowest number that hasn't been pruned.
        last_changes: Each stream's latest `seq`, and the nanosecond at which it was stored.
        written_by: The release that last opened the folder.
        losses: What this run has lost, beginning with any damage that it found here.
    """

    def __init__(self, folder: Path | None, keep_changes: int = 1_000_000) -> None:
        self.folder, self.losses = folder, Losses()
        self._keep = keep_changes if folder else min(keep_changes, _KEPT_IN_MEMORY)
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
        self.seq: int = self._read("SELECT max(seq) FROM changes")[0][0] or 0
        self.oldest_seq: int = self._read("SELECT min(seq) FROM changes")[0][0] or 1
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

    def close(self) -> None:
        with self._writing, self._reading:
            self._opened.close()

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
            seq = self.seq + len(events)
            oldest = max(self.oldest_seq, seq - self._keep + 1)
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                for batch in batches:
                    self._write(batch)
                latest = self._number(events)
                if oldest > self.oldest_seq:
                    self._writer.execute("DELETE FROM changes WHERE seq < ?", [oldest])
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
            self.last_changes |= latest
            self.seq, self.oldest_seq = seq, oldest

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
        for owner, position in batch.positions.items():
            run("REPLACE INTO positions VALUES (?, ?)", [owner, json.dumps(position)])
        for name in batch.forgotten:
            run("DELETE FROM streams WHERE name = ?", [name])
            run("DELETE FROM last_changes WHERE stream = ?", [name])
        if batch.rejects:
            run_many("INSERT INTO rejects VALUES (NULL, ?, ?, ?, ?, ?)", batch.rejects)
            run("DELETE FROM rejects WHERE number <= last_insert_rowid() - ?", [KEPT_REJECTS])

    def _number(self, events: list[Event]) -> dict[str, tuple[int, int]]:
        latest: dict[str, tuple[int, int]] = {}
        for seq, event in enumerate(events, self.seq + 1):
            last = latest.get(event.stream) or self.last_changes.get(event.stream)
            previous = last[0] if last else None
            text = replace(
                event, seq=seq, previous_seq=previous, store_id=self.id, v=MESSAGE_FORMAT
            ).to_json()
            row = [seq, event.stream, event.id, text]
            self._writer.execute("INSERT INTO changes VALUES (?, ?, ?, ?)", row)
            latest[event.stream] = seq, time.time_ns()
        for stream, last in latest.items():
            self._writer.execute("REPLACE INTO last_changes VALUES (?, ?, ?)", [stream, *last])
        return latest

    def changes(
        self, since: int, limit: int = 1000, stream: str | None = None, store_id: str | None = None
    ) -> list[Stored]:
        """The changes after `since`, oldest first. Raises `Gone` rather than pass over any."""
        where = "seq > ? AND seq <= ?" + ("" if stream is None else " AND stream = ?")
        query = f"SELECT seq, stream, json FROM changes WHERE {where} ORDER BY seq LIMIT ?"
        seq = self.seq
        if since > seq or store_id not in (None, self.id):
            raise Gone.other_store(since, self.id, self.oldest_seq, seq)
        rows = self._read(query, since, seq, *([] if stream is None else [stream]), limit)
        # Asked second, so that pruning between the two questions can't go unnoticed.
        oldest = self._read("SELECT min(seq) FROM changes")[0][0] or 1
        if since < oldest - 1:
            raise Gone.pruned(since, self.id, oldest, self.seq)
        return [Stored(*row) for row in rows]

    def latest_changes(self, count: int, stream: str | None = None) -> list[Stored]:
        where = "" if stream is None else "WHERE stream = ?"
        query = f"SELECT seq, stream, json FROM changes {where} ORDER BY seq DESC LIMIT ?"
        rows = self._read(query, *([] if stream is None else [stream]), count)
        return [Stored(*row) for row in reversed(rows)]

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

    def checkpoints(self) -> Iterator[Checkpoint]:
        """For the start, before other threads use the store. So are the next two."""
        columns = "CAST(name AS TEXT), CAST(batch AS INTEGER), settings, activity, detector"
        return map(Checkpoint._make, self._reader.execute(f"SELECT {columns} FROM streams"))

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
