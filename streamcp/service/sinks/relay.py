"""Sends the store's changes to one sink, at the sink's own pace."""

import sqlite3
import threading
import time
from contextlib import suppress

import orjson

from streamcp.service.link import Link
from streamcp.service.log import Throttle, log
from streamcp.service.sinks.base import Doubted, Refused, Sink
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.history import MAX_LIMIT, Gone, Stored
from streamcp.service.storage.store import Store

_PAGE = 100
_TRIES_AFTER_REFUSAL = 5
_STUCK_SECONDS = 3.0


class Relay:
    """Every change reaches the sink in order and at least once. A new sink starts from now.

    Attributes:
        seq: The last change that the sink took.
        skipped: Changes that it refused, or that were pruned before it took them.
    """

    def __init__(self, sink: Sink, store: Store) -> None:
        self._sink, self._store = sink, store
        self.link = Link(sink.name, up=True)
        self.skipped = self._refusals = 0
        saved = store.position(sink.owner)
        self._saved = saved if type(saved) is int else None
        self._barred: set[str] = set()
        self._sent_early: set[int] = set()
        self.seq = store.seq if self._saved is None else self._saved
        self._news, self._stopping = threading.Event(), threading.Event()
        self._moved_at = time.monotonic()
        self._abandoned = False
        self._throttle = Throttle(f"changes were refused by {sink.name}")
        self._save()

    @property
    def behind(self) -> int:
        return self._store.seq - self.seq

    def wake(self) -> None:
        self._news.set()

    def stop(self) -> None:
        """End once the sink has caught up, or at its next failure."""
        self._stopping.set()
        self._moved_at = time.monotonic()
        self.wake()

    def is_last_chance(self) -> bool:
        """Whether the sink is still taking changes that no later run could give it."""
        return not self._store.folder and time.monotonic() - self._moved_at < _STUCK_SECONDS

    def abandon(self) -> None:
        self._abandoned = True
        self._save()
        if self.behind:
            fate = "gets them after the restart" if self._store.folder else "loses them"
            log.warning("%s is %d change(s) behind, and %s", self.link.name, self.behind, fate)

    def run(self) -> None:
        while not self._abandoned and (self.behind or not self._stopping.is_set()):
            last_try = self._stopping.is_set()
            try:
                self._news.clear()
                self._send_page()
                self._sink.tend()
                if not self.behind and not self._stopping.is_set():
                    self._news.wait(1)
            except Exception as error:  # Each client has errors of its own, and none is fatal.
                self._close()
                if last_try:
                    return
                self._stopping.wait(self.link.failed(error))
            self._throttle.sum_up(time.monotonic())
        self._close()

    def _send_page(self) -> None:
        try:
            changes = self._store.changes(self.seq, _PAGE)
        except Gone as gone:
            log.error("%s has missed changes for good: %s", self.link.name, gone)
            self.skipped += max(0, gone.oldest_seq - 1 - self.seq)
            self.seq = gone.oldest_seq - 1
            return
        try:
            for change in changes:
                self._send(change)
                self.seq, self._refusals, self._moved_at = change.seq, 0, time.monotonic()
                self.link.worked()
        finally:
            self._save()

    def _send(self, change: Stored) -> None:
        if change.seq in self._sent_early:
            return self._sent_early.remove(change.seq)
        try:
            orjson.loads(change.json)
        except ValueError:
            return self._skip(change, "it is damaged in the store")
        try:
            self._sink.send(change)
        except (Refused, Doubted) as refusal:
            if change.stream not in self._barred or isinstance(refusal, Refused):
                self._refusals += 1
                if self._refusals < _TRIES_AFTER_REFUSAL:
                    raise
                if isinstance(refusal, Doubted):
                    if not self._takes_another(change):
                        raise
                    self._barred.add(change.stream)
                    return self._send(change)  # It may have been put right just now.
            return self._skip(change, refusal)
        return self._barred.discard(change.stream)

    def _takes_another(self, change: Stored) -> bool:
        """Whether the fault is this stream's, which only another stream's change can show."""
        later = self._store.changes(change.seq, MAX_LIMIT)
        firsts = {other.stream: other for other in reversed(later)}
        others = [other for other in firsts.values() if other.stream != change.stream]
        for other in sorted(others)[:_PAGE]:
            with suppress(Refused, Doubted):
                if other.seq not in self._sent_early:
                    self._sink.send(other)
                    self._sent_early.add(other.seq)
                return True
        return False

    def _skip(self, change: Stored, reason: object) -> None:
        self.skipped += 1
        self._throttle.say(f"{self.link.name} never got change {change.seq}: {reason}")

    def _save(self) -> None:
        if (seq := self.seq) != self._saved:
            # The writer reports a full disk. All it costs here is repeats after a crash.
            with suppress(sqlite3.Error):
                self._store.commit([Batch(positions={self._sink.owner: seq})])
                self._saved = seq

    def _close(self) -> None:
        with suppress(Exception):
            self._sink.close()
