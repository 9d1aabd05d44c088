"""Kafka. The service reads every partition itself, from the offsets in its own store."""

import time
from contextlib import closing, suppress
from typing import Any

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.address import TLS_OPTIONS, host_and_port
from streamcp.service.log import Throttle
from streamcp.service.sources.base import (
    READ_MESSAGES,
    Connection,
    Sender,
    binary_header,
    text,
)
from streamcp.service.sources.kafka_log import Mark, Partition, parting, rewritten
from streamcp.service.sources.keeping import KeepingSource

_TIMEOUT = 5
_LOOK_EVERY = 5
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_TLS_SETTINGS = ("ssl.ca.location", "ssl.certificate.location", "ssl.key.location")
_FATAL = (KafkaError._ALL_BROKERS_DOWN, KafkaError._AUTO_OFFSET_RESET)
# No partition can have this name.
_MARKS = "marks"
_PEEKING = {"enable.partition.eof": True, "fetch.wait.max.ms": 10}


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


class KafkaSource(_Client, KeepingSource):
    """The position is the next offset of each "topic/partition", and marks to know its log by.

    Those are of the first and the last record read.
    """

    _consumer: Any = None

    def check(self) -> None:
        super().check()
        chosen = self.address.options.get("partitions", "")
        if chosen and not all(number.isdecimal() for number in chosen.split(",")):
            raise UsageError(f"{self.address}: partitions must be numbers, as in 0,1,2")
        self._chosen = {int(number) for number in chosen.split(",") if number}
        self._warnings = Throttle(f"warnings from {self.name}")
        self._uses_group = True
        # The partitions that there were at the very first start. Any other is all new to us.
        self._original: set[Partition] | None = None

    def open(self) -> None:
        self._trouble, self._cause = None, ""
        self._consumer = self._make_consumer({"queued.max.messages.kbytes": 16_384})
        self._assigned: set[Partition] = set()
        self._stored: dict[str, int] = {}
        self._assign_new()

    def _make_consumer(self, more: dict[str, Any]) -> Any:
        # Joining the group would make every restart after a crash wait out the old session.
        return Consumer(
            {
                **self.settings,
                "group.id": self.address.options.get("group", "streamcp"),
                "enable.auto.commit": False,
                "auto.offset.reset": "error",
                "fetch.queue.backoff.ms": 10,
                **more,
            }
        )

    def _assign_new(self) -> None:
        """Begin to read each partition that can be read. The others are tried again later."""
        troubles: list[str] = []
        bounds: dict[Partition, tuple[int, int]] = {}
        for partition, leader in self._partitions(troubles).items():
            if leader < 0:
                troubles.append(f"{_name(partition)} has no leader")
            elif partition not in self._assigned:
                try:
                    asked = TopicPartition(*partition)
                    bounds[partition] = self._consumer.get_watermark_offsets(asked, _TIMEOUT)
                except KafkaException as error:
                    troubles.append(f"{_name(partition)}: {error.args[0].str()}")
        if bounds:
            starts = self._starts(bounds)
            self._consumer.incremental_assign([TopicPartition(*p, at) for p, at in starts.items()])
            self._assigned.update(starts)
        if not self._assigned:
            raise ConnectionError([*troubles, "the topic has none of these partitions"][0])
        self._warnings.sum_up(time.monotonic())
        if troubles:
            self._warnings.say(f"{self.name}: {'; '.join(troubles[:3])}; the rest is being read")
        self._looked_at = time.monotonic()

    def _partitions(self, troubles: list[str]) -> dict[Partition, int]:
        """Each chosen partition's leader, which is -1 if it has none."""
        leaders = {}
        for name in self._topics:
            topic = self._describe(self._consumer, name)
            if topic.error:
                troubles.append(f"the topic {name}: {topic.error.str()}")
            for number, partition in topic.partitions.items():
                if not self._chosen or number in self._chosen:
                    leaders[name, number] = partition.leader
        if self._original is None:
            self._original = set() if self.position else set(leaders)
        return leaders

    def _starts(self, bounds: dict[Partition, tuple[int, int]]) -> dict[Partition, int]:
        """Where to read each partition from, which is put in the position too."""
        position = dict(self.position or {})
        marks = position[_MARKS] = dict(position.get(_MARKS, {}))
        known = {p: [Mark(*m) for m in marks[_name(p)]] for p in bounds if _name(p) in marks}
        cut_back = self._rewritten({p: last for p, (_, last) in known.items()}, bounds)
        made_anew = self._rewritten({p: known[p][0] for p in cut_back}, bounds)
        starts = {}
        for partition, (low, high) in bounds.items():
            name = _name(partition)
            offset = position.get(name)
            if offset is None:
                offset = self._first_offset(partition, low, high)
            elif partition in cut_back - made_anew:
                self.lost(f"{name} was cut back, as by a failover, perhaps with unread messages")
                first, last = known[partition]
                offsets = range(max(low, first.offset), min(high, last.offset + 1))
                with closing(self._make_consumer(_PEEKING)) as consumer:
                    offset = parting(consumer, partition, offsets, last)
                marks[name] = [marks[name][0]] * 2
            elif partition in made_anew or offset > high:
                self.lost(f"{name} was made anew, and is read from its start")
                offset = low
                marks.pop(name, None)
            elif offset < low:
                self.lost(f"{low - offset:,} message(s) of {name} expired unread", low - offset)
            starts[partition] = position[name] = max(offset, low)
        self.position = position
        return starts

    def _rewritten(
        self, marks: dict[Partition, Mark], bounds: dict[Partition, tuple[int, int]]
    ) -> set[Partition]:
        found = {p for p, mark in marks.items() if mark.offset >= bounds[p][1]}
        if held := {p: mark for p, mark in marks.items() if mark.offset in range(*bounds[p])}:
            with closing(self._make_consumer(_PEEKING)) as consumer:
                found |= rewritten(consumer, held)
        return found

    def _first_offset(self, partition: Partition, low: int, high: int) -> int:
        """Where `from` says, else the group's offset, else the start."""
        if partition not in (self._original or ()):
            return low
        if self.start or not self._uses_group:
            return high if self.start == "end" else low
        try:
            [found] = self._consumer.committed([TopicPartition(*partition)], _TIMEOUT)
        except KafkaException as error:
            # Without the right to describe the group, its coordinator is never found.
            if error.args[0].code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                probe = self._consumer.poll(0)
                if not (probe and self._is_about_group(probe.error())):
                    raise
            self._is_about_group(error.args[0])
            return low
        if 0 <= found.offset < low:
            self.lost(f"messages of {_name(partition)} expired unread", low - found.offset)
        return int(found.offset if low <= found.offset <= high else low)

    def _is_about_group(self, error: Any) -> bool:
        """The group is only for show, so a login without rights to it does without."""
        if not error or error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            return False
        if self._uses_group:
            self._warnings.say(f"{self.name}: the login may not use the group, so it goes without")
        self._uses_group = False
        return True

    def read(self, timeout: float) -> list[Message]:
        if time.monotonic() - self._looked_at > _LOOK_EVERY:
            self._commit()
            self._assign_new()
        first = self._consumer.poll(timeout)
        if self._trouble:
            raise ConnectionError(self._cause or self._trouble.str())
        records = [] if first is None else [first, *self._consumer.consume(READ_MESSAGES, 0)]
        messages, firsts, lasts = [], dict[str, Any](), dict[str, Any]()
        for record in records:
            if error := record.error():
                if not self._is_about_group(error):
                    raise ConnectionError(error.str())
                continue
            name = f"{record.topic()}/{record.partition()}"
            firsts.setdefault(name, record)
            lasts[name] = record
            if record.value() is not None:  # Otherwise it is a tombstone.
                messages.append(_message(record))
        if lasts:
            position, marks = dict(self.position), dict(self.position[_MARKS])
            for name, record in lasts.items():
                position[name] = record.offset() + 1
                oldest = marks[name][0] if name in marks else Mark.of(firsts[name])
                marks[name] = [oldest, Mark.of(record)]
            self.position = self.receipt = {**position, _MARKS: marks}
        return messages

    def acknowledge(self, receipt: dict[str, int]) -> None:
        self._stored = receipt

    def _commit(self) -> None:
        """For those who watch the group's lag, and for a service without a state folder."""
        if self._stored and self._uses_group:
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


def _name(partition: Partition) -> str:
    return f"{partition[0]}/{partition[1]}"


def _message(record: Any) -> Message:
    _, milliseconds = record.timestamp()
    arrival = milliseconds * 10**6 if 0 < milliseconds < 9e12 else time.time_ns()
    try:
        header = binary_header(dict(record.headers() or ()))
    except (UnicodeDecodeError, SystemError):  # A header's name isn't UTF-8.
        header = None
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
