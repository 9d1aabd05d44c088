"""The journal's entries: what the detectors were given, in order.

An entry is the length of an index as four bytes, the index as JSON, and the blocks' arrays. The
index has `[stream, clock]` for a tick and `[stream, count, times, rate, first_index, arrival]`
for a block. There `times` is null, the nanosecond that all the samples share, or the dtype of an
array that follows the values. A note is `[group, action, details]`.
Last comes a CRC-32 of it all, which entries of format 1 lack.
"""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcp.block import Block, Times

_DATES, _SECONDS = "<M8[ns]", "<f8"
_DATE = np.dtype(_DATES)
# An entry is copied twice with every other thread stopped, so it should fit the processor's cache.
_ENTRY_BYTES = 2**18


class Tick(NamedTuple):
    """The clock of a quiet stream has reached this nanosecond."""

    stream: str
    clock: int


Step = Block | Tick


class Note(NamedTuple):
    """What a group was told to do, beside taking its streams' blocks."""

    group: str
    action: str
    details: Sequence[Any]


class Entry(NamedTuple):
    """Its `parts` are joined only as it is written, while the detectors go on to the next batch."""

    number: int
    parts: list[Any]
    size: int
    streams: list[str]

    def sealed(self) -> bytes:
        checksum = 0
        for part in self.parts:
            checksum = zlib.crc32(part, checksum)
        return b"".join([*self.parts, checksum.to_bytes(4, "little")])


def entries(steps: Iterable[Step | Note], first: int, *, whole: bool = False) -> Iterator[Entry]:
    """The steps as entries numbered from `first`, or as one if they are to stay `whole`."""
    waiting = iter(steps)
    for number in itertools.count(first):
        index: list[tuple[Any, ...]] = []
        arrays: list[NDArray[Any]] = []
        size = 0
        for step in waiting:
            item, own = _encoded(step) if isinstance(step, Block) else (tuple(step), [])
            index.append(item)
            arrays += own
            size += sum(array.nbytes for array in own)
            if size >= _ENTRY_BYTES and not whole:
                break
        if not index:
            return
        head = orjson.dumps(index)
        parts = [len(head).to_bytes(4, "little"), head, *arrays]
        streams = [item[0] for item in index if len(item) != len(Note._fields)]
        yield Entry(number, parts, 4 + len(head) + size, streams)


def _encoded(block: Block) -> tuple[tuple[Any, ...], list[NDArray[Any]]]:
    arrays: list[NDArray[Any]] = [np.ascontiguousarray(block.values, "<f8")]
    times: str | int | None = None
    if block.times is not None:
        times = _DATES if block.times.dtype.kind == "M" else _SECONDS
        if times == _DATES and block.times.strides == (0,) and len(block.times):
            times = block.times.view(np.int64).item(0)
        else:
            arrays.append(np.ascontiguousarray(block.times, times).view("<i8"))
    item = block.stream, len(block.values), times, block.rate, block.first_index, block.arrival
    return item, arrays


def decode(entry: bytes) -> list[Step | Note]:
    """Raises `ValueError` or `TypeError` if it is damaged."""
    steps: list[Step | Note] = []
    at = 4 + int.from_bytes(entry[:4], "little")
    for item in orjson.loads(entry[4:at]):
        if len(item) <= len(Note._fields):
            steps.append(Tick(*item) if len(item) == len(Tick._fields) else Note(*item))
            continue
        stream, count, times, rate, first_index, arrival = item
        values = np.frombuffer(entry, "<f8", count, at).copy()
        at += values.nbytes
        if isinstance(times, str):
            times = np.frombuffer(entry, times, count, at).copy()
            at += times.nbytes
        elif times is not None:
            times = all_at(times, count)
        steps.append(Block(stream, values, times, rate, first_index, arrival))
    if entry[at:] not in (b"", zlib.crc32(memoryview(entry)[:at]).to_bytes(4, "little")):
        raise ValueError("its checksum doesn't match")
    return steps


def all_at(nanosecond: int, count: int) -> Times:
    """One time for many samples, in the room of one."""
    return np.ndarray((count,), _DATE, nanosecond.to_bytes(8, "little", signed=True), 0, (0,))
