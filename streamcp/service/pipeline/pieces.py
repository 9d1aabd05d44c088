"""A stream's blocks as pieces of about equal work.

Each call to a detector has a cost, so small blocks are joined. No call can be interrupted, so
large ones are cut.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamcp.block import Block
from streamcp.engine.api import grid
from streamcp.service.storage.journal import Step

# Samples and slots. Even with a change every few dozen of them, a piece takes under a second.
PIECE = 10_240


def take_piece(steps: deque[Step], every: float | None, *, calm: bool) -> list[Any]:
    """Remove a tick, or blocks that can be joined, from the front: more if the stream is calm."""
    run: list[Any] = [steps.popleft()]
    if not isinstance(run[0], Block):
        return run
    size, longest = len(run[0].values), 3 * PIECE if calm and not every else PIECE
    kind = _kind(run[0]) if steps and size <= PIECE else None
    while kind and steps and isinstance(step := steps[0], Block) and _kind(step) == kind:
        if size + len(step.values) > longest:
            break
        size += len(step.values)
        run.append(steps.popleft())
    room = _fitting(joined(run), every) if every and size > 2 else PIECE
    if len(run[0].values) > room:
        steps.extendleft([*run[:0:-1], part(run[0], room, None)])
        return [part(run[0], 0, room)]
    while every and size > room:
        size -= len(run[-1].values)
        steps.appendleft(run.pop())
    return run


def joined(blocks: list[Block]) -> Block:
    first = blocks[0]
    if len(blocks) == 1:
        return first
    values = np.concatenate([block.values for block in blocks])
    times: list[Any] = [block.times for block in blocks if block.times is not None]
    all_times = np.concatenate(times) if times else None
    return Block(first.stream, values, all_times, first.rate, arrival=first.arrival)


def cut(block: Block) -> Iterator[Block]:
    for at in range(0, len(block.values) or 1, PIECE):
        yield part(block, at, at + PIECE)


def _fitting(block: Block, every: float) -> int:
    """How many of its samples make a piece, with the slots of the grid between them."""
    if block.times is None:
        return PIECE
    times = block.times[:PIECE]
    seconds = times.view(np.int64) / 1e9 if times.dtype.kind == "M" else times.astype(float)
    with np.errstate(invalid="ignore", over="ignore"):
        slots = np.minimum(np.abs(np.diff(seconds)) / every, grid.LONGEST_FILL)
    # The first leap is always taken whole, so that every piece makes headway.
    work = np.cumsum(np.fmax(slots[1:], 1))
    return min(2 + int(np.searchsorted(work, PIECE, "right")), PIECE)


def part(block: Block, start: int, stop: int | None) -> Block:
    return replace(
        block,
        values=block.values[start:stop],
        times=None if block.times is None else block.times[start:stop],
        first_index=None if block.first_index is None else block.first_index + start,
    )


def _kind(block: Block) -> tuple[object, ...] | None:
    if block.first_index is not None:
        return None
    return None if block.times is None else block.times.dtype.kind, block.rate, block.arrival
