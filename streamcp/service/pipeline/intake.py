"""The queue between the sources and the detectors. When it is full, the sources wait."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from streamcp.formats.payloads.message import Message
from streamcp.formats.payloads.naming import Template
from streamcp.service.link import Link
from streamcp.service.pipeline.reading import Read

BATCH_BYTES = _CAPACITY = 16 * 2**20
# About what a message's objects take beside its payload.
_OVERHEAD = 500


@dataclass(eq=False)
class Origin:
    """A source, as the rest of the service sees it.

    Attributes:
        owner: The name under which its position is stored.
        messages: How many have been sorted into streams.
        interval: The seconds between a stream's live messages, if the source knows them.
        valued: The second since 1970 at which it last brought a usable value.
        resumed: The monotonic time at which it came back from an outage.
    """

    link: Link
    owner: str
    template: Template | None = None
    messages: int = 0
    rejected: int = 0
    interval: float = 0.0
    is_counter: Callable[[str], bool] = lambda _: False
    valued: float = 0.0
    resumed: float = -math.inf


@dataclass(slots=True)
class Delivery:
    """Messages from one read, with the source's position after them if that moved.

    Attributes:
        read: What each message holds, if the source's thread has read them already.
        history: They are to be learned from in silence.
    """

    origin: Origin
    messages: list[Message]
    position: Any = None
    acknowledge: Callable[[], None] | None = None
    read: list[Read] | None = None
    history: bool = False
    size: int = field(init=False)

    def __post_init__(self) -> None:
        sizes = [len(message.payload) + len(message.topic) for message in self.messages]
        self.size = sum(sizes) + _OVERHEAD * (len(sizes) + 1)


class Intake:
    def __init__(self) -> None:
        self.size = 0
        self.closed = False
        self._deliveries: deque[Delivery] = deque()
        self._changed = threading.Condition()

    def put(self, delivery: Delivery) -> None:
        """Wait for room. Once the intake is closed, nothing is taken, and nothing acknowledged."""
        with self._changed:
            self._changed.wait_for(lambda: self.size < _CAPACITY or self.closed)
            if not self.closed:
                self._deliveries.append(delivery)
                self.size += delivery.size
                self._changed.notify_all()

    def take(self, timeout: float, limit: float) -> list[Delivery]:
        """What is waiting, up to about `limit` bytes. So batches grow with the load."""
        with self._changed:
            self._changed.wait_for(lambda: self._deliveries or self.closed, timeout)
            taken: list[Delivery] = []
            leave = self.size - limit
            while self._deliveries and self.size > leave:
                taken.append(self._deliveries.popleft())
                self.size -= taken[-1].size
            self._changed.notify_all()
            return taken

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()
