"""MQTT, at QoS 1 with a session that the broker keeps while the service is down."""

import hashlib
import re
import time
from typing import Any

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.mqtt_client import CLIENT_OPTIONS, MqttClient
from streamcp.service.sources.base import READ_BYTES, READ_MESSAGES, Sender, binary_header, text
from streamcp.service.sources.keeping import KeepingSource

_FILTER = re.compile(r"((\+|[^#+/]*)/)*(\+|#|[^#+/]*)")


class MqttSource(KeepingSource):
    """The position says only that it has subscribed before."""

    options = CLIENT_OPTIONS

    def check(self) -> None:
        self._filter = self.address.topic or "#"
        if not _FILTER.fullmatch(self._filter):
            raise UsageError(f"{self.address}: + must be a whole level, and # the whole last one")
        self._client = MqttClient(self.address)

    def open(self) -> None:
        session = self.address.options.get("client_id")
        if self.store_id and not session:
            digest = hashlib.blake2b(f"{self.store_id} {self.owner}".encode(), digest_size=7)
            session = f"streamcp{digest.hexdigest()}"
        self._client.connect(session)
        if (self.position or self.heard_before) and not self._client.resumed:
            self.lost("the broker has no session for us, so what was sent meanwhile is lost")
        self._client.subscribe(self._filter)
        self.position = True

    def read(self, timeout: float) -> list[Message]:
        client, size = self._client, 0
        while len(client.received) < READ_MESSAGES and size < READ_BYTES:
            if not client.pump(0 if client.received else timeout):
                break
            size += len(client.received[-1].payload) if client.received else 0
        received, client.received = client.received, []
        self.receipt = [(message.mid, message.qos) for message in received if message.qos] or None
        # A retained message is the broker's memory of an old sample.
        return [_message(message) for message in received if not message.retain]

    def acknowledge(self, receipt: list[tuple[int, int]]) -> None:
        for identifier, qos in receipt:
            self._client.acknowledge(identifier, qos)

    def close(self) -> None:
        self._client.close()


def _message(received: Any) -> Message:
    headers = dict(getattr(received.properties, "UserProperty", ()))
    try:
        topic = received.topic
    except UnicodeDecodeError as error:  # A broker should refuse such a topic, but not all do.
        topic = text(error.object)
    return Message(topic, received.payload, time.time_ns(), header=binary_header(headers))


class MqttSender(Sender):
    options = CLIENT_OPTIONS

    def check(self) -> None:
        self._client = MqttClient(self.address)

    def open(self) -> None:
        self._client.connect()

    def send(self, stream: str, payload: bytes) -> None:
        """Wildcards in the URL take the stream's name, so a source with that URL hears it."""
        level = re.sub(r"[^\w.-]", "_", stream)
        self._client.publish(re.sub("[#+]", level, self.address.topic or "streamcp/#"), payload)

    def settle(self) -> None:
        self._client.settle()
        self._client.pump(0)

    def close(self) -> None:
        self._client.close()
