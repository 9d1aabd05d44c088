"""HTTP requests to one server, for sinks and sources."""

import base64
import urllib.error
import urllib.request
from collections.abc import Mapping

from streamcp import __version__
from streamcp.errors import UsageError
from streamcp.service.address import TLS_OPTIONS, Address, host_and_port
from streamcp.service.log import keep_secret
from streamcp.service.zeromq.sockets import is_loopback

HTTP_OPTIONS = ("token", *TLS_OPTIONS)
_LONGEST_REASON = 2**14


class HttpError(ConnectionError):
    """An answer that is no success. Show it through `log.explain`, as it may quote a secret."""

    def __init__(self, status: int, body: str) -> None:
        super().__init__(f"it answered {status}: {body}" if body else f"it answered {status}")
        self.status, self.body = status, body


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would turn a POST into a GET, and hand the token to another host."""

    def redirect_request(self, *_: object) -> None:
        return None


class HttpClient:
    """Takes its login, token and certificates from the address. Making one connects to nothing."""

    def __init__(self, address: Address, *, secure: bool, default_port: int | None = None) -> None:
        host, port = address.server(default_port or 0)
        self._origin = f"http{'s' * secure}://{host_and_port(host, port or None)}"
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": f"streamcp/{__version__}",
        }
        if token := address.options.get("token"):
            if not (token.isascii() and token.isprintable()):
                raise UsageError(f"the token for {address} has characters that no header can hold")
            self._headers["Authorization"] = f"Bearer {token}"
        elif address.user:
            login = base64.b64encode(f"{address.user}:{address.password or ''}".encode()).decode()
            keep_secret(login)
            self._headers["Authorization"] = f"Basic {login}"
        self._opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=address.tls(secure)),
            urllib.request.ProxyHandler({} if is_loopback(host) else None),
            _NoRedirects,
        )

    def ask(
        self,
        target: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        method: str | None = None,
        timeout: float = 10,
        most: int = 0,
    ) -> bytes:
        """GET, or POST a body, and give the first `most` bytes of the answer."""
        every = {**self._headers, **(headers or {})}
        request = urllib.request.Request(self._origin + target, body, every, method=method)
        try:
            with self._opener.open(request, timeout=timeout) as answer:
                return bytes(answer.read(most))
        except urllib.error.HTTPError as error:
            with error:
                reason = error.read(_LONGEST_REASON).decode(errors="replace").strip()
            raise HttpError(error.code, reason) from None
        except urllib.error.URLError as error:
            raise ConnectionError(str(error.reason)) from None
