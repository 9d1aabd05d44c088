"""Changes to an MQTT topic, at QoS 1."""

import re

from streamcp.errors import UsageError
from streamcp.service.address import Address
from streamcp.service.mqtt_client import CLIENT_OPTIONS, MqttClient
from streamcp.service.sinks.base import Refused, Sink
from streamcp.service.storage.history import Stored

# A broker drops a client that publishes to a topic with one of these.
_FORBIDDEN = re.compile(r"[#+\x00-\x1f\x7f-\x9f\ufdd0-\ufdef\ufffe\uffff]")


class MqttSink(Sink):
    def __init__(self, address: Address) -> None:
        address.allow(["id", *CLIENT_OPTIONS])
        self.name = f"{address} {address.options.get('id', '')}".strip()
        self._topic = address.topic or "streamcp/changes/{stream}"
        if _FORBIDDEN.search(self._topic):
            raise UsageError(f"{address}: a topic to publish to can't have # or + in it")
        self._client = MqttClient(address)

    def send(self, change: Stored) -> None:
        if not self._client.connected:
            self._client.connect()
        topic = self._topic.replace("{stream}", _FORBIDDEN.sub("_", change.stream))
        self._client.publish(topic, change.json.encode())
        try:
            self._client.settle()
        except ValueError as error:
            raise Refused(error) from None

    def tend(self) -> None:
        if self._client.connected:
            try:
                self._client.pump(0)
            except ConnectionError:
                self._client.close()  # Nothing was waiting, so the next change connects again.

    def close(self) -> None:
        self._client.close()
