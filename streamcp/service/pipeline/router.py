"""Sorts a batch of messages into blocks for named streams."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, zip_longest

import numpy as np

from streamcp.block import Block, Floats, Times
from streamcp.errors import InputError
from streamcp.formats.payloads.decode import decode
from streamcp.formats.payloads.message import MAX_NAME_LENGTH, Message, Moment, Record, check_length
from streamcp.formats.payloads.naming import stream_name
from streamcp.formats.payloads.senml import Ago
from streamcp.service.log import Throttle
from streamcp.service.pipeline.intake import Delivery, Origin
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage.batch import Reject
from streamcp.service.storage.journal import all_at
from streamcp.service.storage.store import KEPT_REJECTS

_KEPT_BYTES = 512
_MOST_KEY_PARTS = 5
_MOST_GATHERED = 16  # A block costs a detector more than gathering this many samples does.
# Which clock a run of single samples is on: arrival, dates or relative seconds.
_Clock = type[None] | type[int] | type[float]


class Pile:
    """One stream's samples in a batch. Single ones and short runs are gathered into blocks."""

    __slots__ = ("_blocks", "_clock", "_times", "_values", "origin", "stream")

    def __init__(self, stream: WatchedStream, origin: Origin) -> None:
        self.stream, self.origin = stream, origin
        self._blocks: list[Block] = []
        self._values: list[float] = []
        self._times: list[Moment] = []
        self._clock: _Clock = type(None)

    def add_sample(self, value: float, time: Moment | None, arrival: int) -> None:
        if isinstance(time, Ago):
            arrival = min(arrival + round(time * 1e9), 2**63 - 1)
            time = None
        if type(time) is not self._clock:
            self._close_run()
            self._clock = type(time)
        self._values.append(value)
        self._times.append(arrival if time is None else time)

    def add_block(self, values: Floats, record: Record, arrival: int) -> None:
        times, is_arrival = _block_times(record, len(values), arrival)
        plain = times is record.time and record.rate is None and record.first_index is None
        if plain and 0 < len(values) <= _MOST_GATHERED:
            if (clock := int if times.dtype.kind == "M" else float) is not self._clock:
                self._close_run()
                self._clock = clock
            self._values += values.tolist()
            self._times += times.tolist()
            return
        self._close_run()
        name = self.stream.name
        self._blocks.append(Block(name, values, times, record.rate, record.first_index, is_arrival))

    def blocks(self) -> list[Block]:
        self._close_run()
        return self._blocks

    def _close_run(self) -> None:
        if self._values:
            times = np.array(self._times, np.float64 if self._clock is float else "M8[ns]")
            arrival = self._clock is type(None)
            values = np.array(self._values)
            self._blocks.append(Block(self.stream.name, values, times, arrival=arrival))
            self._values, self._times = [], []


def _block_times(record: Record, count: int, arrival: int) -> tuple[Times, bool]:
    """The samples' times, and whether they are mere labels as arrival times are."""
    first, rate = record.time, record.rate
    if isinstance(first, np.ndarray):
        return first, False
    if first is None:
        return all_at(arrival, count), True
    if rate is None:
        # One time for many samples says nothing of their spacing.
        return all_at(first, count) if isinstance(first, int) else np.full(count, first), count > 1
    if isinstance(first, float):
        return first + np.arange(count) / rate, False
    if max(first, 0) + count / rate * 1e9 >= 2**63:
        raise InputError("at this rate the samples' times run past the year 2261")
    return (first + np.rint(np.arange(count) * (1e9 / rate)).astype(np.int64)).view("M8[ns]"), False


def _unsplit(record: Record) -> Iterator[Record]:
    """The record as it was read before some parts of its key were known to tell senders apart."""
    parts = record.key.split("/", _MOST_KEY_PARTS - 1) if record.key else []
    for count in range(len(parts)):
        for known in combinations(parts, count):
            yield replace(record, key="/".join(known))


class Router:
    """Rejects what it can't use, and keeps the reasons for the store.

    Args:
        streams: The streams that exist.
        admit: Makes a stream, gives None for one that isn't selected, or raises `InputError`.
        excluded: Whether a name is unwanted. Nobody is told of bad messages on such a topic.
    """

    def __init__(
        self,
        streams: dict[str, WatchedStream],
        admit: Callable[[str, Origin], WatchedStream | None],
        excluded: Callable[[str], bool],
    ) -> None:
        self._streams, self._admit, self._excluded = streams, admit, excluded
        self._rejects: list[Reject] = []
        self._superseded: list[WatchedStream] = []
        self.throttle = Throttle("messages were rejected; /api/rejects has the latest")

    def sort(self, deliveries: list[Delivery]) -> list[Pile]:
        piles: dict[str, Pile] = {}
        for delivery in deliveries:
            origin = delivery.origin
            for message, read in zip_longest(delivery.messages, delivery.read or ()):
                try:
                    self._route(message, read.replay() if read else decode(message), origin, piles)
                except InputError as error:
                    topic = message.topic[:MAX_NAME_LENGTH]
                    if not (self._excluded(topic) or self._excluded(f"{topic}/")):
                        self.reject(origin, topic, str(error), message.payload)
                except Exception as error:  # A broker would deliver the same message for ever.
                    self.reject(origin, message.topic, f"unreadable: {error!r}", message.payload)
            origin.messages += len(delivery.messages)
        return list(piles.values())

    def _route(
        self, message: Message, records: Iterable[Record], origin: Origin, piles: dict[str, Pile]
    ) -> None:
        name_of = origin.template or stream_name
        record, numeric, refusal = None, False, None
        for record in records:
            for field, value in record.fields.items():
                name = check_length(name_of(message, record, field))
                if value is not None:
                    numeric = True
                elif name in self._streams:
                    value, numeric = math.nan, True
                else:
                    continue
                if (pile := piles.get(name)) is None:
                    try:
                        stream = self._streams.get(name) or self._admit(name, origin)
                    except InputError as error:
                        stream, refusal = None, error  # The message's other fields carry on.
                    if stream is None:
                        continue
                    pile = piles[name] = Pile(stream, origin)
                    if not stream.routed and message.senders and message.senders.splitting:
                        self._supersede(name, message, record, field, origin)
                    stream.routed = True
                if type(value) is float and record.rate is None and record.first_index is None:
                    pile.add_sample(value, record.time, message.arrival)  # type: ignore[arg-type]
                else:
                    values = value if isinstance(value, np.ndarray) else np.array([value])
                    pile.add_block(values, record, message.arrival)
        if refusal or (record and not numeric):
            raise refusal or InputError("the message has no numeric field")

    def _supersede(
        self, name: str, message: Message, record: Record, field: str, origin: Origin
    ) -> None:
        for earlier in _unsplit(record):
            with suppress(InputError):  # A template may need a part of the key.
                former = (origin.template or stream_name)(message, earlier, field)
                if former != name and former in self._streams:
                    self._superseded.append(self._streams[former])

    def take_superseded(self) -> list[WatchedStream]:
        """The streams whose samples have gone to other names, since their topic split."""
        taken, self._superseded = self._superseded, []
        return taken

    def reject(self, origin: Origin, topic: str, reason: str, payload: bytes = b"") -> None:
        origin.rejected += 1
        topic, reason = _storable(topic), _storable(reason)
        where = f" on {topic[:80]!r}" if topic else ""
        self.throttle.say(f"{origin.link.name}: rejected a message{where}: {reason}")
        if len(self._rejects) < KEPT_REJECTS:
            kept = payload[:_KEPT_BYTES]
            self._rejects.append(Reject(time.time_ns(), origin.link.name, topic, reason, kept))

    def take_rejects(self) -> list[Reject]:
        taken, self._rejects = self._rejects, []
        return taken


def _storable(text: str) -> str:
    return text[:_KEPT_BYTES].encode(errors="replace").decode()
