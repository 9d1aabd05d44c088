"""Where changes go besides ZeroMQ. A sink is one file here and one line in `make_sink`."""

from streamcp.errors import UsageError
from streamcp.service.address import Address, whole_url
from streamcp.service.extras import load
from streamcp.service.sinks.base import Sink
from streamcp.service.sinks.stdout import StandardOutput
from streamcp.service.sinks.webhook import Webhook


def make_sink(url: str) -> Sink:
    url = whole_url(url)
    scheme = url.partition("://")[0].lower()
    if url in ("-", "stdout"):
        return StandardOutput()
    if scheme in ("http", "https"):
        return Webhook(url)
    if scheme in ("mqtt", "mqtts"):
        sink: Sink = load("streamcp.service.sinks.mqtt", "mqtt").MqttSink(Address.parse(url))
        return sink
    raise UsageError("a sink is -, or a URL that starts http://, https://, mqtt:// or mqtts://")
