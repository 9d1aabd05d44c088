"""Kafka. The service reads every partition itself, from the offsets in its own store."""

import time
from contextlib import suppress
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.address import TLS_OPTIONS, host_and_port
from streamcp.service.log import log
from streamcp.service.sources.base import (
    READ_MESSAGES,
    Connection,
    Sender,
    Source,
    binary_header,
    text,
)

_TIMEOUT = 5
_LOOK_EVERY = 5
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_TLS_SETTINGS = ("ssl.ca.location", "ssl.certificate.location", "ssl.key.location")
_FATAL = (KafkaError._ALL_BROKERS_DOWN, KafkaError._AUTO_OFFSET_RESET)


class _Client(Connection):
    options = ("group", "from", "partitions", "mechanism", *TLS_OPTIONS)
    _trouble: Any = None
    _cause = ""

    def check(self) -> None:
        address, secure = self.address, self.address.scheme == "kafkas"
        self._topics = self.required_topic("a topic").split(",")
        address.tls(secure)
        servers = [host_and_port(host, port or 9092) for host, port in address.servers]
        protocol = ("SASL_" if address.user else "") + ("SSL" if secure else "PLAINTEXT")
        settings = {
            "bootstrap.servers": ",".join(servers),
            "client.id": "streamcp",
            "security.protocol": protocol,
            "sasl.mechanism": address.user
            and (address.choice("mechanism", _MECHANISMS) or "PLAIN"),
            "sasl.username": address.user,
            "sasl.password": address.password,
            **dict(zip(_TLS_SETTINGS, map(address.options.get, TLS_OPTIONS), strict=True)),
        }
        self.settings: dict[str, Any] = {name: value for name, value in settings.items() if value}
        self.settings |= {"error_cb": self._note, "log_level": 0}

    def _note(self, error: Any) -> None:
        if error.code() in _FATAL or error.fatal():
            self._trouble = error
        else:
            self._cause = error.str()

    def _describe(self, client: Any, topic: str) -> Any:
        try:
            return client.list_topics(topic, _TIMEOUT).topics[topic]
        except KafkaException as error:
            with suppress(KafkaException):
                client.poll(0)  # The reason, such as a wrong password, comes by callback.
            raise ConnectionError(self._cause or error.args[0].str()) from None


class KafkaSource(_Client, Source):
    """The position is the next offset of each "topic/partition"."""

    _consumer: Any = None

    def check(self) -> None:
        super().check()
        chosen = self.address.options.get("partitions", "")
        if chosen and not all(number.isdecimal() for number in chosen.split(",")):
            raise UsageError(f"{self.address}: partitions must be numbers, as in 0,1,2")
        self._chosen = {int(number) for number in chosen.split(",") if number}

    def open(self) -> None:
        self._trouble, self._cause = None, ""
        # Joining the group would make every restart after a crash wait out the old session.
        self._consumer = Consumer(
            {
                **self.settings,
                "group.id": self.address.options.get("group", "streamcp"),
                "enable.auto.commit": False,
                "auto.offset.reset": "error",
                "queued.max.messages.kbytes": 16_384,
                "fetch.queue.backoff.ms": 10,
            }
        )
        self._assigned: set[tuple[str, int]] = set()
        self._stored: dict[str, int] = {}
        self._assign_new()

    def _assign_new(self) -> None:
        new = [
            (topic, number)
            for topic, number in self._partitions()
            if (topic, number) not in self._assigned
            and (not self._chosen or number in self._chosen)
        ]
        starts = [TopicPartition(*partition, self._offset(*partition)) for partition in new]
        if starts:
            self._consumer.incremental_assign(starts)
            self._assigned.update(new)
            places = {f"{start.topic}/{start.partition}": start.offset for start in starts}
            self.position = {**(self.position or {}), **places}
        elif not self._assigned:
            raise ConnectionError("the topic has none of these partitions")
        self._looked_at = time.monotonic()

    def _partitions(self) -> list[tuple[str, int]]:
        found = []
        for name in self._topics:
            topic = self._describe(self._consumer, name)
            if topic.error:
                if (
                    len(self._topics) == 1
                    and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
                ):
                    self.start = "start"  # Whatever it holds once it exists is new.
                raise ConnectionError(f"the topic {name}: {topic.error.str()}")
            found += [(name, number) for number in topic.partitions]
        return found

    def _offset(self, topic: str, number: int) -> int:
        """The stored offset, else where `from` says, else the group's, else the start."""
        partition = TopicPartition(topic, number, OFFSET_BEGINNING)
        low, high = self._consumer.get_watermark_offsets(partition, _TIMEOUT)
        offset = (self.position or {}).get(f"{topic}/{number}")
        if offset is None and (self.position or self.start):
            # A partition that was added since has only messages that are new to us.
            return int(high if self.start == "end" and not self.position else low)
        if offset is None:
            offset = self._consumer.committed([partition], _TIMEOUT)[0].offset
        if offset >= 0 and not low <= offset <= high:
            log.warning(
                "%s: partition %d holds offsets %d to %d, not %d; messages may have been lost, "
                "and reading goes on from its start",
                *(self.name, number, low, high, offset),
            )
        return int(offset if low <= offset <= high else low)

    def read(self, timeout: float) -> list[Message]:
        if time.monotonic() - self._looked_at > _LOOK_EVERY:
            self._commit()
            self._assign_new()
        first = self._consumer.poll(timeout)
        if self._trouble:
            raise ConnectionError(self._cause or self._trouble.str())
        records = [] if first is None else [first, *self._consumer.consume(READ_MESSAGES, 0)]
        position, messages = dict(self.position), []
        for record in records:
            if record.error():
                raise ConnectionError(record.error().str())
            position[f"{record.topic()}/{record.partition()}"] = record.offset() + 1
            if record.value() is not None:  # Otherwise it is a tombstone.
                messages.append(_message(record))
        self.position = position
        self.receipt = position if records else None
        return messages

    def acknowledge(self, receipt: dict[str, int]) -> None:
        self._stored = receipt

    def _commit(self) -> None:
        """For those who watch the group's lag, and for a service without a state folder."""
        if self._stored:
            places = ((t, n, self._stored.get(f"{t}/{n}")) for t, n in self._assigned)
            offsets = [TopicPartition(t, n, at) for t, n, at in places if at is not None]
            self._consumer.commit(offsets=offsets, asynchronous=True)
            self._stored = {}

    def close(self) -> None:
        if self._consumer is not None:
            try:
                if not self._trouble:
                    self._commit()
            finally:
                consumer, self._consumer = self._consumer, None
                consumer.close()


def _message(record: Any) -> Message:
    _, milliseconds = record.timestamp()
    arrival = milliseconds * 10**6 if 0 < milliseconds < 9e12 else time.time_ns()
    header = binary_header(dict(record.headers() or ()))
    return Message(record.topic(), record.value(), arrival, text(record.key() or b""), header)


class KafkaSender(_Client, Sender):
    def open(self) -> None:
        ordered = {"enable.idempotence": True, "message.timeout.ms": 30_000}
        self._producer = Producer({**self.settings, **ordered})
        # Only to fail early. A topic that is missing may be created by the first message.
        self._describe(self._producer, self._topics[0])

    def send(self, stream: str, payload: bytes) -> None:
        # The key keeps each stream in one partition, and so in order.
        self._producer.produce(self._topics[0], payload, stream.encode(), on_delivery=self._sent)

    def _sent(self, error: Any, _: Any) -> None:
        self._trouble = self._trouble or error

    def settle(self) -> None:
        self._producer.flush()
        if self._trouble:
            raise ConnectionError(self._trouble.str())

    def close(self) -> None:
        """The producer has nothing to close."""
