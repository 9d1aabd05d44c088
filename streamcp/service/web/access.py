"""Who may use the HTTP routes."""

import base64
import hmac
from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from streamcp.service.web.api import reply
from streamcp.service.zeromq.sockets import is_loopback

_COOKIE_SECONDS = 90 * 86_400
_READING = ("GET", "HEAD")


class Access:
    """With a token, asks for it. Without one, answers only to the loopback names.

    Every route that writes is behind it too, and is refused to another site's page.
    """

    def __init__(self, app: ASGIApp, token: str | None, port: int, insecure: bool) -> None:
        self._app, self._token, self._insecure = app, token, insecure
        # Browsers share cookies between a host's ports, so this one is not the token itself.
        self._cookie = f"streamcp_{port}"
        self._pass = hmac.new((token or "").encode(), b"streamcp cookie", "sha256").hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        refusal = self._with_token(request, self._token) if self._token else self._without(request)
        if refusal is None and request.method not in _READING and _is_from_elsewhere(request):
            refusal = reply({"error": "another site's page may not alter this service"}, 403)
        request.state.trusted = refusal is None
        # Probes carry no token. They get the verdict, without the details.
        app = self._app if refusal is None or scope["path"] == "/healthz" else refusal
        await app(scope, receive, send)

    def _without(self, request: Request) -> Response | None:
        """Another name means a web page that has pointed its own domain at this machine."""
        host = request.headers.get("host", "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if self._insecure or is_loopback(name):
            return None
        return reply({"error": "without a token, ask for this service as localhost"}, 403)

    def _with_token(self, request: Request, token: str) -> Response | None:
        # In a query, a + that nobody escaped reads as a space.
        given = request.query_params.get("token", "").replace(" ", "+")
        if _same(given, token.replace(" ", "+")):
            return self._sign_in(request) if request.scope["path"] == "/" else None
        if _same(_offered(request.headers.get("authorization", "")), token):
            return None
        if _same(request.cookies.get(self._cookie, ""), self._pass):
            return None
        advice = "send the token as 'Authorization: Bearer TOKEN', or open /?token=TOKEN"
        return reply({"error": advice}, 401, {"WWW-Authenticate": 'Basic realm="streamcp"'})

    def _sign_in(self, request: Request) -> Response:
        """Swap the token in the address bar for a cookie."""
        rest = urlencode(
            [pair for pair in request.query_params.multi_items() if pair[0] != "token"]
        )
        response = RedirectResponse(f"./?{rest}" if rest else "./", 303)
        secure = request.scope["scheme"] == "https"
        response.set_cookie(self._cookie, self._pass, _COOKIE_SECONDS, secure=secure, httponly=True)
        return response


def _is_from_elsewhere(request: Request) -> bool:
    """Browsers say who made a request. They send cookies and logins whoever did."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin, host = request.headers.get("origin"), request.headers.get("host", "")
    return origin is not None and origin.lower().partition("://")[2] != host.lower()


def _offered(authorization: str) -> str:
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() != "basic":
        return credentials.strip() if scheme.lower() == "bearer" else ""
    try:
        return base64.b64decode(credentials).decode().partition(":")[2]
    except ValueError:
        return ""


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode(errors="replace"))
