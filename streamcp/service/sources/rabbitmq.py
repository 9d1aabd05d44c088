"""RabbitMQ: a durable queue, whose messages are acknowledged once they are on disk."""

import re
import struct
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pika
from pika.exceptions import (
    ChannelClosedByBroker,
    ConnectionClosedByBroker,
    InvalidFieldTypeException,
)

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.address import TLS_OPTIONS
from streamcp.service.sources.base import Connection, Sender, binary_header, text
from streamcp.service.sources.keeping import KeepingSource

_NOT_FOUND, _PRECONDITION_FAILED = 404, 406
_OFFSET = "x-stream-offset"
# The broker's own records take a few of a stream's offsets.
_LONGEST_SKIP = 16
_PERSISTENT = pika.BasicProperties(content_type="application/json", delivery_mode=2)


class _TolerantProperties(pika.BasicProperties):
    """A header that pika can't read, such as a time in milliseconds, would end the connection.

    The broker would then send the same message first, for ever.
    """

    def decode(self, *encoded: Any) -> Any:
        with suppress(ValueError, OverflowError, OSError, struct.error, InvalidFieldTypeException):
            super().decode(*encoded)
        return self


pika.spec.props[pika.BasicProperties.INDEX] = _TolerantProperties


class _Client(Connection):
    options = ("vhost", "exchange", "routing_key", "prefetch", "from", *TLS_OPTIONS)
    _connection: Any = None

    def check(self) -> None:
        address, secure = self.address, self.address.scheme == "amqps"
        # AMQP's own URLs have the virtual host first.
        vhost, _, self._queue = self.required_topic("a queue").rpartition("/")
        self._exchange = address.options.get("exchange", "")
        self._routing_key = address.options.get("routing_key", "#")
        host, port = address.server(5671 if secure else 5672)
        tls = address.tls(secure)
        self._parameters = pika.ConnectionParameters(
            host,
            port,
            address.options.get("vhost") or vhost or "/",
            pika.PlainCredentials(address.user or "guest", address.password or "guest"),
            ssl_options=pika.SSLOptions(tls, host) if tls else None,
            socket_timeout=5,
            blocked_connection_timeout=60,
        )

    def open(self) -> None:
        self._connect()
        try:
            # A queue that exists keeps its own arguments, such as being a quorum queue.
            self._channel.queue_declare(self._queue, passive=True)
        except ChannelClosedByBroker as error:
            if error.reply_code != _NOT_FOUND:
                raise
            self._connect()
            self._channel.queue_declare(self._queue, durable=True)
        if self._exchange:
            self._channel.queue_bind(self._queue, self._exchange, self._routing_key)

    def _connect(self) -> None:
        """Also after a refusal, which pika would raise once more on the same connection."""
        self.close()
        self._connection = pika.BlockingConnection(self._parameters)
        self._channel = self._connection.channel()

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None and connection.is_open:
            # pika hands back unread messages, to which a stream queue answers by hanging up.
            with suppress(ConnectionClosedByBroker):
                connection.close()


class RabbitSource(_Client, KeepingSource):
    """A stream queue keeps no place for its readers, so there the position is where to go on.

    That is the next offset, or until a message has come the second at which it began to listen.
    """

    _is_stream = True  # Only by refusing an offset does a queue show that it is not.

    def check(self) -> None:
        super().check()
        prefetch = self.address.options.get("prefetch", "500")
        if not prefetch.isdecimal() or not 1 <= int(prefetch) <= 65_535:
            raise UsageError(f"{self.address}: prefetch must be a number from 1 to 65535")
        self._prefetch = int(prefetch)

    def open(self) -> None:
        super().open()
        self._received: list[Message] = []
        self.receipt = None
        self._place = self.position or self._first_place()
        try:
            self._consume({_OFFSET: _start(self._place)} if self._is_stream else None)
        except ChannelClosedByBroker as error:
            if error.reply_code != _PRECONDITION_FAILED or not self._is_stream:
                raise
            self._is_stream = False
            self._connect()
            self._consume(None)
        self.position = self._place if self._is_stream else None

    def _first_place(self) -> dict[str, int]:
        # Without a stored place, the start would repeat what an earlier run has had.
        start = self.start or ("start" if self.store_id and not self.heard_before else "end")
        return {"since": int(time.time()) if start == "end" else 0}

    def _consume(self, arguments: dict[str, Any] | None) -> None:
        self._channel.basic_qos(prefetch_count=self._prefetch)
        self._channel.basic_consume(self._queue, self._receive, arguments=arguments)

    def _receive(self, _: Any, delivery: Any, properties: Any, body: bytes) -> None:
        key, header = delivery.routing_key, binary_header(properties.headers)
        topic = text(key) if isinstance(key, bytes) else key or self._queue
        self._received.append(Message(topic, body, time.time_ns(), header=header))
        self.receipt = delivery.delivery_tag
        if self._is_stream:
            self._follow((properties.headers or {}).get(_OFFSET, self._place.get("offset")))

    def _follow(self, offset: Any) -> None:
        if not isinstance(offset, int):
            return
        skipped = offset - self._place.get("offset", offset)
        if skipped > _LONGEST_SKIP:
            self.lost(f"about {skipped:,} messages expired from the stream unread", skipped)
        elif skipped < 0:
            self.lost("the stream was made anew, and its first messages may be unread")
        self._place = {"offset": int(offset) + 1}

    def read(self, timeout: float) -> list[Message]:
        self._connection.process_data_events(timeout)
        if not self._channel.is_open or not self._channel.consumer_tags:
            raise ConnectionError("the broker ended the subscription")
        self.position = self._place if self._is_stream else None
        received, self._received = self._received, []
        return received

    def acknowledge(self, receipt: int) -> None:
        self._channel.basic_ack(receipt, multiple=True)


def _start(place: dict[str, int]) -> Any:
    if "offset" in place:
        return place["offset"]
    return datetime.fromtimestamp(place["since"], UTC) if place["since"] else "first"


class RabbitSender(_Client, Sender):
    def open(self) -> None:
        super().open()
        # A transaction is confirmed as a whole, where this client's confirms go one by one.
        self._channel.tx_select()

    def send(self, stream: str, payload: bytes) -> None:
        word = re.sub(r"[^\w-]", "_", stream)[:50]
        key = re.sub("[#*]", word, self._routing_key) if self._exchange else self._queue
        self._channel.basic_publish(self._exchange, key, payload, _PERSISTENT)

    def settle(self) -> None:
        self._channel.tx_commit()
