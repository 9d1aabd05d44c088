"""The journal's entries: what the detectors were given in one batch.

An entry is the length of an index as four bytes, the index as JSON, and the blocks' arrays. The
index has `[stream, clock]` for a tick and `[stream, count, times, rate, first_index, arrival]`
for a block. There `times` is null, the nanosecond that all the samples share, or the dtype of an
array that follows the values.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import orjson

from streamcp.block import Block, Times

_DATES, _SECONDS = "<M8[ns]", "<f8"


class Tick(NamedTuple):
    """The clock of a quiet stream has reached this nanosecond."""

    stream: str
    clock: int


Step = Block | Tick


def encode(steps: Iterable[Step]) -> bytes:
    index: list[tuple[Any, ...]] = []
    arrays: list[Any] = []
    for step in steps:
        if isinstance(step, Tick):
            index.append(tuple(step))
            continue
        arrays.append(np.ascontiguousarray(step.values, "<f8"))
        times: str | int | None = None
        if step.times is not None:
            times = _DATES if step.times.dtype.kind == "M" else _SECONDS
            if times == _DATES and step.times.strides == (0,):
                times = step.times.view(np.int64).item(0)
            else:
                arrays.append(step.times.astype(times, copy=False).tobytes())
        count = len(step.values)
        index.append((step.stream, count, times, step.rate, step.first_index, step.arrival))
    head = orjson.dumps(index)
    return b"".join([len(head).to_bytes(4, "little"), head, *arrays])


def decode(entry: bytes) -> Iterator[Step]:
    at = 4 + int.from_bytes(entry[:4], "little")
    for item in orjson.loads(entry[4:at]):
        if len(item) == 2:
            yield Tick(*item)
            continue
        stream, count, times, rate, first_index, arrival = item
        values = np.frombuffer(entry, "<f8", count, at).copy()
        at += values.nbytes
        if isinstance(times, str):
            times = np.frombuffer(entry, times, count, at).copy()
            at += times.nbytes
        elif times is not None:
            times = all_at(times, count)
        yield Block(stream, values, times, rate, first_index, arrival)


def all_at(nanosecond: int, count: int) -> Times:
    """One time for many samples, in the room of one."""
    return np.ndarray((count,), "M8[ns]", np.array([nanosecond]), strides=(0,))


def joined(steps: Iterable[Step]) -> Iterator[Step]:
    """One stream's steps, with each run of like blocks as one, since each call has a cost."""
    for kind, run in groupby(steps, _kind):
        blocks = list(run)
        first = blocks[0]
        if kind is None or len(blocks) == 1 or isinstance(first, Tick):
            yield from blocks
            continue
        parts = [block for block in blocks if isinstance(block, Block)]
        times: list[Any] = [block.times for block in parts if block.times is not None]
        yield Block(
            first.stream,
            np.concatenate([block.values for block in parts]),
            np.concatenate(times) if times else None,
            first.rate,
            arrival=first.arrival,
        )


def _kind(step: Step) -> tuple[object, ...] | None:
    if isinstance(step, Tick) or step.first_index is not None or len(step.values) > 2048:
        return None
    return None if step.times is None else step.times.dtype.kind, step.rate, step.arrival
