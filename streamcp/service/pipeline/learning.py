"""Where each stream's history ends. Nobody is told of what was found before that."""

import math

import numpy as np

from streamcp.block import Block
from streamcp.change import Time
from streamcp.samples import as_time
from streamcp.service.pipeline.pieces import part
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage.batch import HISTORY_OF, Batch


def learn(stream: WatchedStream, blocks: list[Block], batch: Batch) -> list[Block]:
    """Give the samples of history that are later than all that the stream has had."""
    blocks = _after(
        max(stream.learned or -math.inf, stream.activity.clock or -math.inf), stream, blocks
    )
    if ends := [int(dates.max()) for block in blocks if len(dates := _dates(block))]:
        stream.learned = batch.positions[HISTORY_OF + stream.name] = max(ends)
    return blocks


def carry_on(stream: WatchedStream, blocks: list[Block]) -> list[Block]:
    """Give live samples, less those at their start that the history has covered."""
    if stream.learned is None or (stream.activity.clock or 0) > stream.learned:
        return blocks
    return _after(stream.learned, stream, blocks)


def is_history(moment: Time, learned: int | None) -> bool:
    return learned is not None and as_time(moment)[0] <= learned // 1000 / 1e6


def _after(end: float, stream: WatchedStream, blocks: list[Block]) -> list[Block]:
    kept: list[Block] = []
    for block in blocks:
        dates = _dates(block)
        if (
            covered := 0
            if kept
            else int(np.searchsorted(np.maximum.accumulate(dates), end, "right"))
        ):
            reason = (
                f"{covered:,} sample(s) were no later than what it has learned, and were dropped"
            )
            stream.losses.note("late", stream.name, reason, covered)
        if covered < len(block.values):
            kept.append(part(block, covered, None) if covered else block)
    return kept


def _dates(block: Block) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
    """Empty for a block on the sender's own clock, or with only its arrival."""
    if block.times is None or block.arrival or block.times.dtype.kind != "M":
        return np.empty(0, np.int64)
    return block.times.view(np.int64)
