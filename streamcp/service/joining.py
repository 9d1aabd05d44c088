"""A stream's like blocks as one, since each call to its detector has a cost."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from streamcp.block import Block
from streamcp.service.journal import Step

# Copying a longer block would cost more than the call that it saves.
_LONGEST_PART = 16_384


def runs(steps: Iterable[Step]) -> Iterator[list[Any]]:
    """The steps in order, as lists of blocks that can be joined, or of one step."""
    for kind, run in groupby(steps, _kind):
        if kind is None:
            yield from ([step] for step in run)
        else:
            yield list(run)


def joined(blocks: list[Block]) -> Block:
    first = blocks[0]
    values = np.concatenate([block.values for block in blocks])
    times: list[Any] = [block.times for block in blocks if block.times is not None]
    all_times = np.concatenate(times) if times else None
    return Block(first.stream, values, all_times, first.rate, arrival=first.arrival)


def _kind(step: Step) -> tuple[object, ...] | None:
    if type(step) is not Block or step.first_index is not None or len(step.values) > _LONGEST_PART:
        return None
    return None if step.times is None else step.times.dtype.kind, step.rate, step.arrival
