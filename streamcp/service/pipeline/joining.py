"""A stream's like blocks as one, since each call to its detector has a cost."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamcp.block import Block
from streamcp.service.storage.journal import Step

# Samples. A longer block would save little more, and no longer fit the processor's cache.
_LONGEST = 32_768


def runs(steps: Iterable[Step]) -> Iterator[list[Any]]:
    """The steps in order, as lists of blocks that can be joined, or of one step."""
    run: list[Step] = []
    last_kind, total = None, 0
    for step in steps:
        kind, size = _kind(step), len(step.values) if isinstance(step, Block) else 0
        if run and (kind is None or kind != last_kind or total + size > _LONGEST):
            yield run
            run, total = [], 0
        run.append(step)
        last_kind, total = kind, total + size
    if run:
        yield run


def joined(blocks: list[Block]) -> Block:
    first = blocks[0]
    values = np.concatenate([block.values for block in blocks])
    times: list[Any] = [block.times for block in blocks if block.times is not None]
    all_times = np.concatenate(times) if times else None
    return Block(first.stream, values, all_times, first.rate, arrival=first.arrival)


def _kind(step: Step) -> tuple[object, ...] | None:
    if not isinstance(step, Block) or step.first_index is not None:
        return None
    return None if step.times is None else step.times.dtype.kind, step.rate, step.arrival
