"""Records to an MQTT topic, at QoS 1."""

import re

from streamcp.errors import UsageError
from streamcp.service.address import Address
from streamcp.service.mqtt_client import CLIENT_OPTIONS, MqttClient
from streamcp.service.sinks.base import Doubted, Refused, Sink
from streamcp.service.sinks.record import Record

# A broker drops a client that publishes to a topic with one of these.
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_FORBIDDEN = re.compile(rf"[#+\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_PLANE_ENDS}]")
_PLAIN_LENGTH = 64


class MqttSink(Sink):
    def __init__(self, address: Address) -> None:
        self.read_options(address, CLIENT_OPTIONS)
        self._topic = address.topic or "streamcp/{kind}/{stream}"
        if _FORBIDDEN.search(self._topic):
            raise UsageError(f"{address}: a topic to publish to can't have # or + in it")
        self._client = MqttClient(address)

    def send(self, record: Record) -> None:
        """Brokers have limits of their own on topics, so a plain name stands in for an odd one."""
        name = _FORBIDDEN.sub("_", record.stream)
        topic = self._topic.replace("{kind}", record.kind)
        plain = re.sub(r"[^A-Za-z0-9_.-]", "_", name)[:_PLAIN_LENGTH]
        # A hang-up may be chance, so the stream's own topic is tried twice.
        for level in (name, name) if plain == name else (name, name, plain):
            if not self._client.connected:
                self._client.connect()
            try:
                self._client.publish(topic.replace("{stream}", level), record.json.encode())
                return self._client.settle()
            except (ConnectionError, ValueError) as error:
                self._client.close()
                failure = error
        if isinstance(failure, ValueError):
            raise Refused(failure)
        raise Doubted(failure) if "{stream}" in self._topic else failure

    def tend(self) -> None:
        if self._client.connected:
            try:
                self._client.pump(0)
            except ConnectionError:
                self._client.close()  # Nothing was waiting, so the next record connects again.

    def close(self) -> None:
        self._client.close()
