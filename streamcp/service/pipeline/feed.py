"""Keeps one source connected, and passes on what it reads."""

import threading
import time
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

from streamcp.formats.payloads.decode import introduce
from streamcp.formats.payloads.message import Message
from streamcp.service.losses import Losses
from streamcp.service.pipeline.intake import BATCH_BYTES, Delivery, Intake, Origin
from streamcp.service.pipeline.reading import is_slow_to_read, read
from streamcp.service.sources.base import Ended, Source

_IDLE_WAIT = 0.2
# A broker that allows few messages in flight sends no more until they are acknowledged.
_ACKNOWLEDGING_WAIT = 0.002
# Backing off further would lose samples where no broker keeps them.
_HASTY_WAIT = 0.5
# At a stop: how long to read from a sender that goes on, and from one with a backlog.
_DRAIN_SECONDS, _BACKLOG_SECONDS = 1.0, 10.0


class Feed:
    """The only user of its source, because broker clients are seldom safe across threads.

    Attributes:
        finished: Set once it will put nothing more into the intake.
    """

    def __init__(self, source: Source, origin: Origin, intake: Intake, losses: Losses) -> None:
        self._losses = losses
        self.source, self.origin, self._intake = source, origin, intake
        origin.interval = getattr(source, "interval", origin.interval)
        origin.is_counter = getattr(source, "is_counter", origin.is_counter)
        self.finished = threading.Event()
        self._stopping, self._settled = threading.Event(), threading.Event()
        self._connected = False
        self._position = source.position
        self._stored: deque[Any] = deque()
        self._unacknowledged = self._passed = 0

    def connect(self) -> None:
        self.source.open()
        self._connected = True
        # Receipts are good for one connection only: late ones go to the old queue.
        self._stored, self._unacknowledged = deque(), 0
        self.origin.link.worked()

    def stop(self) -> None:
        self._stopping.set()

    def settle(self) -> None:
        """Nothing more will be stored, so wait for nothing more to acknowledge."""
        self._settled.set()

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                if not self._connected:
                    self.connect()
                self._acknowledge()
                wait = _ACKNOWLEDGING_WAIT if self._unacknowledged else _IDLE_WAIT
                self._pass_on(self.source.read(wait))
            except Ended:
                break
            except Exception as error:  # Each client has errors of its own, and none is fatal.
                if self._connected and self.source.forgets:
                    reason = "the connection broke, and nothing keeps what is sent meanwhile"
                    self._losses.note("unread", self.origin.link.name, reason)
                self._disconnect()
                wait = self.origin.link.failed(error)
                self._stopping.wait(min(wait, _HASTY_WAIT) if self.source.forgets else wait)
        with suppress(Exception):
            self._drain()
        self.finished.set()
        self._disconnect()

    def _drain(self) -> None:
        """Take what would be lost by closing, and acknowledge all that gets stored."""
        began = time.monotonic()
        while self._connected and self.source.forgets and (messages := self.source.read(0.2)):
            self._pass_on(messages)
            backlog = self._intake.size > BATCH_BYTES // 16
            if time.monotonic() - began > (_BACKLOG_SECONDS if backlog else _DRAIN_SECONDS):
                break
        self.finished.set()
        while self._connected and self._unacknowledged:
            is_last = self._settled.wait(0.01)
            self._acknowledge()
            if is_last:
                break

    def _pass_on(self, messages: list[Message]) -> None:
        position, receipt = self.source.position, self.source.take_receipt()
        moved, self._position = position != self._position, position
        if not (messages or moved or receipt is not None):
            return
        if dtype := self.source.dtype:
            for message in messages:
                message.header = message.header or {"dtype": dtype}
        if columns := self.source.columns:
            for message in messages:
                message.columns = columns
        introduce(messages, self.source.senders)
        delivery = Delivery(self.origin, messages, position if moved else None)
        delivery.history = getattr(self.source, "learning", False)
        if any(map(is_slow_to_read, messages)):
            # What a message means can depend on those before it.
            while self.origin.messages < self._passed and not self._intake.closed:
                time.sleep(0.005)
            by_labels = self.origin.template is not None
            delivery.read = [read(message, by_labels=by_labels) for message in messages]
        self._passed += len(messages)
        if receipt is not None:
            delivery.acknowledge = partial(self._stored.append, receipt)
            self._unacknowledged += 1
        self._intake.put(delivery)

    def _acknowledge(self) -> None:
        while self._stored:
            self.source.acknowledge(self._stored.popleft())
            self._unacknowledged -= 1

    def _disconnect(self) -> None:
        self._connected = False
        with suppress(Exception):
            self.source.close()
