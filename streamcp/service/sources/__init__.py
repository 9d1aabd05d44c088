"""Where samples come from. A new kind is one file here and one line in `_KINDS`."""

import re
from typing import NamedTuple

from streamcp.errors import UsageError
from streamcp.service.address import Address
from streamcp.service.extras import load
from streamcp.service.sources.base import Sender, Source
from streamcp.service.zeromq.sockets import Sockets, normalised


class _Kind(NamedTuple):
    schemes: tuple[str, ...]
    module: str
    extra: str | None
    source: str
    sender: str | None


_BARE_ENDPOINT = re.compile(r"([\w.*-]*:|\[[0-9a-fA-F:.]+\]:)?[0-9]{1,5}")
_ZEROMQ = ("zmq+pull", "zmq+sub", "zmq+pull+ipc", "zmq+sub+ipc")
_KINDS = (
    _Kind(_ZEROMQ, "zeromq", None, "ZeroMqSource", "ZeroMqSender"),
    _Kind(("mqtt", "mqtts"), "mqtt", "mqtt", "MqttSource", "MqttSender"),
    _Kind(("kafka", "kafkas"), "kafka", "kafka", "KafkaSource", "KafkaSender"),
    _Kind(("nats", "nats+tls"), "jetstream", "nats", "JetStreamSource", "JetStreamSender"),
    _Kind(("redis", "rediss"), "redis", "redis", "RedisSource", "RedisSender"),
    _Kind(("amqp", "amqps"), "rabbitmq", "rabbitmq", "RabbitSource", "RabbitSender"),
    _Kind(("prometheus", "prometheus+tls"), "prometheus", None, "PrometheusSource", None),
    _Kind(("serial",), "serial", "serial", "SerialSource", None),
    _Kind(("file",), "file", None, "FileSource", None),
    _Kind(("stdin",), "stdin", None, "StandardInput", None),
)


def make_source(url: str, sockets: Sockets) -> Source:
    address = _parse(url)
    kind = _kind_of(address, "read from", _KINDS)
    source: Source = _load(kind, kind.source)(address, sockets)
    return source


def make_sender(url: str, sockets: Sockets) -> Sender:
    """What writes to the place that a source with the same URL reads."""
    address = _parse(url)
    kind = _kind_of(address, "send to", tuple(kind for kind in _KINDS if kind.sender))
    sender: Sender = _load(kind, kind.sender or "")(address, sockets)
    return sender


def _parse(url: str) -> Address:
    # People know ZeroMQ's endpoints by its own spelling, and a sender by its own socket's.
    if _BARE_ENDPOINT.fullmatch(url):
        url = normalised(url)
    scheme, mark, rest = url.partition("://")
    usual = {"tcp": "zmq+pull", "ipc": "zmq+pull+ipc", "zmq+push": "zmq+pull", "zmq+pub": "zmq+sub"}
    return Address.parse(usual.get(scheme, scheme) + mark + rest if mark else url)


def _kind_of(address: Address, verb: str, kinds: tuple[_Kind, ...]) -> _Kind:
    for kind in kinds:
        if address.scheme in kind.schemes:
            return kind
    known = ", ".join(f"{s}://" for kind in kinds for s in kind.schemes[:2] if s != "stdin")
    raise UsageError(f"can't {verb} {address.scheme}://; use one of {known}")


def _load(kind: _Kind, name: str) -> type:
    found: type = getattr(load(f"{__name__}.{kind.module}", kind.extra), name)
    return found
