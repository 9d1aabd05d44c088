"""Each change as an HTTP POST."""

import base64
import json
import urllib.error
import urllib.request
from dataclasses import replace
from urllib.parse import quote

from streamcp import __version__
from streamcp.errors import UsageError
from streamcp.service.address import TLS_OPTIONS, Address, expand, parse_options
from streamcp.service.log import keep_secret
from streamcp.service.sinks.base import Refused, Sink
from streamcp.service.storage.history import Stored

_TIMEOUT = 10
# These blame the body. Any other failure, such as a wrong token, can be put right meanwhile.
_REFUSALS = (400, 409, 413, 422)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would turn the POST into a GET, and hand the token to another host."""

    def redirect_request(self, *_: object) -> None:
        return None


class Webhook(Sink):
    """The query belongs to the receiver, so options follow a `#`."""

    def __init__(self, url: str) -> None:
        url, _, options = url.partition("#")
        scheme, _, rest = url.partition("://")
        place = rest.replace("?", "/").partition("/")[0]
        target = quote(expand(rest[len(place) :]), safe="%/?&=+:@,;$!*'()~[]")
        address = replace(Address.parse(f"{scheme}://{place}"), options=parse_options(options))
        address.server(0)
        address.allow(["id", "token", *TLS_OPTIONS])
        # Many receivers have their secret in the path, so only the host is ever shown.
        keep_secret(target if len(target) > 12 else None)
        self.name = f"{address} {address.options.get('id', '')}".strip()
        self._url = f"{address}{target}"
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": f"streamcp/{__version__}",
        }
        if token := address.options.get("token"):
            if not (token.isascii() and token.isprintable()):
                raise UsageError(f"the token for {address} has characters that no header can hold")
            self._headers["Authorization"] = f"Bearer {token}"
        elif address.user:
            login = f"{address.user}:{address.password or ''}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        secure = urllib.request.HTTPSHandler(context=address.tls(address.scheme == "https"))
        self._opener = urllib.request.build_opener(secure, _NoRedirects)

    def send(self, change: Stored) -> None:
        headers = {**self._headers, "Idempotency-Key": json.loads(change.json)["id"]}
        request = urllib.request.Request(self._url, change.json.encode(), headers)
        try:
            self._opener.open(request, timeout=_TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            kind = Refused if error.code in _REFUSALS else ConnectionError
            raise kind(f"it answered {error.code}") from None
