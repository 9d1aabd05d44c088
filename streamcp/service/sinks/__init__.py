"""Where records go besides ZeroMQ. A sink is one file here and one line in `_KINDS`."""

import re

from streamcp.errors import UsageError
from streamcp.service.address import Address, parse_options, whole_url
from streamcp.service.extras import load
from streamcp.service.sinks.base import Sink
from streamcp.service.sinks.stdout import StandardOutput
from streamcp.service.sinks.webhook import Webhook

# By scheme: the module, its extra and its class.
_KINDS = {
    ("mqtt", "mqtts"): ("mqtt", "mqtt", "MqttSink"),
    ("alertmanager", "alertmanager+tls"): ("alertmanager", None, "Alertmanager"),
    ("homeassistant", "homeassistant+tls"): ("homeassistant", "mqtt", "HomeAssistant"),
}


def make_sink(url: str) -> Sink:
    url = whole_url(url)
    scheme = url.partition("://")[0].lower()
    sink: Sink
    if found := re.fullmatch(r"(?:-|stdout:?)(?:[?#](.*))?", url):
        sink = StandardOutput(Address("stdout", options=parse_options(found[1] or "")))
    elif scheme in ("http", "https"):
        sink = Webhook(url)
    elif scheme.startswith("notify+"):
        sink = load(f"{__name__}.notify", "notify").Notify(url)
    elif kinds := [kind for schemes, kind in _KINDS.items() if scheme in schemes]:
        module, extra, name = kinds[0]
        sink = getattr(load(f"{__name__}.{module}", extra), name)(Address.parse(_as_query(url)))
    else:
        known = ", ".join(f"{scheme}://" for scheme, _ in (("http", "https"), *_KINDS))
        raise UsageError(f"a sink is -, notify+ and a URL of Apprise, or one of {known}")
    return sink


def _as_query(url: str) -> str:
    """Options may follow a `#` here too, as they must for a webhook."""
    return re.sub(r"#(?=\w+=[^@]*$)", "&" if "?" in url else "?", url, count=1)
