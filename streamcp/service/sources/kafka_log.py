"""Tells whether a Kafka partition is still the log that was being read.

An offset alone can't: a topic that was made anew, or cut back by a failover, uses it again.
"""

import time
import zlib
from bisect import bisect_left
from typing import Any, NamedTuple

from confluent_kafka import TopicPartition

_PEEK_SECONDS = 10
Partition = tuple[str, int]


class Mark(NamedTuple):
    """Enough to know a record again."""

    offset: int
    time: int
    checksum: int

    @classmethod
    def of(cls, record: Any) -> "Mark":
        return cls(record.offset(), record.timestamp()[1], zlib.crc32(record.value() or b""))


def rewritten(consumer: Any, marks: dict[Partition, Mark]) -> set[Partition]:
    """The partitions that have another record in a mark's place, which must be within the log.

    A record that was compacted away proves nothing.
    """
    found = _peek(consumer, {partition: mark.offset for partition, mark in marks.items()})
    return {p for p, now in found.items() if now.offset == marks[p].offset and now != marks[p]}


def parting(consumer: Any, partition: Partition, offsets: range, last: Mark) -> int:
    """Where a log that was cut back goes its own way: what was written since is newer."""

    def is_newer(offset: int) -> bool:
        found = _peek(consumer, {partition: offset}).get(partition)
        return found is None or found.time > last.time

    return offsets.start + bisect_left(offsets, True, key=is_newer)


def _peek(consumer: Any, offsets: dict[Partition, int]) -> dict[Partition, Mark]:
    """The first record from each offset on. The consumer is one for this alone."""
    waiting, found, deadline = set(offsets), {}, time.monotonic() + _PEEK_SECONDS
    consumer.incremental_assign(
        [TopicPartition(*partition, at) for partition, at in offsets.items()]
    )
    while waiting:
        if time.monotonic() > deadline:
            raise ConnectionError("the records at the stored offsets can't be fetched")
        record = consumer.poll(0.1)
        if record is not None and (partition := (record.topic(), record.partition())) in waiting:
            waiting.remove(partition)
            consumer.incremental_unassign([TopicPartition(*partition)])
            if not record.error():
                found[partition] = Mark.of(record)
    return found
