"""Stores batches, and only then publishes their events and acknowledges their messages."""

import math
import queue
import sqlite3
import time
from collections.abc import Callable

from streamcp.service.link import Link
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.store import Store
from streamcp.service.zeromq.publisher import Publisher

# Detection runs this many batches ahead of the disk, and then waits, as do the sources in turn.
_BATCHES_AHEAD = 4
_PATIENCE_AT_EXIT = 2.0


class Writer:
    """Works beside the runner, and takes all the batches that are waiting in one transaction.

    Attributes:
        link: Whether the disk takes writes.
        listeners: Called when there are new records in the store.
        failure: Why it gave up. After that it stores and acknowledges nothing.
    """

    def __init__(self, store: Store, publisher: Publisher) -> None:
        self._store, self._publisher = store, publisher
        self._batches: queue.Queue[Batch | None] = queue.Queue(_BATCHES_AHEAD)
        self._give_up_at = math.inf
        self.link = Link(f"the store in {store.folder or 'memory'}", up=True)
        self.listeners: list[Callable[[], None]] = []
        self.failure: Exception | None = None

    def put(self, batch: Batch | None) -> None:
        """Queue a batch, or None after the last one."""
        while self.failure is None:
            try:
                return self._batches.put(batch, timeout=0.1)
            except queue.Full:
                continue
        return None

    def hurry(self) -> None:
        """The service is stopping, so don't wait long for a disk that is full."""
        self._give_up_at = time.monotonic() + _PATIENCE_AT_EXIT

    def run(self) -> None:
        try:
            ended = False
            while not ended:
                group = [self._batches.get()]
                group += [self._batches.get() for _ in range(self._batches.qsize())]
                batches = [batch for batch in group if batch is not None]
                ended = len(batches) < len(group)
                if any(batch.needs_storing for batch in batches):
                    self._commit(batches)
                self._release(batches)
        except Exception as error:
            self.failure = error
            raise

    def _commit(self, batches: list[Batch]) -> None:
        while True:
            try:
                self._store.commit(batches)
                return self.link.worked()
            except sqlite3.Error as error:
                cause = str(error) if "full" in str(error) else f"{error} (is the disk full?)"
                if time.monotonic() > self._give_up_at:
                    raise OSError(
                        f"can't write to {self.link.name}: {cause}; "
                        "what was not stored was not acknowledged"
                    ) from None
                trouble = OSError(f"{cause}; nothing is acknowledged until it can be written")
                time.sleep(min(self.link.failed(trouble), 1))

    def _release(self, batches: list[Batch]) -> None:
        if any(batch.events or batch.incidents or batch.notices for batch in batches):
            self._publisher.publish()
            for listener in self.listeners:
                listener()
        for batch in batches:
            for acknowledge in batch.acknowledgements:
                acknowledge()
