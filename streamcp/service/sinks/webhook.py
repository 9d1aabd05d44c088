"""Each record as an HTTP POST."""

from dataclasses import replace
from urllib.parse import quote

from streamcp.service.address import Address, expand, parse_options
from streamcp.service.http_client import HTTP_OPTIONS, HttpClient, HttpError
from streamcp.service.log import keep_secret, keep_secret_parts
from streamcp.service.sinks.base import Sink, refusal_or_failure
from streamcp.service.sinks.record import Record


class Webhook(Sink):
    """The query belongs to the receiver, so options follow a `#`."""

    def __init__(self, url: str) -> None:
        url, _, options = url.partition("#")
        scheme, _, rest = url.partition("://")
        place = rest.replace("?", "/").partition("/")[0]
        self._target = quote(expand(rest[len(place) :]), safe="%/?&=+:@,;$!*'()~[]")
        address = replace(Address.parse(f"{scheme}://{place}"), options=parse_options(options))
        # Many receivers have their secret in the path, so only the host is ever shown.
        keep_secret(self._target if len(self._target) > 12 else None)
        keep_secret_parts(self._target)
        self._client = HttpClient(address, secure=address.scheme == "https")
        self.read_options(address, HTTP_OPTIONS)

    def send(self, record: Record) -> None:
        headers = {"Idempotency-Key": record.id, "X-Streamcp-Kind": record.kind}
        try:
            self._client.ask(self._target, record.json.encode(), headers)
        except HttpError as error:
            raise refusal_or_failure(error) from None
