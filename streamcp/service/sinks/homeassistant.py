"""Incidents as problem sensors of Home Assistant, through its MQTT discovery."""

import hashlib
import re
from contextlib import suppress
from typing import Any

import orjson

from streamcp import __version__
from streamcp.errors import UsageError
from streamcp.service.address import Address
from streamcp.service.mqtt_client import CLIENT_OPTIONS, MqttClient
from streamcp.service.sinks.base import Sink
from streamcp.service.sinks.record import SEVERITIES, Record
from streamcp.service.sinks.wording import plain

_ALL, _LISTED = "all", 20
_EVENTS = ("changed", "silent", "live", "test")
# By these keys a service that reads the same broker knows its own messages from samples.
_OWN = {"store_id": None, "log10_p": None}


class HomeAssistant(Sink):
    """One device, with a sensor for any incident, one for each group, and an event for the rest.

    The sensors' messages are retained, so Home Assistant finds them whenever it starts.
    """

    pages = True

    def __init__(self, address: Address) -> None:
        self.read_options(address, ["prefix", *CLIENT_OPTIONS])
        self._prefix = address.options.get("prefix") or address.topic.strip("/") or "homeassistant"
        if re.search(r"[#+\x00-\x1f]", self._prefix):
            raise UsageError(f"{self.name}: the discovery prefix can't have # or + in it")
        self._title = f"streamcp {address.options.get('id', '')}".strip()
        self._node = re.sub(r"[^A-Za-z0-9_-]", "_", self._title)
        self._availability = f"{self._node}/availability"
        self._client = MqttClient(address)
        self._is_online = False

    def send(self, record: Record) -> None:
        if record.is_test and not self._client.connected:
            self._client.connect()  # Without a will, which would take the service's device offline.
            self._announce_events()
        else:
            self._connect()
        told = {
            "group" if record.group else "stream": plain(record.stream),
            "summary": self.wording.sentence(record),
            "severity": record.severity,
            "began": self.wording.began(record),
            "streams": [plain(name) for name in record.streams[:_LISTED]],
            "url": self.wording.link(record),
            "store_id": record.fields.get("store_id"),
            "log10_p": record.fields.get("log10_p"),
        }
        if record.kind == "incidents" and not record.is_test:
            if record.ends:
                self.memory.pop(record.key, None)
            else:
                self.memory[record.key] = [record.group, told]
            self._show(record.group, told)
            self._show(None, told)
        else:
            told["event_type"] = "test" if record.is_test else record.state
            self._client.publish(f"{self._node}/event", orjson.dumps(_OWN | told))
        self._client.settle()

    def tend(self) -> None:
        self._connect()
        self._client.pump(0)

    def close(self) -> None:
        if self._is_online:
            with suppress(OSError):
                self._client.publish(self._availability, b"offline", retain=True)
        self._is_online = False
        self._client.close()

    def _connect(self) -> None:
        """A broker may have lost what was retained, so all is said again."""
        if not self._client.connected:
            self._client.will = self._availability, b"offline"
            self._client.connect()
            self._announce_events()
            for group in (None, *{group for group, _ in self.memory.values()}):
                self._show(group, {})
                self._client.settle()
            self._client.publish(self._availability, b"online", retain=True)
            self._client.settle()
            self._is_online = True

    def _show(self, group: str | None, last: dict[str, Any]) -> None:
        """Publish a group's sensor, or with None that of all groups. The worst incident is told."""
        still_open = [told for name, told in self.memory.values() if group in (None, name)]
        worst = max(still_open[::-1], key=lambda t: SEVERITIES.index(t["severity"]), default=last)
        entity = _ALL if group is None else _object_id(group)
        topic = f"{self._node}/{entity}/state"
        config = {
            "name": "Any incident" if group is None else plain(group, 200),
            "device_class": "problem",
            "state_topic": topic,
            "value_template": "{{ value_json.state }}",
            "json_attributes_topic": topic,
        }
        self._announce("binary_sensor", entity, config)
        state = {"state": "ON" if still_open else "OFF", "open": len(still_open), **_OWN, **worst}
        self._client.publish(topic, orjson.dumps(state), retain=True)

    def _announce_events(self) -> None:
        config = {"name": "Event", "state_topic": f"{self._node}/event", "event_types": _EVENTS}
        self._announce("event", "event", config)

    def _announce(self, component: str, entity: str, config: dict[str, Any]) -> None:
        device = {"identifiers": [self._node], "name": self._title, "sw_version": __version__}
        if self.wording.url:
            device["configuration_url"] = f"{self.wording.url}/"
        shared = {
            "unique_id": f"{self._node}_{entity}",
            "availability_topic": self._availability,
            "device": device,
            "origin": {"name": "streamcp", "sw_version": __version__},
        }
        topic = f"{self._prefix}/{component}/{self._node}/{entity}/config"
        self._client.publish(topic, orjson.dumps(config | shared), retain=True)


def _object_id(group: str) -> str:
    """Of the few characters that discovery allows, and different for different groups."""
    digest = hashlib.blake2b(group.encode(), digest_size=4).hexdigest()
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', group)[:48]}_{digest}"
