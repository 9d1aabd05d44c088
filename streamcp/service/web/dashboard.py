"""The dashboard's page and files. They hold no data: the page polls the JSON API."""

from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route
from starlette.staticfiles import StaticFiles

from streamcp.service.web.stored import Stored
from streamcp.service.web.view import ServiceView
from streamcp.views.assets import shared_files

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    # Its buttons mute and settle, so no other site may frame it.
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # Ask each time, so that an upgrade shows at once.
}


def routes(service: ServiceView) -> list[BaseRoute]:
    """`/`, `/static/NAME`, and its charts' own routes. Only the files listed can be fetched."""
    files = {
        file.name: file for file in (*shared_files(), *_STATIC.iterdir()) if file.suffix in _TYPES
    }

    def send(request: Request) -> Response:
        file = files.get(request.path_params.get("name", "index.html"))
        if file is None:
            raise HTTPException(404)
        response = StaticFiles().file_response(file, file.stat(), request.scope)
        response.headers.update({**_HEADERS, "Content-Type": _TYPES[file.suffix]})
        return response

    stored = Stored(service)
    return [
        Route("/", send),
        Route("/static/{name}", send),
        Route("/api/dashboard/reach", stored.reach),
        Route("/api/dashboard/kept", stored.kept),
        Route("/api/dashboard/around", stored.around),
    ]
