"""Sends a recording as its sensors would have, at any multiple of its own pace."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from streamcp.block import Block, Floats
from streamcp.errors import UsageError
from streamcp.service.sources.base import Sender
from streamcp.service.sources.zeromq import ZeroMqSender

# Samples due within this many seconds of each other travel together.
_SLICE_SECONDS = 0.02
# Well within the megabyte that brokers allow by default.
_SAMPLES_A_MESSAGE = 4096
_UNSETTLED_MESSAGES = 100


class Playback:
    """Plays batches of blocks to a sender.

    Args:
        speed: Times the recording's own pace. Infinity sends as fast as the receiver takes it.
        rate: Samples a second, for a recording that has neither times nor a rate.
        longest_pause: The most seconds to wait out at a gap.
    """

    def __init__(
        self, sender: Sender, speed: float, rate: float | None, longest_pause: float = math.inf
    ) -> None:
        self._sender, self._speed, self._rate = sender, speed, rate
        self._longest_pause = longest_pause
        self.samples = self._unsettled = 0
        self.streams: dict[str, int] = {}
        self._reached: float | None = None
        self._due = time.monotonic()

    def play(self, batches: Iterable[list[Block]]) -> None:
        for batch in batches:
            blocks = [block for block in batch if len(block.values)]
            for moment, parts in self._slices(blocks) if blocks else ():
                self._wait_for(moment)
                for part in parts:
                    self._send(part)
            self._settle()

    def _slices(self, blocks: list[Block]) -> Iterator[tuple[float, list[Block]]]:
        """The blocks cut by time, each cut with its moment in the recording."""
        if self._speed == math.inf:
            yield 0.0, blocks
            return
        clocks = [self._seconds(block) for block in blocks]
        starts = [0] * len(blocks)
        while waiting := [c[at] for c, at in zip(clocks, starts, strict=True) if at < len(c)]:
            until = min(waiting) + _SLICE_SECONDS * self._speed
            ends = [int(clock.searchsorted(until, "right")) for clock in clocks]
            cuts = zip(blocks, starts, ends, strict=True)
            yield (
                min(waiting),
                [_cut(block, start, end) for block, start, end in cuts if start < end],
            )
            starts = ends

    def _seconds(self, block: Block) -> Floats:
        """When each sample is due. This never falls, even where the recording's clock does."""
        times = block.times
        if times is None:
            rate = block.rate or self._rate
            if rate is None:
                raise UsageError("the recording has no times: give --rate HZ, or --speed max")
            return (self.streams.get(block.stream, 0) + np.arange(len(block.values))) / rate
        if times.dtype.kind == "M":
            seconds = np.where(np.isnat(times), np.nan, times.view(np.int64) / 1e9)
        else:
            seconds = times.astype(np.float64)
        known = seconds[np.isfinite(seconds)]
        first = known[0] if len(known) else self._reached or 0.0
        steps = np.diff(known, prepend=first).clip(min=0)
        due = np.zeros(len(seconds))
        due[np.isfinite(seconds)] = steps
        return np.asarray(first + due.cumsum())

    def _wait_for(self, moment: float) -> None:
        if self._reached is None:
            self._due = time.monotonic()
        else:
            self._due += min(max(moment - self._reached, 0) / self._speed, self._longest_pause)
        self._reached = moment
        while self._due > time.monotonic():
            self._settle()
            time.sleep(max(0, min(self._due - time.monotonic(), 1)))

    def _send(self, block: Block) -> None:
        for start in range(0, len(block.values), _SAMPLES_A_MESSAGE):
            part = _cut(block, start, start + _SAMPLES_A_MESSAGE)
            given = {"rate": part.rate or self._rate, "first_index": part.first_index}
            extra = {name: value for name, value in given.items() if value is not None}
            if part.times is None and isinstance(self._sender, ZeroMqSender):
                frames = [b"<f8", part.values.astype("<f8").tobytes(), orjson.dumps(extra)]
                self._sender.send_frames(part.stream, frames)
            else:
                self._sender.send(part.stream, orjson.dumps(_record(part) | extra))
            self._unsettled += 1
            if self._unsettled >= _UNSETTLED_MESSAGES:
                self._settle()
        self.samples += len(block.values)
        self.streams[block.stream] = self.streams.get(block.stream, 0) + len(block.values)

    def _settle(self) -> None:
        self._sender.settle()
        self._unsettled = 0


def _cut(block: Block, start: int, end: int) -> Block:
    return replace(
        block,
        values=block.values[start:end],
        times=None if block.times is None else block.times[start:end],
        first_index=None if block.first_index is None else block.first_index + start,
    )


def _record(block: Block) -> dict[str, Any]:
    """JSON with one value and time, or an array of each. NaN is written as null."""
    columns = {"value": block.values.tolist()}
    if block.times is not None and block.times.dtype.kind == "M":
        dates = np.datetime_as_string(block.times.astype("M8[ns]"), timezone="UTC").tolist()
        columns["time"] = [None if d == "NaT" else d.replace(".000000000", "") for d in dates]
    elif block.times is not None:
        columns["time"] = block.times.tolist()
    if len(block.values) == 1:
        return {"stream": block.stream, **{name: column[0] for name, column in columns.items()}}
    return {"stream": block.stream, **columns}
