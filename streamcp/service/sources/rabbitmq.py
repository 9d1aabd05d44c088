"""RabbitMQ: a durable queue, whose messages are acknowledged once they are on disk."""

import re
import time
from typing import Any

import pika
from pika.exceptions import ChannelClosedByBroker

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.address import TLS_OPTIONS
from streamcp.service.sources.base import Connection, Sender, Source, binary_header, text

_NOT_FOUND = 404
_PERSISTENT = pika.BasicProperties(content_type="application/json", delivery_mode=2)


class _Client(Connection):
    options = ("vhost", "exchange", "routing_key", "prefetch", *TLS_OPTIONS)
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
        self._connection = pika.BlockingConnection(self._parameters)
        self._channel = self._connection.channel()
        try:
            # A queue that exists keeps its own arguments, such as being a quorum queue.
            self._channel.queue_declare(self._queue, passive=True)
        except ChannelClosedByBroker as error:
            if error.reply_code != _NOT_FOUND:
                raise
            self._channel = self._connection.channel()
            self._channel.queue_declare(self._queue, durable=True)
        if self._exchange:
            self._channel.queue_bind(self._queue, self._exchange, self._routing_key)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None and connection.is_open:
            connection.close()


class RabbitSource(_Client, Source):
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
        self._channel.basic_qos(prefetch_count=self._prefetch)
        self._channel.basic_consume(self._queue, self._receive)

    def _receive(self, _: Any, delivery: Any, properties: Any, body: bytes) -> None:
        key, header = delivery.routing_key, binary_header(properties.headers)
        topic = text(key) if isinstance(key, bytes) else key or self._queue
        self._received.append(Message(topic, body, time.time_ns(), header=header))
        self.receipt = delivery.delivery_tag

    def read(self, timeout: float) -> list[Message]:
        self._connection.process_data_events(timeout)
        if not self._channel.is_open or not self._channel.consumer_tags:
            raise ConnectionError("the broker ended the subscription")
        received, self._received = self._received, []
        return received

    def acknowledge(self, receipt: int) -> None:
        self._channel.basic_ack(receipt, multiple=True)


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
