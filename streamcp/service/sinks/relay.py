"""Sends the store's records to one sink, at the sink's own pace."""

import sqlite3
import threading
import time
from contextlib import suppress
from typing import Any

from streamcp.service.link import Link
from streamcp.service.log import Throttle, explain, log
from streamcp.service.mutes import Mutes
from streamcp.service.sinks.base import Doubted, Refused, Sink
from streamcp.service.sinks.outbox import Outbox, PairingOutbox
from streamcp.service.sinks.record import NOUNS, Record
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.history import MAX_LIMIT
from streamcp.service.storage.store import Store

_TURN = 100
_TRIES_AFTER_REFUSAL = 5
_STUCK_SECONDS = 3.0


class Relay:
    """Every record that the sink wants reaches it at least once, and each kind in order."""

    def __init__(self, sink: Sink, store: Store, mutes: Mutes | None = None) -> None:
        self._sink, self._store = sink, store
        self.link = Link(sink.name, up=True)
        self._memory_owner = f"{sink.owner} (memory)"
        sink.memory.update(store.position(self._memory_owner) or {})
        self._saved: dict[str, Any] = {self._memory_owner: dict(sink.memory)}
        self._outboxes: dict[str, Outbox] = {}
        # What pages goes first.
        for kind in sorted(sink.wishes.send, key=lambda kind: kind == "changes"):
            owner = sink.owner if kind == "changes" else f"{sink.owner} ({kind})"
            self._saved[owner] = saved = store.position(owner)
            outbox = Outbox if kind == "changes" else PairingOutbox
            self._outboxes[owner] = outbox(sink, store, kind, mutes, saved)
        for key in [key for key in sink.memory if not key.startswith(sink.wishes.send)]:
            del sink.memory[key]  # Nothing would ever end it.
        self._refused = 0
        self._refusals = dict.fromkeys(sink.wishes.send, 0)
        self._barred: set[str] = set()
        self._news, self._stopping = threading.Event(), threading.Event()
        self._moved_at = time.monotonic()
        self._abandoned = False
        self._throttle = Throttle(f"records were refused by {sink.name}")
        self._save()

    @property
    def behind(self) -> int:
        return sum(outbox.unread + len(outbox.due) for outbox in self._outboxes.values())

    @property
    def skipped(self) -> int:
        """Records that the sink refused, or that were pruned before it took them."""
        return self._refused + sum(outbox.missed for outbox in self._outboxes.values())

    def wake(self) -> None:
        self._news.set()

    def stop(self) -> None:
        """End once the sink has caught up, or at its next failure."""
        self._stopping.set()
        self._moved_at = time.monotonic()
        self.wake()

    def is_last_chance(self) -> bool:
        """Whether the sink is still taking records that no later run could give it."""
        return not self._store.folder and time.monotonic() - self._moved_at < _STUCK_SECONDS

    def abandon(self) -> None:
        self._abandoned = True
        if self.behind:
            fate = "gets them after the restart" if self._store.folder else "loses them"
            log.warning("%s is %d record(s) behind, and %s", self.link.name, self.behind, fate)

    def run(self) -> None:
        while not self._abandoned and (self.behind or not self._stopping.is_set()):
            last_try = self._stopping.is_set()
            try:
                self._news.clear()
                moved = sum(map(self._take_turn, self._outboxes.values()))
                self._sink.tend()
                if not self.behind:
                    self.link.worked()
                if not moved and not self._stopping.is_set():
                    self._news.wait(1)
            except Exception as error:  # Each client has errors of its own, and none is fatal.
                self._close()
                if last_try:
                    return
                self._stopping.wait(self.link.failed(error))
            self._throttle.sum_up(time.monotonic())
        self._close()

    def _take_turn(self, outbox: Outbox) -> int:
        """Send some of what is due, and say how many."""
        moved, saved_at = 0, time.monotonic()
        try:
            outbox.fill(self._sink.gathers)
            while outbox.due and moved < _TURN and not self._abandoned:
                if not (count := self._send(outbox)):
                    break
                for _ in range(count):
                    outbox.due.popleft()
                moved += count
                self._refusals[outbox.kind], self._moved_at = 0, time.monotonic()
                self.link.worked()
                if self._moved_at - saved_at > 0.1:  # A slow sink's turn is long.
                    self._save()
                    saved_at = time.monotonic()
        finally:
            self._save()
        return moved

    def _send(self, outbox: Outbox) -> int:
        record = outbox.due[0]
        try:
            count = self._sink.offer(outbox.due, hurry=self._stopping.is_set())
        except (Refused, Doubted) as refusal:
            if record.stream not in self._barred or isinstance(refusal, Refused):
                self._refusals[outbox.kind] += 1
                if self._refusals[outbox.kind] < _TRIES_AFTER_REFUSAL:
                    raise
                if isinstance(refusal, Doubted):
                    if not self._takes_another(outbox):
                        raise
                    self._barred.add(record.stream)
                    return self._send(outbox)  # It may have been put right just now.
            self._skip(record, refusal)
            return 1
        self._barred.discard(record.stream)
        return count

    def _takes_another(self, outbox: Outbox) -> bool:
        """Whether the fault is the first record's stream's, which only another's can show."""
        outbox.fill(MAX_LIMIT)
        firsts = {other.stream: other for other in reversed(outbox.due)}
        for other in sorted(firsts.values(), key=lambda other: other.seq)[: _TURN + 1]:
            if other is not outbox.due[0]:
                with suppress(Refused, Doubted):
                    self._sink.send(other)
                    outbox.due.remove(other)
                    return True
        return False

    def _skip(self, record: Record, refusal: Exception) -> None:
        self._refused += 1
        if record.ends:
            self._sink.memory.pop(record.key, None)
        what = f"{NOUNS[record.kind]} {record.seq}"
        self._throttle.say(f"{self.link.name} never got {what}: {explain(refusal)}")

    def _save(self) -> None:
        now = {owner: outbox.position for owner, outbox in self._outboxes.items()}
        now[self._memory_owner] = dict(self._sink.memory)
        if moved := {owner: at for owner, at in now.items() if at != self._saved[owner]}:
            # The writer reports a full disk. All it costs here is repeats after a crash.
            with suppress(sqlite3.Error):
                self._store.commit([Batch(positions=moved)])
                self._saved = now

    def _close(self) -> None:
        with suppress(Exception):
            self._sink.close()
