"""Samples that a batch had no time for. They are stored with it, and worked off in turns."""

import itertools
import time
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamcp.block import Block
from streamcp.service.pipeline.pieces import cut
from streamcp.service.pipeline.watched import Outcome, WatchedStream
from streamcp.service.storage import journal
from streamcp.service.storage.journal import Entry, Step

_CAPACITY = 128 * 2**20
_PARCEL_BYTES = 2**18
# About what a sample takes with its time, and a block's objects beside its samples.
_SAMPLE_BYTES, _BLOCK_BYTES = 16, 300


class _Parcel(NamedTuple):
    """One row of the store. It is small, because each turn writes what is left of one again."""

    number: int
    steps: list[Step]


class Backlog:
    """A stream that is in it takes its later samples through it too, so they stay in order.

    Attributes:
        samples: How many are waiting.
        size: About their bytes.
    """

    def __init__(self) -> None:
        self.samples = self.size = 0
        self._queues: OrderedDict[str, deque[_Parcel]] = OrderedDict()
        self._numbers = itertools.count(1)
        self._changed: dict[int, list[Step]] = {}

    def __bool__(self) -> bool:
        return bool(self._queues)

    def __contains__(self, stream: object) -> bool:
        return stream in self._queues

    @property
    def is_full(self) -> bool:
        return self.size >= _CAPACITY

    def restore(self, number: int, steps: list[Step]) -> None:
        """Take a stored parcel, oldest first. One without steps stays in the store untouched."""
        self._numbers = itertools.count(number + 1)
        if steps:
            self._queues.setdefault(steps[0].stream, deque()).append(_Parcel(number, steps))
            self._count(steps, 1)

    def add(self, steps: Iterable[Step]) -> None:
        size = _PARCEL_BYTES
        for step in steps:
            for piece in cut(step) if isinstance(step, Block) else [step]:
                if size >= _PARCEL_BYTES:
                    parcel, size = _Parcel(next(self._numbers), []), 0
                    self._queues.setdefault(step.stream, deque()).append(parcel)
                    self._changed[parcel.number] = parcel.steps
                parcel.steps.append(piece)
                size += self._count([piece], 1)

    def work(
        self, streams: dict[str, WatchedStream], seconds: float
    ) -> Iterator[tuple[WatchedStream, Outcome]]:
        """Give the streams turns for about this long, going on where the last call stopped."""
        deadline = time.monotonic() + seconds
        while self._queues and time.monotonic() < deadline:
            name, queue = next(iter(self._queues.items()))
            parcel = queue[0]
            outcome = streams[name].process(parcel.steps, deadline)
            self._count(parcel.steps, -1)
            self._count(outcome.left, 1)
            parcel.steps[:] = outcome.left
            self._changed[parcel.number] = parcel.steps
            if not parcel.steps:
                queue.popleft()
            self._queues.move_to_end(name)
            if not queue:
                del self._queues[name]
            yield streams[name], outcome

    def take_changes(self, *, durable: bool) -> dict[int, Entry | None]:
        """The parcels to write since the last call, and None for those to delete."""
        changed, self._changed = self._changed, {}
        return {
            number: next(journal.entries(steps, number, whole=True), None)
            for number, steps in changed.items()
            if durable
        }

    def _count(self, steps: list[Step], sign: int) -> int:
        samples = sum(len(step.values) for step in steps if isinstance(step, Block))
        size = samples * _SAMPLE_BYTES + len(steps) * _BLOCK_BYTES
        self.samples, self.size = self.samples + sign * samples, self.size + sign * size
        return size
